//! Greedy best-first search on bitsets: always go on from the state that seems nearest to the goal.
//!
//! The estimate is the length of a relaxed plan (see `relaxed`), which costs a pass over the task. Three things save
//! such passes:
//!
//! - *Deferred evaluation.* A successor waits in the queue under its parent's estimate, and is built only when taken.
//! - *Preferred steps.* The steps of the relaxed plan have a queue of their own, which gets more turns after progress.
//! - *Lookahead.* The relaxed plan is played for real as far as it goes, and the search jumps to where that ends.
//!
//! It is complete, since the ordinary queue has every step of every visited state. When no state is left, every
//! successor of a visited state is visited too or lies within the relaxed closure of a dead end, so those together are
//! a closed set.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use fastrand::Rng;
use indexmap::map::Entry;

use super::relaxed::Relaxed;
use crate::ids::IndexMap;
use crate::reach::Budget;
use crate::reach::task::{Closure, Node, Problem, Solution, State, Task};

/// After progress, this many turns go to the preferred queue.
const BOOST: i32 = 200;
/// One in this many ordinary turns takes a random state, which leads out of the heuristic's blind alleys.
const EXPLORE_ONE_IN: u32 = 2;
const LOOKAHEAD_PASSES: usize = 4;
/// Generous costs of a visited state beside its bits, and of a step that is stored or queued.
const BYTES_PER_STATE: usize = 320;
const BYTES_PER_STEP: usize = 8;
/// The search gives up here, so that the numbers of steps and of states fit 32 bits under any budget.
const MAX_STORED_STEPS: usize = 1 << 31;

/// A plan, or the closed set of all that was visited. `None` if the budget ends first.
pub fn search(Problem { task, start }: &Problem, budget: &Budget) -> Option<Solution> {
    let mut search = GreedySearch::new(task);
    // The state in hand, and the steps that lead to it from the visited state `parent`.
    let mut state = start.clone();
    let mut parent = 0;
    let mut steps = Vec::new();
    let mut relaxed_plan = Vec::new();
    while !budget.is_spent() && search.has_room(budget) {
        if let Some(index) = search.arrive(parent, &state, &steps) {
            if task.holds(task.goal, &state) {
                return Some(Solution::Plan(search.path_to(index)));
            }
            if search.expand(index, &state, &mut relaxed_plan) {
                look_ahead(task, &mut state, &mut relaxed_plan, &mut steps);
                if !steps.is_empty() && !search.visited.contains_key(&state) {
                    parent = index;
                    continue;
                }
            }
        }
        let Some(successor) = search.next_unvisited(&mut state) else {
            return Some(Solution::Closed(search.into_closure()));
        };
        parent = successor.parent;
        steps.clear();
        steps.push(successor.step);
    }
    None
}

/// Follows a relaxed plan as far as the real guards allow, in a few passes. The steps move from `plan` to `taken`.
fn look_ahead(task: &Task, state: &mut State, plan: &mut Vec<Node>, taken: &mut Vec<Node>) {
    taken.clear();
    for _ in 0..LOOKAHEAD_PASSES {
        let taken_before = taken.len();
        plan.retain(|&literal| {
            let is_taken = task.try_step(literal, state);
            if is_taken {
                taken.push(literal);
            }
            !is_taken
        });
        if taken.len() == taken_before {
            return;
        }
    }
}

/// How a state was first reached: from which state, by which range of [`GreedySearch::steps`].
struct Arrival {
    parent: u32,
    steps: Range<u32>,
}

/// A state that has not been built yet: one step on from a visited one.
struct Successor {
    parent: usize,
    step: Node,
}

/// A visited state with steps still to try.
struct PendingState {
    state: u32,
    untried: Vec<u32>,
}

#[derive(Default)]
struct SuccessorQueue {
    /// Indices into `pending`: by estimate, then newest first.
    best: BinaryHeap<(Reverse<u32>, u32)>,
    pending: Vec<PendingState>,
}

impl SuccessorQueue {
    fn push(&mut self, estimate: usize, state: usize, untried: Vec<u32>) {
        if untried.is_empty() {
            return;
        }
        let index = self.pending.len() as u32;
        self.best.push((Reverse(estimate as u32), index));
        self.pending.push(PendingState {
            state: state as u32,
            untried,
        });
    }

    /// A random one of the untried steps of one pending state.
    fn take(&mut self, index: usize, random: &mut Rng) -> Option<Successor> {
        let PendingState { state, untried } = self.pending.get_mut(index)?;
        if untried.is_empty() {
            return None;
        }
        let step = untried.swap_remove(random.usize(..untried.len()));
        if untried.is_empty() {
            // Gives the memory back.
            *untried = Vec::new();
        }
        Some(Successor {
            parent: *state as usize,
            step: step as usize,
        })
    }

    /// A successor of the best state that has any left.
    fn take_best(&mut self, random: &mut Rng) -> Option<Successor> {
        loop {
            let &(_, index) = self.best.peek()?;
            if let Some(successor) = self.take(index as usize, random) {
                return Some(successor);
            }
            self.best.pop();
        }
    }

