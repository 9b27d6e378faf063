//! Planning as satisfiability, with many requests to a step.
//!
//! A request may join a step if its guard holds on the literals that no other request of the step takes away. Guards
//! are monotone, so the requests of a step then work in any order. It finds plans only: no bound on steps is a proof.

use batsat::Lit;

use super::cnf::{Copy, Sat};
use crate::reach::Budget;
use crate::reach::task::{Finding, Node, Problem, Task};

/// Deeper plans are the search's to find, and it can use the core.
const MAX_STEPS: usize = 64;
const MAX_ENCODED: usize = 400_000;

/// `before_deeper` is called with the number of steps that has been ruled out.
pub fn plan_in_steps(
    Problem { task, start }: &Problem,
    budget: &Budget,
    before_deeper: impl Fn(usize),
) -> Option<Finding> {
    let mut sat = Sat::new(budget);
    let truth = sat.fresh();
    sat.add([truth]);
    let mut states = vec![
        (0..task.literals())
            .map(|x| if start.contains(x) { truth } else { !truth })
            .collect::<Vec<_>>(),
    ];
    for steps in 1..=MAX_STEPS.min((MAX_ENCODED / task.size()).max(2)) {
        if budget.is_spent() {
            return None;
        }
        let next = add_step(task, &mut sat, states.last()?);
        states.push(next);
        // Doubling skips most of the hard refutations just short of the least number of steps.
        if !steps.is_power_of_two() {
            continue;
        }
        let goal = Copy::over(task, states.last()?.iter().copied()).node(&mut sat, task.goal);
        if sat.solve(&[goal])? {
            let set_in = |pair: &[Vec<Lit>]| -> Vec<Node> {
                (0..task.literals())
                    .filter(|x| !sat.is_true(pair[0][*x]) && sat.is_true(pair[1][*x]))
                    .collect()
            };
            return Some(Finding::Plan(states.windows(2).flat_map(set_in).collect()));
        }
        before_deeper(steps);
    }
    None
}

fn add_step(task: &Task, sat: &mut Sat, before: &[Lit]) -> Vec<Lit> {
    let mut next = Copy::new(task);
    let after: Vec<Lit> = (0..task.literals())
        .map(|literal| next.node(sat, literal))
        .collect();
    let lasting: Vec<Lit> = (0..task.literals())
        .map(|literal| {
            if task.opposite(literal).is_none() {
                sat.add([!before[literal], after[literal]]);
                return before[literal];
            }
            let lasts = sat.fresh();
            sat.add([!lasts, before[literal]]);
            sat.add([!lasts, after[literal]]);
            lasts
        })
        .collect();
    let mut during = Copy::over(task, lasting);
    for literal in 0..task.literals() {
        let guard = guard_of(task, sat, &mut during, literal, task.guard(literal));
        sat.add([before[literal], !after[literal], guard]);
    }
    after
}

/// A guard may ask for the opposite of the literal that it sets, which is true until that very request.
fn guard_of(task: &Task, sat: &mut Sat, during: &mut Copy<'_>, literal: Node, node: Node) -> Lit {
    let Some(opposite) = task
        .opposite(literal)
        .filter(|opposite| reads(task, node, *opposite))
    else {
        return during.node(sat, node);
    };
    let variable = sat.fresh();
    if node != opposite {
        let inputs: Vec<Lit> = task
            .inputs(node)
            .map(|input| guard_of(task, sat, during, literal, input))
            .collect();
        if task.is_and(node) {
            inputs
                .into_iter()
                .for_each(|input| sat.add([!variable, input]));
        } else {
            sat.add(inputs.into_iter().chain([!variable]));
        }
    }
    variable
}

fn reads(task: &Task, node: Node, literal: Node) -> bool {
    node == literal
        || !task.is_literal(node) && task.inputs(node).any(|input| reads(task, input, literal))
}
