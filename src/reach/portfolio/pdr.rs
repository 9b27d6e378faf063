//! Property-directed reachability (Bradley's IC3, as arranged by Eén, Mishchenko and Brayton).
//!
//! A cube is a sorted set of literals. Frame `k` is the states that hold no cube of level `k` or above, and has every state
//! that is `k` steps or fewer from the start. When a level has no cube left, the cubes above it are closed.
//!
//! Each step sets one literal, so a state enters a cube only by lacking exactly one of its literals and meeting that
//! literal's guard. One query for each literal asks just that, and no variable for a next state is needed.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use batsat::Lit;

use super::cnf::{Copy, Sat};
use super::witness::Witness;
use crate::reach::Budget;
use crate::reach::task::{Cube, Finding, Node, Problem, State, Task};

/// A cube from which the goal can be reached: by setting `step`, into the cube of `successor`.
struct Obligation {
    cube: Cube,
    successor: Option<(Node, usize)>,
}

enum Entry {
    /// The cube is entered by setting this literal, from that one.
    By(Node, Cube),
    /// None does, nor enters this part of the cube.
    Blocked(Cube),
}

struct Pdr<'a> {
    task: &'a Task,
    start: &'a State,
    budget: &'a Budget,
    sat: Sat,
    now: Copy<'a>,
    witness: Witness<'a>,
    /// Each level's switch turns on its cubes and those above.
    switches: Vec<Lit>,
    levels: Vec<Vec<Cube>>,
    /// How often each literal has been part of a blocked cube.
    activity: Vec<u32>,
    bytes: usize,
}

/// `known` must be closed already, and hold at the start.
pub fn pdr(
    Problem { task, start }: &Problem,
    mut known: Vec<Cube>,
    budget: &Budget,
) -> Option<Finding> {
    let mut pdr = Pdr {
        task,
        start,
        budget,
        sat: Sat::new(budget),
        now: Copy::new(task),
        witness: Witness::new(task, start),
        switches: Vec::new(),
        levels: Vec::new(),
        activity: vec![0; task.literals()],
        bytes: 0,
    };
    known.iter().for_each(|cube| pdr.forbid(cube, None));
    let goal = pdr.now.node(&mut pdr.sat, task.goal);
    if !pdr.sat.solve(&[goal])? {
        return Some(Finding::nogoods(known));
    }
    known
        .iter()
        .for_each(|cube| pdr.witness.forbid(cube, usize::MAX));
    pdr.add_level();
    (0..task.literals())
        .filter(|literal| !start.contains(*literal))
        .for_each(|literal| pdr.forbid(&[literal], Some(0)));
    loop {
        let top = pdr.add_level();
        if let Some(closed) = pdr.propagate()? {
            known.extend(pdr.levels.drain(closed..).flatten());
            return Some(Finding::nogoods(known));
        }
        while pdr.sat.solve(&[pdr.switches[top], goal])? {
            let cube = pdr.support(task.goal, Cube::new());
            if let Some(plan) = pdr.block(cube, top)? {
                return Some(Finding::Plan(plan));
            }
        }
    }
}

fn is_subset(small: &[Node], large: &[Node]) -> bool {
    small.len() <= large.len()
        && small
            .iter()
            .all(|literal| large.binary_search(literal).is_ok())
}

