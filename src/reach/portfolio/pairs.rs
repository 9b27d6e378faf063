//! Pairs of literals that are never true together: Haslum and Geffner's h², for guards that are circuits.
//!
//! A relaxed run asks only whether each literal can come true. This asks the same of each pair, which is enough to see
//! that two duties exclude each other.
//!
//! Each node has a *row*: the literals that may be true beside it. At first the literals of the start are beside each
//! other. The row of an `or` is the union of its inputs' rows. That of an `and` is their intersection, and is empty
//! unless every input holds within it. Setting a literal puts it beside all of its guard's row but its own opposite.
//! Rows only grow, and this goes on until none does.
//!
//! Then take a state whose pairs are all in the table. If a guard holds in it, the whole state lies within that guard's
//! row, so the pairs after the step are in the table too. A pair that is missing is therefore never reached.

use fixedbitset::FixedBitSet;
use smallvec::smallvec;

use crate::reach::Budget;
use crate::reach::task::{Cube, Node, Problem, Solution, State, Task};

/// What one pair costs as a clause, in a closure and then in a proof.
const BYTES_PER_NOGOOD: usize = 250;
/// What a row costs beside its bits.
const BYTES_PER_ROW: usize = 32;
const NODES_PER_POLL: usize = 256;

/// For each literal, those that may be true beside it.
pub struct Pairs {
    /// A literal is in its own row if it can be true at all.
    rows: Vec<State>,
}

impl Pairs {
    /// `None` if the budget ends first, or has no room for the table or for its nogoods.
    pub fn of(Problem { task, start }: &Problem, budget: &Budget) -> Option<Self> {
        let table_bytes = task
            .nodes()
            .checked_mul(task.literals() / 8 + BYTES_PER_ROW)?;
        if table_bytes > budget.memory_bytes {
            return None;
        }
        let mut table = PairTable::new(task, start);
        while !table.stale.is_clear() {
            let gates = task.literals()..task.nodes();
            for node in gates.chain(0..task.literals()) {
                if node.is_multiple_of(NODES_PER_POLL) && budget.is_spent() {
                    return None;
                }
                table.refresh(node);
            }
            table.end_round();
        }
        table.rows.truncate(task.literals());
        let pairs = Self { rows: table.rows };
        let nogood_bytes = pairs.excluded_count().saturating_mul(BYTES_PER_NOGOOD);
        (nogood_bytes <= budget.memory_bytes).then_some(pairs)
    }

    /// How many pairs of possible literals exclude each other.
    fn excluded_count(&self) -> usize {
        let rows = self.rows.iter().filter(|row| !row.is_clear());
        let possible = rows.clone().count();
        let missing = rows.map(|row| possible.saturating_sub(row.count_ones(..)));
        // Each pair is missing from two rows.
        missing.sum::<usize>() / 2
    }

    fn is_possible(&self, literal: Node) -> bool {
        self.rows[literal].contains(literal)
    }

    /// The literals and the pairs that are never true. That opposites exclude each other goes without saying.
    pub fn nogoods(&self, task: &Task) -> Vec<Cube> {
        let mut nogoods = Vec::new();
        for (literal, row) in self.rows.iter().enumerate() {
            if !self.is_possible(literal) {
                nogoods.push(smallvec![literal]);
                continue;
            }
            for other in row.zeroes().take_while(|other| *other < literal) {
                if self.is_possible(other) && task.opposite(literal) != Some(other) {
                    nogoods.push(smallvec![other, literal]);
                }
            }
        }
        nogoods
    }

    /// A proof, if the pairs alone rule out the goal.
    pub fn refutation(&self, task: &Task) -> Option<Solution> {
        let possible = task.literals_where(|literal| self.is_possible(literal));
        if self.may_hold(task, task.goal, &possible) {
            return None;
        }
        Some(Solution::nogoods(self.nogoods(task)))
    }

