//! The cut: from a whole policy to the small problem that bears on one goal for one user.
//!
//! `ground` turns the question into a task. For one user's state, [`cut`] then shrinks that in three ways:
//!
//! - *Folding.* A literal that does not come true even in a relaxed run, where nothing is ever lost, becomes `false`.
//!   One that is true and whose opposite cannot come true becomes `true`.
//! - *Eager steps.* If nothing asks for a literal's opposite, setting it can only help. It is set as soon as its guard
//!   holds, and becomes `true`.
//! - *Projection.* What the goal no longer reads, directly or through guards, is dropped.
//!
//! Each of these opens the way for the others, so they take turns. `split` then takes the goal apart.
//!
//! Every reduction here either turns a literal into `true` or drops one that nothing reads, which can only add plans,
//! or turns a literal into `false` that no relaxed run makes true. Only the last kind needs a place in a proof, which
//! `lift` gives it.

mod ground;
mod holders;
mod lift;
mod project;
mod split;

use fixedbitset::FixedBitSet;

pub use ground::{Atom, Ground};
pub use lift::Lift;
pub use split::{Split, before_last_step, split};

use super::Budget;
use super::task::{Node, Problem, State, Task};
use project::project;

/// Each round costs a pass over the task, and later ones rarely gain much.
const MAX_ROUNDS: usize = 32;

/// Which of the optional reductions the cut makes.
#[derive(Clone, Copy)]
pub struct Reductions {
    /// Without it, no literal is ruled out.
    pub fold: bool,
    /// Without it, plans keep their length.
    pub eager: bool,
}

/// A small problem, and what it takes to carry its answer back to the ground task.
pub struct Cut {
    pub problem: Problem,
    /// Literals of the ground task that were set on the way to the problem's start.
    pub eager_steps: Vec<Node>,
    /// The nodes of the ground task that were not ruled out.
    pub possible: FixedBitSet,
}

/// Shrinks the ground task for one state. If the budget ends first, the problem is larger and just as right.
pub fn cut(ground: &Ground, start: &State, reductions: Reductions, budget: &Budget) -> Cut {
    let possible = possible_nodes(ground, start, reductions.fold);
    cut_within(&ground.task, start, possible, reductions.eager, budget)
}

/// The same for any task.
pub fn cut_task(task: &Task, start: &State, eager: bool, budget: &Budget) -> Cut {
    let possible = task.spread(start, |_| true).reached;
    cut_within(task, start, possible, eager, budget)
}

fn cut_within(
    task: &Task,
    start: &State,
    possible: FixedBitSet,
    eager: bool,
    budget: &Budget,
) -> Cut {
    let mut problem = fold(task, start, &possible);
    let mut eager_steps = Vec::new();
    for _ in 0..MAX_ROUNDS {
        if budget.is_spent() {
            break;
        }
        if eager {
            take_eager_steps(&mut problem, &mut eager_steps);
        }
        let literals_before = problem.task.literals();
        problem = without_settled_literals(&problem);
        if problem.task.literals() == literals_before {
            break;
        }
    }
    Cut {
        problem,
        eager_steps,
        possible,
    }
}

/// The nodes that a relaxed run makes true. Without `fold`, it starts with every flip true.
fn possible_nodes(ground: &Ground, start: &State, fold: bool) -> FixedBitSet {
    let mut assumed = start.clone();
    if !fold {
        let literals = 0..ground.task.literals();
        assumed.extend(literals.filter(|literal| ground.flip(*literal).is_some()));
    }
    ground.task.spread(&assumed, |_| true).reached
}

/// The problem in which what cannot come true is `false`, and what cannot be lost is `true`.
fn fold(task: &Task, start: &State, possible: &FixedBitSet) -> Problem {
    let can_be_lost = |literal| {
        let opposite = task.opposite(literal);
        opposite.is_some_and(|opposite| possible.contains(opposite))
    };
    project(task, start, task.goal, |node| {
        if !possible.contains(node) {
            Some(false)
        } else if task.is_literal(node) && start.contains(node) && !can_be_lost(node) {
            Some(true)
        } else {
            None
        }
    })
}

/// Nothing asks for the opposite of such a literal, so setting it costs nothing and it need never be undone.
fn is_harmless(task: &Task, literal: Node) -> bool {
    task.opposite(literal).is_none()
}

/// Moves the start on by every harmless step that can be taken, and notes those as literals of the ground task.
fn take_eager_steps(Problem { task, start }: &mut Problem, taken: &mut Vec<Node>) {
    let spread = task.spread(start, |literal| is_harmless(task, literal));
    start.extend(spread.steps.iter().copied());
    taken.extend(spread.steps.iter().map(|literal| task.origin(*literal)));
}

/// The problem in which each harmless literal that is true has become the constant.
fn without_settled_literals(Problem { task, start }: &Problem) -> Problem {
    project(task, start, task.goal, |node| {
        let is_settled = task.is_literal(node) && start.contains(node) && is_harmless(task, node);
        is_settled.then_some(true)
    })
}
