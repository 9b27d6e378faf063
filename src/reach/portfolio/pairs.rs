//! Pairs of literals that are never true together: Haslum and Geffner's h², for guards that are circuits.
//!
//! Each literal has a row: the literals that may be true beside it. A guard's row is the intersection of the rows of an
//! `and`, or the union of those of an `or`, and is empty unless the guard holds within it. Setting a literal puts it
//! beside all of its guard's row but its own opposite. The least such table is closed under every step.

use fixedbitset::FixedBitSet;
use smallvec::smallvec;

use crate::reach::Budget;
use crate::reach::task::{Cube, Finding, Node, Problem, State, Task};

/// What one pair costs as a clause, in a closure and then in a proof.
const BYTES_PER_NOGOOD: usize = 250;

pub struct Pairs {
    /// A literal is in its own row if it can be true at all.
    rows: Vec<State>,
}

struct Table<'a> {
    task: &'a Task,
    rows: Vec<State>,
    /// The nodes whose row is not empty.
    alive: FixedBitSet,
    /// The nodes with an input whose row has grown.
    stale: FixedBitSet,
    grown: FixedBitSet,
    scratch: State,
}

impl Pairs {
    pub fn of(Problem { task, start }: &Problem, budget: &Budget) -> Option<Self> {
        if task.nodes().checked_mul(task.literals() / 8 + 32)? > budget.memory_bytes {
            return None;
        }
        let (no_literals, no_nodes) = (
            State::with_capacity(task.literals()),
            FixedBitSet::with_capacity(task.nodes()),
        );
        let mut table = Table {
            task,
            rows: vec![no_literals.clone(); task.nodes()],
            alive: no_nodes.clone(),
            stale: no_nodes.clone(),
            grown: no_nodes,
            scratch: no_literals,
        };
        for node in start.ones().chain([task.truth()]) {
            table.rows[node].clone_from(start);
            table.has_grown(node);
        }
        while !table.stale.is_clear() {
            for node in (task.literals()..task.nodes()).chain(0..task.literals()) {
                if node % 256 == 0 && budget.is_spent() {
                    return None;
                }
                table.refresh(node);
            }
            table.end_round();
        }
        table.rows.truncate(task.literals());
        let possible = || table.rows.iter().filter(|row| !row.is_clear());
        let count = possible().count();
        let excluded: usize = possible()
            .map(|row| count.saturating_sub(row.count_ones(..)))
            .sum();
        (excluded / 2 * BYTES_PER_NOGOOD <= budget.memory_bytes)
            .then_some(Self { rows: table.rows })
    }

    pub fn nogoods(&self, task: &Task) -> Vec<Cube> {
        let possible = |literal: Node| self.rows[literal].contains(literal);
        let mut nogoods = Vec::new();
        for (literal, row) in self.rows.iter().enumerate() {
            if !possible(literal) {
                nogoods.push(smallvec![literal]);
                continue;
            }
            let excluded = row.zeroes().take_while(|other| *other < literal);
            let news =
                excluded.filter(|other| possible(*other) && task.opposite(literal) != Some(*other));
            nogoods.extend(news.map(|other| smallvec![other, literal]));
        }
        nogoods
    }

    /// A proof, if the pairs alone rule out the goal.
    pub fn refutation(&self, task: &Task) -> Option<Finding> {
        let mut possible = State::with_capacity(task.literals());
        possible
            .extend((0..task.literals()).filter(|literal| self.rows[*literal].contains(*literal)));
        (!self.allows(task, task.goal, &possible)).then(|| Finding::nogoods(self.nogoods(task)))
    }

    fn allows(&self, task: &Task, node: Node, within: &State) -> bool {
        if task.is_literal(node) {
            return within.contains(node);
        }
        if !task.is_and(node) {
            return task
                .inputs(node)
                .any(|input| self.allows(task, input, within));
        }
        let mut beside = within.clone();
        task.conjuncts(node)
            .0
            .into_iter()
            .for_each(|literal| beside.intersect_with(&self.rows[literal]));
        task.inputs(node)
            .all(|input| self.allows(task, input, &beside))
    }
}

impl Table<'_> {
    fn has_grown(&mut self, node: Node) {
        self.alive.insert(node);
        self.stale.extend(self.task.readers(node));
    }

    fn refresh(&mut self, node: Node) {
        if !self.stale.contains(node) {
            return;
        }
        self.stale.remove(node);
        let task = self.task;
        if task.is_literal(node) {
            return self.set(node);
        }
        let mut inputs = task.inputs(node);
        if task.is_and(node) {
            if !inputs.clone().all(|input| self.alive.contains(input)) {
                return;
            }
            self.scratch.insert_range(..);
            inputs
                .clone()
                .for_each(|input| self.scratch.intersect_with(&self.rows[input]));
            if !inputs.all(|input| task.holds(input, &self.scratch)) {
                return;
            }
        } else {
            self.scratch.clear();
            inputs
                .filter(|input| self.alive.contains(*input))
                .for_each(|input| self.scratch.union_with(&self.rows[input]));
        }
        if !self.alive.contains(node) || !self.scratch.is_subset(&self.rows[node]) {
            self.rows[node].union_with(&self.scratch);
            self.has_grown(node);
        }
    }

    fn set(&mut self, literal: Node) {
        let guard = self.task.guard(literal);
        self.scratch.clone_from(&self.rows[guard]);
        self.task.apply(literal, &mut self.scratch);
        self.scratch.difference_with(&self.rows[literal]);
        if self.scratch.is_clear() {
            return;
        }
        self.rows[literal].union_with(&self.scratch);
        self.grown.union_with(&self.scratch);
        self.grown.insert(literal);
        for other in self.scratch.ones() {
            self.rows[other].insert(literal);
        }
    }

    fn end_round(&mut self) {
        let truth = self.task.truth();
        let grown: Vec<Node> = self.grown.ones().collect();
        self.grown.clear();
        // A literal has grown only if it can be true, and `true` goes with all that can be.
        let news = grown
            .iter()
            .filter(|literal| !self.rows[truth].put(**literal))
            .count();
        grown
            .into_iter()
            .chain((news > 0).then_some(truth))
            .for_each(|node| self.has_grown(node));
    }
}