    /// A successor of a random state, if that has any left.
    fn take_any(&mut self, random: &mut Rng) -> Option<Successor> {
        if self.pending.is_empty() {
            return None;
        }
        self.take(random.usize(..self.pending.len()), random)
    }
}

struct GreedySearch<'a> {
    task: &'a Task,
    relaxed: Relaxed<'a>,
    /// The start is at index zero.
    visited: IndexMap<State, Arrival>,
    /// The steps of all arrivals.
    steps: Vec<u32>,
    /// For each state from which the goal is out of reach, all that can ever be true after it.
    dead_ends: Vec<State>,
    preferred: SuccessorQueue,
    ordinary: SuccessorQueue,
    best_estimate: usize,
    /// The preferred queue has the turn unless this is negative. Without a boost, the two queues alternate.
    preferred_credit: i32,
    /// Seeded, so that every run takes the same way.
    random: Rng,
    bytes: usize,
}

impl<'a> GreedySearch<'a> {
    fn new(task: &'a Task) -> Self {
        Self {
            task,
            relaxed: Relaxed::new(task),
            visited: IndexMap::default(),
            steps: Vec::new(),
            dead_ends: Vec::new(),
            preferred: SuccessorQueue::default(),
            ordinary: SuccessorQueue::default(),
            best_estimate: usize::MAX,
            preferred_credit: 0,
            random: Rng::with_seed(1),
            bytes: 0,
        }
    }

    fn has_room(&self, budget: &Budget) -> bool {
        self.bytes < budget.memory_bytes && self.steps.len() < MAX_STORED_STEPS
    }

    /// Records a state and gives its index, unless it is known.
    fn arrive(&mut self, parent: usize, state: &State, steps: &[Node]) -> Option<usize> {
        let Entry::Vacant(place) = self.visited.entry(state.clone()) else {
            return None;
        };
        let first = self.steps.len() as u32;
        self.steps.extend(steps.iter().map(|step| *step as u32));
        place.insert(Arrival {
            parent: parent as u32,
            steps: first..self.steps.len() as u32,
        });
        self.bytes += BYTES_PER_STATE + state.len() / 4 + BYTES_PER_STEP * steps.len();
        Some(self.visited.len() - 1)
    }

    /// Queues the state's successors and leaves its relaxed plan in `plan`. Gives false for a dead end.
    fn expand(&mut self, index: usize, state: &State, plan: &mut Vec<Node>) -> bool {
        if !self.relaxed.explore(state) {
            self.dead_ends.push(self.relaxed.reached());
            return false;
        }
        self.relaxed.plan(plan);
        let estimate = plan.len();
        if estimate < self.best_estimate {
            self.best_estimate = estimate;
            self.preferred_credit = self.preferred_credit.max(0).saturating_add(BOOST);
        }
        let all = self.applicable(0..self.task.literals());
        let preferred = self.applicable(plan.iter().copied());
        self.bytes += BYTES_PER_STEP * all.len();
        self.preferred.push(estimate, index, preferred);
        self.ordinary.push(estimate, index, all);
        true
    }

    /// Those of the literals that can be set in the state that was explored last.
    fn applicable(&self, literals: impl Iterator<Item = Node>) -> Vec<u32> {
        literals
            .filter(|literal| self.relaxed.is_applicable(*literal))
            .map(|literal| literal as u32)
            .collect()
    }

    /// Sets `state` to a successor that has not been visited. `None` if there is none left.
    fn next_unvisited(&mut self, state: &mut State) -> Option<Successor> {
        loop {
            let successor = self.next_successor()?;
            let (parent, _) = self.visited.get_index(successor.parent)?;
            state.clone_from(parent);
            self.task.apply(successor.step, state);
            if !self.visited.contains_key(&*state) {
                return Some(successor);
            }
        }
    }

    fn next_successor(&mut self) -> Option<Successor> {
        let random = &mut self.random;
        if self.preferred_credit >= 0 {
            self.preferred_credit -= 1;
            if let Some(successor) = self.preferred.take_best(random) {
                return Some(successor);
            }
        }
        self.preferred_credit += 1;
        if random.u32(..EXPLORE_ONE_IN) == 0
            && let Some(successor) = self.preferred.take_any(random)
        {
            return Some(successor);
        }
        self.ordinary.take_best(random)
    }

    fn path_to(&self, mut index: usize) -> Vec<Node> {
        let mut path = Vec::new();
        while index != 0 {
            let Arrival { parent, steps } = &self.visited[index];
            let steps = &self.steps[steps.start as usize..steps.end as usize];
            path.extend(steps.iter().rev().map(|step| *step as usize));
            index = *parent as usize;
        }
        path.reverse();
        path
    }

    fn into_closure(self) -> Closure {
        Closure {
            cases: self.visited.into_keys().chain(self.dead_ends).collect(),
            ..Closure::default()
        }
    }
}
