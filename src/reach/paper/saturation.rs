//! Algorithm 1, for rules without negation: add all that the query permits, until nothing more can be added.
//!
//! Two repairs. Values that the query leaves free are added too, since a guard may need them. And a value that the
//! query forbids is no obstacle if it can be deleted: it is added like any other, and deleted at the end.
//!
//! "False" is a proof when the goal fails even if nothing is ever lost. The only steps left out are those that undo a
//! conjunct of the goal which no rule can restore; after one of them the goal is out of reach for good. So each state
//! either has lost such a conjunct or lies within the saturated one. A failure to order the deletions proves nothing.

use super::LiteralFacts;
use crate::reach::task::{Cube, Node, Problem, Solution, State, Task};

/// Finding an order of deletions takes cubic time in their number.
const MAX_DELETIONS: usize = 64;

/// `None` if a guard has a negation, or no order of the deletions is found.
pub fn algorithm_1(problem: &Problem, facts: &impl LiteralFacts) -> Option<Solution> {
    let Problem { task, start } = problem;
    if guards_negate(task, facts) {
        return None;
    }
    let wanted = task.conjuncts(task.goal).literals;
    let irreplaceable = sorted_where(&wanted, |literal| task.is_unobtainable(literal));
    let is_permitted = |literal| {
        let undone = task.opposite(literal);
        undone.is_none_or(|undone| irreplaceable.binary_search(&undone).is_err())
    };

    let reached = task.spread(start, is_permitted).reached;
    if !reached.contains(task.goal) {
        // While all that is irreplaceable lasts, nothing beyond the saturated state is true.
        let nogoods = (0..task.literals())
            .filter(|literal| !reached.contains(*literal) && is_permitted(*literal))
            .map(|literal| Cube::from([&irreplaceable[..], &[literal]].concat()));
        return Some(Solution::nogoods(nogoods.collect()));
    }

    let is_addition = |literal| facts.is_positive(literal) && is_permitted(literal);
    let mut plan = task.spread(start, is_addition).steps;
    let mut state = start.clone();
    for &literal in &plan {
        task.apply(literal, &mut state);
    }
    let mut deletions = sorted_where(&wanted, |literal| !state.contains(literal));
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
    task.holds(task.goal, &state)
        .then_some(Solution::Plan(plan))
}

/// The literals that pass the test, sorted and each once.
fn sorted_where(literals: &[Node], test: impl Fn(Node) -> bool) -> Vec<Node> {
    let mut passing: Vec<Node> = literals
        .iter()
        .copied()
        .filter(|literal| test(*literal))
        .collect();
    passing.sort_unstable();
    passing.dedup();
    passing
}

/// Whether some guard asks for the absence of a fact.
fn guards_negate(task: &Task, facts: &impl LiteralFacts) -> bool {
    let mut in_guard = State::with_capacity(task.nodes());
    in_guard.extend((0..task.literals()).map(|literal| task.guard(literal)));
    // A gate comes after its inputs, so one pass downwards finds them all.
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
    let mut others = all.iter().filter(|other| **other != deletion);
    task.allows(deletion, state) && others.all(|other| task.allows(*other, &after))
}
