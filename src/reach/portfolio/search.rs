//! Greedy best-first search on bitsets, with deferred evaluation, preferred steps and lookahead along relaxed plans.
//!
//! It is complete. When no state is left, every successor of a visited state is visited too or lies within the relaxed
//! closure of a dead end, so those together are a closed set.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::relaxed::Relaxed;
use crate::ids::IndexMap;
use crate::reach::Budget;
use crate::reach::task::{Closure, Finding, Node, Problem, State, Task};

/// After progress, this many turns go to the preferred queue.
const BOOST: i32 = 200;
/// One in this many ordinary turns takes a random state, which leads out of the heuristic's blind alleys.
const EXPLORE_ONE_IN: u32 = 2;
const LOOKAHEAD_PASSES: usize = 4;

/// How a state was first reached: from which state, by which range of `Search::steps`.
struct Arrival {
    parent: u32,
    steps: std::ops::Range<u32>,
}

/// A state with successors still to try.
struct Pending {
    state: u32,
    untried: Vec<u32>,
}

#[derive(Default)]
struct Queue {
    /// By estimate, then newest first.
    best: BinaryHeap<(Reverse<u32>, u32)>,
    pending: Vec<Pending>,
}

impl Queue {
    fn push(&mut self, estimate: usize, state: usize, untried: Vec<u32>) {
        if !untried.is_empty() {
            self.best
                .push((Reverse(estimate as u32), self.pending.len() as u32));
            self.pending.push(Pending {
                state: state as u32,
                untried,
            });
        }
    }

    fn take(&mut self, index: usize, random: &mut fastrand::Rng) -> Option<(usize, Node)> {
        let Pending { state, untried } = self
            .pending
            .get_mut(index)
            .filter(|pending| !pending.untried.is_empty())?;
        let step = untried.swap_remove(random.usize(..untried.len()));
        if untried.is_empty() {
            *untried = Vec::new();
        }
        Some((*state as usize, step as usize))
    }

    fn pop(&mut self, random: &mut fastrand::Rng) -> Option<(usize, Node)> {
        loop {
            let index = self.best.peek()?.1 as usize;
            match self.take(index, random) {
                None => drop(self.best.pop()),
                found => return found,
            }
        }
    }
}

struct Search<'a> {
    task: &'a Task,
    relaxed: Relaxed<'a>,
    visited: IndexMap<State, Arrival>,
    steps: Vec<u32>,
    dead_ends: Vec<State>,
    preferred: Queue,
    ordinary: Queue,
    best_estimate: usize,
    preferred_credit: i32,
    random: fastrand::Rng,
    bytes: usize,
}

pub fn search(Problem { task, start }: &Problem, budget: &Budget) -> Option<Finding> {
    let mut search = Search {
        task,
        relaxed: Relaxed::new(task),
        visited: IndexMap::default(),
        steps: Vec::new(),
        dead_ends: Vec::new(),
        preferred: Queue::default(),
        ordinary: Queue::default(),
        best_estimate: usize::MAX,
        preferred_credit: 0,
        random: fastrand::Rng::with_seed(1),
        bytes: 0,
    };
    let (mut parent, mut state, mut steps) = (0, start.clone(), Vec::new());
    let mut relaxed_plan = Vec::new();
    while !budget.is_spent() && search.bytes < budget.memory_bytes {
        if let Some(index) = search.arrive(parent, &state, &steps) {
            if task.holds(task.goal, &state) {
                return Some(Finding::Plan(search.path_to(index)));
            }
            if search.expand(index, &state, &mut relaxed_plan) {
                look_ahead(task, &mut state, &mut relaxed_plan, &mut steps);
                if !steps.is_empty() && !search.visited.contains_key(&state) {
                    parent = index;
                    continue;
                }
            }
        }
        let Some(next) = search.next_new(&mut state) else {
            return Some(search.closure());
        };
        parent = next.0;
        steps.clear();
        steps.push(next.1);
    }
    None
}

