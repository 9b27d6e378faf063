//! The cut: from a whole policy to the small problem that bears on one goal for one user.
//!
//! Every reduction here either turns a literal into `true` or drops one that nothing reads, which can only add plans,
//! or turns a literal into `false` that no relaxed run makes true. Only the last kind needs a place in a proof.

mod ground;
mod holders;
mod lift;
mod project;
mod split;

use fixedbitset::FixedBitSet;

pub use ground::Ground;
pub use lift::Lift;
pub use split::{Split, before_last_step, split};

use super::Budget;
use super::task::{Node, Problem, State};
use project::project;

/// Each round costs a pass over the task, and later ones rarely gain much.
const ROUNDS: usize = 32;

pub struct Cut {
    pub problem: Problem,
    /// Literals of the ground task that were set on the way to the problem's start.
    pub eager_steps: Vec<Node>,
    /// The nodes of the ground task that were not ruled out.
    pub possible: FixedBitSet,
}

/// Without `fold`, no literal is ruled out. Without `eager`, plans keep their length.
pub fn cut(ground: &Ground, start: &State, fold: bool, eager: bool, budget: &Budget) -> Cut {
    let task = &ground.task;
    let mut assumed = start.clone();
    assumed.extend(
        (0..task.literals())
            .take_while(|_| !fold)
            .filter(|literal| ground.flip(*literal).is_some()),
    );
    let possible = task.spread(&assumed, |_| true).0;
    let mut problem = project(task, start, &[task.goal], true, |node| {
        if !possible.contains(node) {
            return Some(false);
        }
        let is_lost = |literal| {
            task.opposite(literal)
                .is_some_and(|opposite| possible.contains(opposite))
        };
        (task.is_literal(node) && start.contains(node) && !is_lost(node)).then_some(true)
    });
    let mut eager_steps = Vec::new();
    for _ in (0..ROUNDS).take_while(|_| !budget.is_spent()) {
        let Problem { task, start } = &mut problem;
        // Nothing asks for the opposite of such a literal, so setting it costs nothing and it need never be undone.
        let only_wanted = |literal| task.opposite(literal).is_none();
        if eager {
            let set = task.spread(start, only_wanted).1;
            start.extend(set.iter().copied());
            eager_steps.extend(set.into_iter().map(|literal| task.origin(literal)));
        }
        let settled = |node| task.is_literal(node) && start.contains(node) && only_wanted(node);
        let smaller = project(task, start, &[task.goal], true, |node| {
            settled(node).then_some(true)
        });
        let shrank = smaller.task.literals() < task.literals();
        problem = smaller;
        if !shrank {
            break;
        }
    }
    Cut {
        problem,
        eager_steps,
        possible,
    }
}
