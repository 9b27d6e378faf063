//! Takes the needless steps out of plans. A greedy search wanders, and the cut takes every step that cannot hurt.
//!
//! Two linear passes serve any length. One cuts out each stretch that returns to an earlier state. The other walks back
//! from the goal, and keeps only the steps that something later relies on. A short plan then goes through a quadratic
//! pass, which tries to leave out each step in turn.
//!
//! Each pass turns a plan that works into one that works. No verdict rests on that, since the result is replayed.

use super::Question;
use super::task::{Node, State, Task};
use crate::ids::HashMap;
use crate::state::{Flip, View};

/// The longest plan in which every step is tried for removal.
const SHORT_PLAN: usize = 300;

/// A state in which a plan can be played: of a task, or of the policy itself.
trait Playable: Clone {
    type Step: Copy;
    /// Takes the step if it is allowed and changes something, and tells whether it did.
    fn take(&mut self, step: Self::Step) -> bool;
    fn at_goal(&self) -> bool;
}

#[derive(Clone)]
struct OnTask<'a> {
    task: &'a Task,
    state: State,
}

impl Playable for OnTask<'_> {
    type Step = Node;

    fn take(&mut self, literal: Node) -> bool {
        self.task.try_step(literal, &mut self.state)
    }

    fn at_goal(&self) -> bool {
        self.task.holds(self.task.goal, &self.state)
    }
}

#[derive(Clone)]
struct OnPolicy<'a> {
    view: View<'a>,
    question: Question<'a>,
}

impl Playable for OnPolicy<'_> {
    type Step = Flip;

    fn take(&mut self, flip: Flip) -> bool {
        if self.view.agrees(flip) || self.view.permit(flip, self.question.authority).is_none() {
            return false;
        }
        self.view.apply(flip);
        true
    }

    fn at_goal(&self) -> bool {
        self.view.meets(self.question.goal)
    }
}

/// A plan for the task, without its needless steps.
pub fn trim(task: &Task, start: &State, plan: Vec<Node>) -> Vec<Node> {
    let origin = OnTask {
        task,
        state: start.clone(),
    };
    let mut plan = play(&mut origin.clone(), &plan);
    loop {
        let length_before = plan.len();
        let loop_free = without_loops(task, &plan);
        let supporting = supporting_steps(task, start, &loop_free);
        plan = play(&mut origin.clone(), &supporting);
        // Going on only while more than an eighth falls away keeps the whole linear.
        if plan.len() * 8 >= length_before * 7 {
            return eliminate(origin, plan);
        }
    }
}

/// A plan that was found for one state, without the steps that another state, from which it also works, can spare.
pub fn fit_plan<'a>(view: &View<'a>, question: Question<'a>, plan: &[Flip]) -> Vec<Flip> {
    let origin = OnPolicy {
        view: view.clone(),
        question,
    };
    let taken = play(&mut origin.clone(), plan);
    eliminate(origin, taken)
}

/// Takes the steps that can be taken, and gives those.
fn play<P: Playable>(state: &mut P, plan: &[P::Step]) -> Vec<P::Step> {
    let mut taken = Vec::new();
    for &step in plan {
        if state.take(step) {
            taken.push(step);
        }
    }
    taken
}

/// Leaves out each step in turn, with all that then cannot be taken, and keeps the result if it still meets the goal.
fn eliminate<P: Playable>(mut state: P, mut plan: Vec<P::Step>) -> Vec<P::Step> {
    if plan.len() > SHORT_PLAN {
        return plan;
    }
    // `state` is the one before step `next`.
    let mut next = 0;
    while next < plan.len() {
        let mut without_it = state.clone();
        let rest = play(&mut without_it, &plan[next + 1..]);
        if without_it.at_goal() {
            plan.truncate(next);
            plan.extend(rest);
        } else {
            state.take(plan[next]);
            next += 1;
        }
    }
    plan
}

/// Cuts out every stretch that returns to an earlier state.
///
/// Each step toggles one fact, so the exclusive or of the facts' random keys identifies a state (Zobrist hashing).
fn without_loops(task: &Task, plan: &[Node]) -> Vec<Node> {
    // `hashes[n]` is of the state after `n` steps.
    let mut hash = 0;
    let mut hashes = vec![hash];
    for &literal in plan {
        hash ^= fact_key(task, literal);
        hashes.push(hash);
    }
    let last_visit: HashMap<u128, usize> = hashes.iter().copied().zip(0..).collect();
    let mut kept = Vec::with_capacity(plan.len());
    let mut at = last_visit[&hashes[0]];
    while let Some(&literal) = plan.get(at) {
        kept.push(literal);
        at = last_visit[&hashes[at + 1]];
    }
    kept
}

/// A random number that a literal shares with its opposite alone.
fn fact_key(task: &Task, literal: Node) -> u128 {
    let fact = literal.min(task.opposite(literal).unwrap_or(literal));
    fastrand::Rng::with_seed(fact as u64).u128(..)
}

/// Walks back from the goal, and keeps a step only if the goal or a kept step relies on what it sets.
fn supporting_steps(task: &Task, start: &State, plan: &[Node]) -> Vec<Node> {
    let mut walk = BackwardWalk::from_end(task, start, plan);
    walk.rely_on(task.goal);
    let mut kept = Vec::new();
    for &literal in plan.iter().rev() {
        walk.undo(literal);
        if walk.needed.contains(literal) {
            walk.needed.remove(literal);
            walk.rely_on(task.guard(literal));
            kept.push(literal);
        }
    }
    kept.reverse();
    kept
}

/// One point of a plan, on the way from its end to its start.
struct BackwardWalk<'a> {
    task: &'a Task,
    state: State,
    /// For each literal, how many of the steps before this point set it.
    times_set: Vec<u32>,
    /// The literals that must be true here for the rest of the plan to work.
    needed: State,
    scratch: Vec<Node>,
}

impl<'a> BackwardWalk<'a> {
    fn from_end(task: &'a Task, start: &State, plan: &[Node]) -> Self {
        let mut state = start.clone();
        let mut times_set = vec![0; task.literals()];
        for &literal in plan {
            task.apply(literal, &mut state);
            times_set[literal] += 1;
        }
        Self {
            task,
            state,
            times_set,
            needed: State::with_capacity(task.literals()),
            scratch: Vec::new(),
        }
    }

    fn undo(&mut self, literal: Node) {
        self.state.remove(literal);
        if let Some(opposite) = self.task.opposite(literal) {
            self.state.insert(opposite);
        }
        self.times_set[literal] -= 1;
    }

    /// Marks as needed literals that make the node true here, choosing those that add the fewest steps.
    fn rely_on(&mut self, node: Node) {
        let new_steps = |literal: Node| {
            if !self.state.contains(literal) {
                return None;
            }
            let costs_a_step = self.times_set[literal] > 0 && !self.needed.contains(literal);
            Some(usize::from(costs_a_step))
        };
        let rank = |input: Node| self.task.support_cost(input, &new_steps);
        self.task
            .support(node, &rank, &mut |literal| self.scratch.push(literal));
        self.needed.extend(self.scratch.drain(..));
    }
}