    /// Whether the pairs let the node hold, in a state whose true literals are all `within` these.
    fn may_hold(&self, task: &Task, node: Node, within: &State) -> bool {
        if task.is_literal(node) {
            return within.contains(node);
        }
        if !task.is_and(node) {
            return task
                .inputs(node)
                .any(|input| self.may_hold(task, input, within));
        }
        let mut beside = within.clone();
        for literal in task.conjuncts(node).literals {
            beside.intersect_with(&self.rows[literal]);
        }
        task.inputs(node)
            .all(|input| self.may_hold(task, input, &beside))
    }
}

/// The rows of all nodes, while they grow.
struct PairTable<'a> {
    task: &'a Task,
    rows: Vec<State>,
    /// The nodes that can be true.
    alive: FixedBitSet,
    /// The nodes with an input whose row has grown.
    stale: FixedBitSet,
    /// The literals whose row has grown in this round.
    grown: FixedBitSet,
    scratch: State,
}

impl<'a> PairTable<'a> {
    fn new(task: &'a Task, start: &State) -> Self {
        let mut table = Self {
            task,
            rows: vec![State::with_capacity(task.literals()); task.nodes()],
            alive: FixedBitSet::with_capacity(task.nodes()),
            stale: FixedBitSet::with_capacity(task.nodes()),
            grown: FixedBitSet::with_capacity(task.nodes()),
            scratch: State::with_capacity(task.literals()),
        };
        for node in start.ones().chain([task.truth()]) {
            table.rows[node].clone_from(start);
            table.announce_growth(node);
        }
        table
    }

    fn announce_growth(&mut self, node: Node) {
        self.alive.insert(node);
        self.stale.extend(self.task.readers(node));
    }

    /// Brings the node's row up to date with those of its inputs.
    fn refresh(&mut self, node: Node) {
        if !self.stale.contains(node) {
            return;
        }
        self.stale.remove(node);
        if self.task.is_literal(node) {
            self.refresh_literal(node);
        } else if self.task.is_and(node) {
            self.refresh_and(node);
        } else {
            self.refresh_or(node);
        }
    }

    fn refresh_and(&mut self, gate: Node) {
        let task = self.task;
        if !task.inputs(gate).all(|input| self.alive.contains(input)) {
            return;
        }
        self.scratch.insert_range(..);
        for input in task.inputs(gate) {
            self.scratch.intersect_with(&self.rows[input]);
        }
        if task
            .inputs(gate)
            .all(|input| task.holds(input, &self.scratch))
        {
            self.add_scratch_to(gate);
        }
    }

    fn refresh_or(&mut self, gate: Node) {
        self.scratch.clear();
        for input in self.task.inputs(gate) {
            if self.alive.contains(input) {
                self.scratch.union_with(&self.rows[input]);
            }
        }
        self.add_scratch_to(gate);
    }

    fn add_scratch_to(&mut self, gate: Node) {
        if !self.alive.contains(gate) || !self.scratch.is_subset(&self.rows[gate]) {
            self.rows[gate].union_with(&self.scratch);
            self.announce_growth(gate);
        }
    }

    fn refresh_literal(&mut self, literal: Node) {
        // What may be true after the step, and was not yet known to go with the literal.
        self.scratch
            .clone_from(&self.rows[self.task.guard(literal)]);
        self.task.apply(literal, &mut self.scratch);
        self.scratch.difference_with(&self.rows[literal]);
        if self.scratch.is_clear() {
            return;
        }
        self.rows[literal].union_with(&self.scratch);
        self.grown.union_with(&self.scratch);
        self.grown.insert(literal);
        // A pair stands in the rows of both of its literals.
        for other in self.scratch.ones() {
            self.rows[other].insert(literal);
        }
    }

    /// Announces each grown literal once, however often it grew.
    fn end_round(&mut self) {
        let truth = self.task.truth();
        let grown: Vec<Node> = self.grown.ones().collect();
        self.grown.clear();
        let mut truth_has_grown = false;
        for literal in grown {
            // A literal has grown only if it can be true, and `true` goes with all that can be.
            truth_has_grown |= !self.rows[truth].put(literal);
            self.announce_growth(literal);
        }
        if truth_has_grown {
            self.announce_growth(truth);
        }
    }
}
