//! Algorithm 1, for rules without negation: add all that the query permits, until nothing more can be added.
//!
//! Two repairs. Values that the query leaves free are added too, since a guard may need them. And a value that the
//! query forbids is no obstacle if it can be deleted: it is added like any other, and deleted at the end.
//!
//! "False" is a proof when the goal fails even if nothing is ever lost. The only steps left out are those that undo a
//! conjunct of the goal which no rule can restore; after one of them the goal is out of reach for good. So each state
//! either has lost such a conjunct or lies within the saturated one. A failure to order the deletions proves nothing.

use super::Facts;
use crate::reach::task::{Finding, Node, Problem, State, Task};

/// Finding an order of deletions takes cubic time in their number.
const MAX_DELETIONS: usize = 64;

pub fn algorithm_1(Problem { task, start }: &Problem, facts: &impl Facts) -> Option<Finding> {
    if guards_negate(task, facts) {
        return None;
    }
    let wanted = task.conjuncts(task.goal).0;
    let mut irreplaceable: Vec<Node> = wanted
        .iter()
        .copied()
        .filter(|literal| task.is_unobtainable(*literal))
        .collect();
    irreplaceable.sort_unstable();
    irreplaceable.dedup();
    let permitted = |literal| {
        task.opposite(literal)
            .is_none_or(|undone| irreplaceable.binary_search(&undone).is_err())
    };

    let reached = task.spread(start, permitted).0;
    if !reached.contains(task.goal) {
        let beyond = (0..task.literals()).filter(|literal| !reached.contains(*literal));
        let nogood = |literal| {
            if permitted(literal) {
                Some([&irreplaceable[..], &[literal]].concat().into())
            } else {
                None
            }
        };
        return Some(Finding::nogoods(beyond.filter_map(nogood).collect()));
    }

    let mut plan = task
        .spread(start, |literal| {
            facts.is_positive(literal) && permitted(literal)
        })
        .1;
    let mut state = start.clone();
    plan.iter()
        .for_each(|literal| task.apply(*literal, &mut state));
    let mut deletions: Vec<Node> = wanted
        .into_iter()
        .filter(|literal| !state.contains(*literal))
        .collect();
    deletions.sort_unstable();
    deletions.dedup();
    if deletions.len() > MAX_DELETIONS {
        return None;
    }
    while !deletions.is_empty() {
        let next = deletions
            .iter()
            .position(|literal| spares_the_rest(task, &state, *literal, &deletions))?;
        task.apply(deletions[next], &mut state);
        plan.push(deletions.swap_remove(next));
    }
    task.holds(task.goal, &state).then_some(Finding::Plan(plan))
}

fn guards_negate(task: &Task, facts: &impl Facts) -> bool {
    let mut in_guard = State::with_capacity(task.nodes());
    in_guard.extend((0..task.literals()).map(|literal| task.guard(literal)));
    for gate in (task.literals()..task.nodes()).rev() {
        if in_guard.contains(gate) {
            in_guard.extend(task.inputs(gate));
        }
    }
    (0..task.literals()).any(|literal| in_guard.contains(literal) && !facts.is_positive(literal))
}

/// Whether the deletion is allowed now, and leaves the other ones allowed.
fn spares_the_rest(task: &Task, state: &State, deletion: Node, all: &[Node]) -> bool {
    let mut after = state.clone();
    task.apply(deletion, &mut after);
    task.holds(task.guard(deletion), state)
        && all
            .iter()
            .all(|other| *other == deletion || task.holds(task.guard(*other), &after))
}