/// Methods give `None` when the budget ends.
impl Pdr<'_> {
    fn add_level(&mut self) -> usize {
        let switch = self.sat.fresh();
        if let Some(below) = self.switches.last() {
            self.sat.add([!*below, switch]);
        }
        self.switches.push(switch);
        self.levels.push(Vec::new());
        self.levels.len() - 1
    }

    fn forbid(&mut self, cube: &[Node], level: Option<usize>) {
        let clause: Vec<Lit> = cube
            .iter()
            .map(|literal| !self.now.node(&mut self.sat, *literal))
            .collect();
        self.sat.add(
            clause
                .into_iter()
                .chain(level.map(|level| !self.switches[level])),
        );
    }

    fn holds_at_start(&self, cube: &[Node]) -> bool {
        cube.iter().all(|literal| self.start.contains(*literal))
    }

    /// `cube`, and literals that make the node true in the solver's model.
    fn support(&self, node: Node, mut cube: Cube) -> Cube {
        let mut more = Vec::new();
        self.task
            .support(node, &|input| self.distance(input, &cube), &mut |literal| {
                more.push(literal)
            });
        cube.extend(more);
        cube.sort_unstable();
        cube.dedup();
        cube
    }

    /// If the node is true in the model: what relying on it adds to a sorted cube. Literals of the start cost little.
    fn distance(&self, node: Node, cube: &[Node]) -> Option<usize> {
        if self.task.is_literal(node) {
            let cost = if self.start.contains(node) { 1 } else { 8 };
            let is_true = self.sat.is_true(self.now.known(node)?);
            return is_true.then(|| {
                if cube.binary_search(&node).is_ok() {
                    0
                } else {
                    cost
                }
            });
        }
        let inputs = self
            .task
            .inputs(node)
            .map(|input| self.distance(input, cube));
        if self.task.is_and(node) {
            inputs.sum()
        } else {
            inputs.flatten().min()
        }
    }

    /// Whether a state of frame `level - 1` can enter the cube, which must not hold at the start.
    fn entry(&mut self, cube: &[Node], level: usize) -> Option<Entry> {
        let variables: Vec<Lit> = cube
            .iter()
            .map(|literal| self.now.node(&mut self.sat, *literal))
            .collect();
        // Only the literals that some refutation blames stay in the cube, and only those need a query of their own.
        let seed = (0..cube.len())
            .filter(|at| !self.start.contains(cube[*at]))
            .max_by_key(|at| self.activity[cube[*at]])?;
        let (mut kept, mut next) = (vec![seed], 0);
        let mut assumptions = Vec::new();
        while let Some(&at) = kept.get(next) {
            next += 1;
            if self.task.is_unobtainable(cube[at]) {
                continue;
            }
            if let Some(predecessor) = self.witness.predecessor(cube, cube[at], level - 1) {
                return Some(Entry::By(cube[at], predecessor));
            }
            let guard = self.now.node(&mut self.sat, self.task.guard(cube[at]));
            assumptions.clear();
            assumptions.extend([self.switches[level - 1], !variables[at], guard]);
            assumptions.extend(
                kept.iter()
                    .filter(|other| **other != at)
                    .map(|other| variables[*other]),
            );
            assumptions.extend(
                (0..cube.len())
                    .filter(|other| !kept.contains(other))
                    .map(|other| variables[other]),
            );
            if self.sat.solve(&assumptions)? {
                let rest = cube
                    .iter()
                    .copied()
                    .filter(|literal| *literal != cube[at])
                    .collect();
                return Some(Entry::By(
                    cube[at],
                    self.support(self.task.guard(cube[at]), rest),
                ));
            }
            let blamed: Vec<_> = (0..cube.len())
                .filter(|x| !kept.contains(x) && self.sat.blames(variables[*x]))
                .collect();
            kept.extend(blamed);
        }
        kept.sort_unstable();
        Some(Entry::Blocked(
            kept.into_iter().map(|at| cube[at]).collect(),
        ))
    }

    /// Blocks the cube at `top`, or finds a plan through it.
    fn block(&mut self, cube: Cube, top: usize) -> Option<Option<Vec<Node>>> {
        let mut obligations = vec![Obligation {
            cube,
            successor: None,
        }];
        let mut queue = BinaryHeap::from([(Reverse(top), 0)]);
        let bytes_before = self.bytes;
        while let Some((Reverse(level), index)) = queue.pop() {
            if self.budget.is_spent() || self.bytes > self.budget.memory_bytes {
                return None;
            }
            let cube = obligations[index].cube.clone();
            if self.holds_at_start(&cube) {
                let steps = std::iter::successors(obligations[index].successor, |(_, next)| {
                    obligations[*next].successor
                });
                return Some(Some(steps.map(|(step, _)| step).collect()));
            }
            let covered = (level..=top)
                .rev()
                .find(|k| self.levels[*k].iter().any(|old| is_subset(old, &cube)));
            let blocked_up_to =
                match covered.map_or_else(|| self.entry(&cube, level).map(Err), |k| Some(Ok(k)))? {
                    Ok(level) => level,
                    Err(Entry::Blocked(core)) => self.learn(core, level, top)?,
                    Err(Entry::By(step, cube)) => {
                        self.bytes += 96 + 8 * cube.len();
                        queue.extend([
                            (Reverse(level), index),
                            (Reverse(level - 1), obligations.len()),
                        ]);
                        obligations.push(Obligation {
                            cube,
                            successor: Some((step, index)),
                        });
                        continue;
                    }
                };
            queue.extend((blocked_up_to < top).then_some((Reverse(blocked_up_to + 1), index)));
        }
        self.bytes = bytes_before;
        Some(None)
    }

    /// Widens a blocked cube, records it at the highest level at which it is blocked, and gives that level.
    fn learn(&mut self, mut cube: Cube, mut level: usize, top: usize) -> Option<usize> {
        let mut candidates = cube.clone();
        candidates.sort_by_key(|literal| self.activity[*literal]);
        for dropped in candidates {
            let smaller: Cube = cube
                .iter()
                .copied()
                .filter(|literal| *literal != dropped)
                .collect();
            if smaller.len() < cube.len()
                && !self.holds_at_start(&smaller)
                && let Entry::Blocked(core) = self.entry(&smaller, level)?
            {
                cube = core;
            }
        }
        while level < top {
            let Entry::Blocked(core) = self.entry(&cube, level + 1)? else {
                break;
            };
            (cube, level) = (core, level + 1);
        }
        cube.iter().for_each(|literal| self.activity[*literal] += 1);
        self.record(cube, level);
        Some(level)
    }

    fn record(&mut self, cube: Cube, level: usize) {
        self.levels[..=level]
            .iter_mut()
            .for_each(|cubes| cubes.retain(|old| !is_subset(&cube, old)));
        self.forbid(&cube, Some(level));
        self.witness.forbid(&cube, level);
        self.levels[level].push(cube);
    }

    /// Moves cubes up as far as they go, and gives the lowest level of a closed set if one appears.
    fn propagate(&mut self) -> Option<Option<usize>> {
        for level in 1..self.levels.len() - 1 {
            for cube in self.levels[level].clone() {
                if self.levels[level].contains(&cube)
                    && let Entry::Blocked(core) = self.entry(&cube, level + 1)?
                {
                    self.record(core, level + 1);
                }
            }
            if self.levels[level].is_empty() {
                return Some(Some(level + 1));
            }
        }
        Some(None)
    }
}