/// Follows a relaxed plan as far as the real guards allow, in a few passes.
fn look_ahead(task: &Task, state: &mut State, plan: &mut Vec<Node>, taken: &mut Vec<Node>) {
    taken.clear();
    for _ in 0..LOOKAHEAD_PASSES {
        let before = taken.len();
        plan.retain(|literal| {
            let can_be_taken = !state.contains(*literal) && task.holds(task.guard(*literal), state);
            if can_be_taken {
                task.apply(*literal, state);
                taken.push(*literal);
            }
            !can_be_taken
        });
        if taken.len() == before {
            return;
        }
    }
}

impl Search<'_> {
    /// Records a state, unless it is known.
    fn arrive(&mut self, parent: usize, state: &State, steps: &[Node]) -> Option<usize> {
        let first = self.steps.len() as u32;
        let indexmap::map::Entry::Vacant(place) = self.visited.entry(state.clone()) else {
            return None;
        };
        place.insert(Arrival {
            parent: parent as u32,
            steps: first..first + steps.len() as u32,
        });
        self.steps.extend(steps.iter().map(|step| *step as u32));
        self.bytes += 320 + state.len() / 4 + 8 * steps.len();
        Some(self.visited.len() - 1)
    }

    /// Queues the state's successors, unless it is a dead end.
    fn expand(&mut self, index: usize, state: &State, plan: &mut Vec<Node>) -> bool {
        if !self.relaxed.explore(state) {
            self.dead_ends.push(self.relaxed.reached());
            return false;
        }
        self.relaxed.plan(plan);
        if plan.len() < self.best_estimate {
            self.best_estimate = plan.len();
            self.preferred_credit = self.preferred_credit.max(0) + BOOST;
        }
        let applicable = |literal: Node| {
            self.relaxed
                .is_applicable(literal)
                .then_some(literal as u32)
        };
        let all: Vec<u32> = (0..self.task.literals()).filter_map(applicable).collect();
        self.bytes += 8 * all.len();
        self.preferred.push(
            plan.len(),
            index,
            plan.iter().copied().filter_map(applicable).collect(),
        );
        self.ordinary.push(plan.len(), index, all);
        true
    }

    /// Sets `state` to a successor that has not been visited, and gives its parent and step.
    fn next_new(&mut self, state: &mut State) -> Option<(usize, Node)> {
        loop {
            let (parent, step) = self.next()?;
            state.clone_from(self.visited.get_index(parent)?.0);
            self.task.apply(step, state);
            if !self.visited.contains_key(&*state) {
                return Some((parent, step));
            }
        }
    }

    fn next(&mut self) -> Option<(usize, Node)> {
        let random = &mut self.random;
        if self.preferred_credit >= 0 {
            self.preferred_credit -= 1;
            if let Some(found) = self.preferred.pop(random) {
                return Some(found);
            }
        }
        self.preferred_credit += 1;
        let explore = random.u32(..EXPLORE_ONE_IN) == 0 && !self.preferred.pending.is_empty();
        let anywhere = explore.then(|| {
            self.preferred
                .take(random.usize(..self.preferred.pending.len()), random)
        });
        anywhere.flatten().or_else(|| self.ordinary.pop(random))
    }

    fn path_to(&self, mut index: usize) -> Vec<Node> {
        let mut path = Vec::new();
        while index != 0 {
            let Arrival { parent, steps } = &self.visited[index];
            path.extend(
                self.steps[steps.start as usize..steps.end as usize]
                    .iter()
                    .rev()
                    .map(|step| *step as usize),
            );
            index = *parent as usize;
        }
        path.reverse();
        path
    }

    fn closure(self) -> Finding {
        Finding::Closed(Closure {
            cases: self.visited.into_keys().chain(self.dead_ends).collect(),
            ..Closure::default()
        })
    }
}
