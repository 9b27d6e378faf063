//! Plans of the least length: A* with Helmert and Domshlak's LM-cut.
//!
//! A* takes up states in the order of "steps so far, plus an estimate of the steps to come". If the estimate is never
//! too high, the first state at the goal that it takes up has a shortest plan.
//!
//! The estimate counts *landmarks*: sets of literals of which every plan must set at least one. To find one, give each
//! node a depth: the steps that it takes to make it true if nothing is ever lost and an `and` costs only as much as its
//! deepest input (h-max). Walk back from the goal, through every input of an `or` and the deepest input of an `and`, and
//! stop at the literals that still cost a step. Every plan passes through one of those. They are then *paid for*, and
//! cost nothing in the next round, until the goal's depth is zero. No literal is in two landmarks, so a plan has at
//! least one step for each.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use indexmap::map::Entry;

use super::Budget;
use super::cut::split;
use super::task::{GateKind, Node, Problem, State, Task};
use crate::ids::IndexMap;

/// What a visited state costs beside its bits.
const BYTES_PER_VISIT: usize = 256;

/// In literals of the ground task. `None` if there is no plan, or the budget ends first.
pub fn least_plan(problem: &Problem, budget: &Budget) -> Option<Vec<Node>> {
    if let Some(split) = split(problem)
        && split.kind == GateKind::And
    {
        // No step serves two parts, so the shortest plans of the parts add up to the shortest of the whole.
        let mut plan = Vec::new();
        for part in &split.parts {
            plan.extend(least_plan(part, budget)?);
        }
        return Some(plan);
    }
    let plan = a_star(problem, budget)?;
    Some(
        plan.into_iter()
            .map(|step| problem.task.origin(step))
            .collect(),
    )
}

/// The best known way to a state.
struct Visit {
    length: usize,
    /// `None` for a dead end.
    estimate: Option<usize>,
    parent: usize,
    step: Node,
}

/// A state to take up. The greatest comes first: the least total, and of those the furthest along.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct OpenState {
    total: Reverse<usize>,
    length: usize,
    index: usize,
}

fn a_star(Problem { task, start }: &Problem, budget: &Budget) -> Option<Vec<Node>> {
    let root = Visit {
        length: 0,
        estimate: Some(0),
        parent: 0,
        step: 0,
    };
    let mut visits = IndexMap::default();
    visits.insert(start.clone(), root);
    let mut open = BinaryHeap::from([OpenState {
        total: Reverse(0),
        length: 0,
        index: 0,
    }]);
    while let Some(current) = open.pop() {
        let (state, visit) = visits.get_index(current.index)?;
        if visit.length < current.length {
            // A shorter way to it has been found since it was queued.
            continue;
        }
        if task.holds(task.goal, state) {
            return Some(path_to(&visits, current.index));
        }
        let state = state.clone();
        let length = current.length + 1;
        for step in state
            .zeroes()
            .filter(|literal| task.allows(*literal, &state))
        {
            let bytes = visits
                .len()
                .saturating_mul(BYTES_PER_VISIT + state.len() / 8);
            if budget.is_spent() || bytes > budget.memory_bytes {
                return None;
            }
            let mut next = state.clone();
            task.apply(step, &mut next);
            let entry = visits.entry(next);
            let index = entry.index();
            let estimate = match &entry {
                Entry::Occupied(known) if known.get().length <= length => continue,
                Entry::Occupied(known) => known.get().estimate,
                Entry::Vacant(new) => count_landmarks(task, new.key(), budget),
            };
            entry.insert_entry(Visit {
                length,
                estimate,
                parent: current.index,
                step,
            });
            if let Some(estimate) = estimate {
                open.push(OpenState {
                    total: Reverse(length + estimate),
                    length,
                    index,
                });
            }
        }
    }
    None
}

fn path_to(visits: &IndexMap<State, Visit>, mut index: usize) -> Vec<Node> {
    let mut plan = Vec::new();
    while index != 0 {
        plan.push(visits[index].step);
        index = visits[index].parent;
    }
    plan.reverse();
    plan
}

/// A lower bound on the steps to the goal, or `None` if it is out of reach. A count that is cut short is still one.
fn count_landmarks(task: &Task, state: &State, budget: &Budget) -> Option<usize> {
    let mut paid = State::with_capacity(task.literals());
    let mut landmarks = 0;
    loop {
        let depths = Depths::of(task, state, &paid);
        if depths.of_node[task.goal]? == 0 || budget.is_spent() {
            return Some(landmarks);
        }
        pay_for_landmark(task, &depths, &mut paid);
        landmarks += 1;
    }
}

/// Walks back from the goal along all that costs nothing, and pays for the literals at which the walk ends.
fn pay_for_landmark(task: &Task, depths: &Depths, paid: &mut State) {
    let mut seen = State::with_capacity(task.nodes());
    let mut stack = vec![task.goal];
    while let Some(node) = stack.pop() {
        if depths.of_node[node].is_none() || seen.put(node) {
            continue;
        }
        if task.is_literal(node) && !paid.contains(node) {
            paid.insert(node);
        } else if task.is_and(node) {
            stack.push(depths.last_input[node]);
        } else {
            stack.extend(task.inputs(node));
        }
    }
}

/// Each node's h-max cost, where paid literals cost nothing.
struct Depths {
    /// `None` for a node that cannot come true.
    of_node: Vec<Option<u32>>,
    /// The input that made the node true. For an `and`, that is its deepest.
    last_input: Vec<Node>,
}

impl Depths {
    /// Breadth first. What costs nothing goes to the front of the queue, which so stays sorted by depth.
    fn of(task: &Task, state: &State, paid: &State) -> Self {
        let mut of_node = vec![None; task.nodes()];
        let mut last_input = vec![0; task.nodes()];
        let mut missing = task.thresholds().to_vec();
        for literal in state.ones() {
            missing[literal] = 0;
        }
        let true_now = state.ones().chain([task.truth()]);
        let mut queue: VecDeque<_> = true_now.map(|node| (node, 0)).collect();
        while let Some((node, depth)) = queue.pop_front() {
            of_node[node] = Some(depth);
            for reader in task.readers(node) {
                // The count of a node that is true already wraps around, so no node is queued twice.
                missing[reader] = missing[reader].wrapping_sub(1);
                if missing[reader] != 0 {
                    continue;
                }
                last_input[reader] = node;
                if task.is_literal(reader) && !paid.contains(reader) {
                    queue.push_back((reader, depth + 1));
                } else {
                    queue.push_front((reader, depth));
                }
            }
        }
        Self {
            of_node,
            last_input,
        }
    }
}
