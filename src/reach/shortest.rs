//! Plans of the least length: A* with Helmert and Domshlak's LM-cut.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use indexmap::map::Entry;

use super::Budget;
use super::cut::{Split, split};
use super::task::{Node, Problem, State, Task};
use crate::ids::IndexMap;

/// In literals of the ground task. `None` if there is no plan, or the budget ends first.
pub fn least_plan(problem: &Problem, budget: &Budget) -> Option<Vec<Node>> {
    match split(problem) {
        Some(Split { and: true, parts }) => parts
            .iter()
            .map(|part| least_plan(part, budget))
            .collect::<Option<Vec<_>>>()
            .map(|plans| plans.concat()),
        _ => a_star(problem, budget).map(|plan| {
            plan.into_iter()
                .map(|step| problem.task.origin(step))
                .collect()
        }),
    }
}

struct Visit {
    length: usize,
    /// `None` for a dead end.
    estimate: Option<usize>,
    parent: usize,
    step: Node,
}

fn a_star(Problem { task, start }: &Problem, budget: &Budget) -> Option<Vec<Node>> {
    let mut visits = IndexMap::default();
    visits.insert(
        start.clone(),
        Visit {
            length: 0,
            estimate: Some(0),
            parent: 0,
            step: 0,
        },
    );
    let mut open = BinaryHeap::from([(Reverse(0), 0, 0)]);
    while let Some((_, length, mut index)) = open.pop() {
        let (state, visit) = visits.get_index(index)?;
        if visit.length < length {
            continue;
        }
        if task.holds(task.goal, state) {
            let mut plan = Vec::new();
            while index != 0 {
                plan.push(visits[index].step);
                index = visits[index].parent;
            }
            plan.reverse();
            return Some(plan);
        }
        let state = state.clone();
        for step in state
            .zeroes()
            .filter(|literal| task.holds(task.guard(*literal), &state))
        {
            if budget.is_spent() || visits.len() * (256 + state.len() / 8) > budget.memory_bytes {
                return None;
            }
            let mut next = state.clone();
            task.apply(step, &mut next);
            let entry = visits.entry(next);
            let (place, length) = (entry.index(), length + 1);
            let estimate = match &entry {
                Entry::Occupied(known) if known.get().length <= length => continue,
                Entry::Occupied(known) => known.get().estimate,
                Entry::Vacant(new) => landmark_cuts(task, new.key(), budget),
            };
            entry.insert_entry(Visit {
                length,
                estimate,
                parent: index,
                step,
            });
            open.extend(estimate.map(|estimate| (Reverse(length + estimate), length, place)));
        }
    }
    None
}

/// A lower bound on the steps to the goal: the number of disjoint sets of literals, of each of which a plan sets one.
fn landmark_cuts(task: &Task, state: &State, budget: &Budget) -> Option<usize> {
    let mut paid = State::with_capacity(task.literals());
    for cuts in 0.. {
        let (depths, deepest_inputs) = depths(task, state, &paid);
        if depths[task.goal]? == 0 || budget.is_spent() {
            return Some(cuts);
        }
        // Every way to the goal that costs nothing more starts at a literal that has not been paid for.
        let mut seen = State::with_capacity(task.nodes());
        let mut stack = vec![task.goal];
        while let Some(node) = stack.pop() {
            if depths[node].is_none() || seen.put(node) || task.is_literal(node) && !paid.put(node)
            {
                continue;
            }
            if task.is_and(node) {
                stack.push(deepest_inputs[node]);
            } else {
                stack.extend(task.inputs(node));
            }
        }
    }
    None
}

/// Each node's h-max cost, where paid literals cost nothing, and the input that made it true.
fn depths(task: &Task, state: &State, paid: &State) -> (Vec<Option<u32>>, Vec<Node>) {
    let (mut depths, mut last_inputs) = (vec![None; task.nodes()], vec![0; task.nodes()]);
    let mut missing = task.thresholds().to_vec();
    let mut queue: VecDeque<_> = state
        .ones()
        .chain([task.truth()])
        .map(|node| (node, 0))
        .collect();
    state.ones().for_each(|literal| missing[literal] = 0);
    while let Some((node, depth)) = queue.pop_front() {
        depths[node] = Some(depth);
        for reader in task.readers(node) {
            missing[reader] = missing[reader].wrapping_sub(1);
            if missing[reader] == 0 {
                last_inputs[reader] = node;
                if task.is_literal(reader) && !paid.contains(reader) {
                    queue.push_back((reader, depth + 1));
                } else {
                    queue.push_front((reader, depth));
                }
            }
        }
    }
    (depths, last_inputs)
}
