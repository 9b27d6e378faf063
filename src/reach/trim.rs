//! Takes the needless steps out of plans. Two linear passes serve any length; a quadratic one finishes short plans.

use super::Question;
use super::task::{Node, State, Task};
use crate::ids::HashMap;
use crate::state::{Flip, View};

/// The longest plan in which every step is tried for removal.
const SHORT_PLAN: usize = 300;

/// Where a plan can be played: a task, or the policy itself.
trait Stage: Clone {
    type Step: Copy;
    /// Takes the step if it is allowed and changes something.
    fn take(&mut self, step: Self::Step) -> bool;
    fn at_goal(&self) -> bool;
}

#[derive(Clone)]
struct OnTask<'a>(&'a Task, State);

impl Stage for OnTask<'_> {
    type Step = Node;

    fn take(&mut self, literal: Node) -> bool {
        let Self(task, state) = self;
        let taken = !state.contains(literal) && task.holds(task.guard(literal), state);
        if taken {
            task.apply(literal, state);
        }
        taken
    }

    fn at_goal(&self) -> bool {
        self.0.holds(self.0.goal, &self.1)
    }
}

#[derive(Clone)]
struct OnPolicy<'a>(View<'a>, Question<'a>);

impl Stage for OnPolicy<'_> {
    type Step = Flip;

    fn take(&mut self, flip: Flip) -> bool {
        let taken = !self.0.agrees(flip) && self.0.permit(flip, self.1.authority).is_some();
        if taken {
            self.0.apply(flip);
        }
        taken
    }

    fn at_goal(&self) -> bool {
        self.0.meets(self.1.goal)
    }
}

pub fn trim(task: &Task, start: &State, plan: Vec<Node>) -> Vec<Node> {
    let stage = OnTask(task, start.clone());
    let mut plan = play(&mut stage.clone(), &plan);
    loop {
        let before = plan.len();
        plan = play(
            &mut stage.clone(),
            &supporting_steps(task, start, &without_loops(task, &plan)),
        );
        // Going on only while a good share falls away keeps the whole linear.
        if plan.len() * 8 >= before * 7 {
            return eliminate(stage, plan);
        }
    }
}

/// A plan that was found for one state, without the steps that another state, from which it also works, can spare.
pub fn fit_plan<'a>(view: &View<'a>, question: Question<'a>, plan: &[Flip]) -> Vec<Flip> {
    let stage = OnPolicy(view.clone(), question);
    let taken = play(&mut stage.clone(), plan);
    eliminate(stage, taken)
}

/// The steps that can be taken.
fn play<S: Stage>(stage: &mut S, plan: &[S::Step]) -> Vec<S::Step> {
    plan.iter()
        .copied()
        .filter(|step| stage.take(*step))
        .collect()
}

/// Leaves out each step in turn, with all that then cannot be taken, and keeps the result if it still meets the goal.
fn eliminate<S: Stage>(mut stage: S, mut plan: Vec<S::Step>) -> Vec<S::Step> {
    let mut next = 0;
    while next < plan.len() && plan.len() <= SHORT_PLAN {
        let mut trial = stage.clone();
        let rest = play(&mut trial, &plan[next + 1..]);
        if trial.at_goal() {
            plan.truncate(next);
            plan.extend(rest);
        } else {
            stage.take(plan[next]);
            next += 1;
        }
    }
    plan
}

/// Cuts out every stretch that returns to an earlier state. States are told apart by a 128-bit Zobrist hash.
fn without_loops(task: &Task, plan: &[Node]) -> Vec<Node> {
    let key = |literal: Node| {
        fastrand::Rng::with_seed(literal.min(task.opposite(literal).unwrap_or(literal)) as u64)
            .u128(..)
    };
    let mut hashes = vec![0u128];
    hashes.extend(plan.iter().scan(0, |hash, literal| {
        *hash ^= key(*literal);
        Some(*hash)
    }));
    let last_visit: HashMap<u128, usize> = hashes.iter().copied().zip(0..).collect();
    let (mut kept, mut at) = (Vec::with_capacity(plan.len()), last_visit[&0]);
    while let Some(&literal) = plan.get(at) {
        kept.push(literal);
        at = last_visit[&hashes[at + 1]];
    }
    kept
}

/// Walks back from the goal, and keeps a step only if the goal or a kept step relies on what it sets.
fn supporting_steps(task: &Task, start: &State, plan: &[Node]) -> Vec<Node> {
    let mut state = start.clone();
    let mut settings = vec![0u32; task.literals()];
    for &literal in plan {
        task.apply(literal, &mut state);
        settings[literal] += 1;
    }
    let mut needed = State::with_capacity(task.literals());
    let mut fresh = Vec::new();
    let mut rely_on = |node: Node, state: &State, settings: &[u32], needed: &mut State| {
        let costs_a_step = |literal: Node| settings[literal] > 0 && !needed.contains(literal);
        let rank = |input: Node| new_steps(task, input, state, &costs_a_step);
        task.support(node, &rank, &mut |literal| fresh.push(literal));
        needed.extend(fresh.drain(..));
    };
    rely_on(task.goal, &state, &settings, &mut needed);
    let mut kept = Vec::new();
    for &literal in plan.iter().rev() {
        state.remove(literal);
        state.extend(task.opposite(literal));
        settings[literal] -= 1;
        if needed.contains(literal) {
            needed.remove(literal);
            rely_on(task.guard(literal), &state, &settings, &mut needed);
            kept.push(literal);
        }
    }
    kept.reverse();
    kept
}

/// How many steps it adds to rely on the node, if that is true.
fn new_steps(
    task: &Task,
    node: Node,
    state: &State,
    costs_a_step: &impl Fn(Node) -> bool,
) -> Option<usize> {
    if task.is_literal(node) {
        return state
            .contains(node)
            .then(|| usize::from(costs_a_step(node)));
    }
    let inputs = task
        .inputs(node)
        .map(|input| new_steps(task, input, state, costs_a_step));
    if task.is_and(node) {
        inputs.sum()
    } else {
        inputs.flatten().min()
    }
}
