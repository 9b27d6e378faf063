//! Planning as satisfiability, with many requests to a step.
//!
//! The SAT solver gets a variable for each literal after each step. Clauses say that a literal turns true only if its
//! guard holds, and the solver is asked for a run that ends at the goal. If there is none, more steps are added.
//!
//! A step here is a round of any number of requests, which keeps the formula shallow. A request may join it if its guard
//! holds on the *lasting* literals: those that are true both before and after. Guards are monotone, so the requests of
//! a step then work in any order. It finds plans only: no bound on steps is a proof.

use batsat::Lit;

use super::cnf::{Sat, StateVariables};
use crate::reach::Budget;
use crate::reach::task::{Node, Problem, Solution, Task};

/// Deeper plans are the search's to find, and it can use the core.
const MAX_STEPS: usize = 64;
/// The most nodes and inputs in all steps together. Any task gets two steps.
const MAX_ENCODED: usize = 400_000;

/// A plan, if one of few steps is found. `before_deeper` is called with the number of steps that has been ruled out.
pub fn plan_in_steps(
    Problem { task, start }: &Problem,
    budget: &Budget,
    before_deeper: impl Fn(usize),
) -> Option<Solution> {
    let mut sat = Sat::new(budget);
    let truth = sat.fresh();
    sat.add([truth]);
    let at_start = |literal| {
        if start.contains(literal) {
            truth
        } else {
            !truth
        }
    };
    let mut states: Vec<Vec<Lit>> = vec![(0..task.literals()).map(at_start).collect()];
    let max_steps = (MAX_ENCODED / task.size()).clamp(2, MAX_STEPS);
    for steps in 1..=max_steps {
        if budget.is_spent() {
            return None;
        }
        let after = add_step(task, &mut sat, &states[steps - 1]);
        states.push(after);
        // Doubling skips most of the hard refutations just short of the least number of steps.
        if !steps.is_power_of_two() {
            continue;
        }
        let mut at_end = StateVariables::over(task, states[steps].iter().copied());
        let goal = at_end.node(&mut sat, task.goal);
        if sat.solve(&[goal])? {
            return Some(Solution::Plan(read_plan(task, &sat, &states)));
        }
        before_deeper(steps);
    }
    None
}

/// The literals that turn true in the solver's model, step by step.
fn read_plan(task: &Task, sat: &Sat, states: &[Vec<Lit>]) -> Vec<Node> {
    let mut plan = Vec::new();
    for (before, after) in states.iter().zip(&states[1..]) {
        for literal in 0..task.literals() {
            if !sat.is_true(before[literal]) && sat.is_true(after[literal]) {
                plan.push(literal);
            }
        }
    }
    plan
}

/// Encodes one more step, and gives the variables of the literals after it.
fn add_step(task: &Task, sat: &mut Sat, before: &[Lit]) -> Vec<Lit> {
    let mut next = StateVariables::new(task);
    let after: Vec<Lit> = (0..task.literals())
        .map(|literal| next.node(sat, literal))
        .collect();
    let mut lasting = Vec::with_capacity(task.literals());
    for literal in 0..task.literals() {
        if task.opposite(literal).is_none() {
            // No step takes it away.
            sat.add([!before[literal], after[literal]]);
            lasting.push(before[literal]);
        } else {
            let lasts = sat.fresh();
            sat.add([!lasts, before[literal]]);
            sat.add([!lasts, after[literal]]);
            lasting.push(lasts);
        }
    }
    let mut during = StateVariables::over(task, lasting);
    for literal in 0..task.literals() {
        let guard = encode_guard(task, sat, &mut during, literal, task.guard(literal));
        sat.add([before[literal], !after[literal], guard]);
    }
    after
}

/// Encodes a node of the literal's guard.
///
/// A guard may ask for the opposite of the literal that it sets. That does not last, but is true until this very request.
/// So it gets a variable that nothing constrains, and the gates above it get copies of their own.
fn encode_guard(
    task: &Task,
    sat: &mut Sat,
    during: &mut StateVariables<'_>,
    literal: Node,
    node: Node,
) -> Lit {
    let reads_opposite = task
        .opposite(literal)
        .is_some_and(|opposite| reads(task, node, opposite));
    if !reads_opposite {
        return during.node(sat, node);
    }
    let variable = sat.fresh();
    if !task.is_literal(node) {
        let inputs = task
            .inputs(node)
            .map(|input| encode_guard(task, sat, during, literal, input))
            .collect();
        sat.add_gate(variable, task.gate_kind(node), inputs);
    }
    variable
}

/// Whether the node is the literal, or a gate above it.
fn reads(task: &Task, node: Node, literal: Node) -> bool {
    if task.is_literal(node) {
        return node == literal;
    }
    task.inputs(node).any(|input| reads(task, input, literal))
}
