//! The delete relaxation: distances and plans in a world where no literal is ever lost (Hoffmann and Nebel's FF).

use crate::reach::task::{Node, State, Task};

const UNREACHED: u32 = u32::MAX;
/// Costs stop growing here, which bounds the bucket queue.
const MAX_COST: u32 = 500;

pub struct Relaxed<'a> {
    task: &'a Task,
    costs: Vec<u32>,
    /// For each node: the inputs still missing, and the sum of those that came, or for an `or` the first that came.
    progress: Vec<(u32, u32)>,
    buckets: Vec<Vec<u32>>,
    marked: State,
    /// Nodes of a relaxed plan still to visit, and whether their inputs have been.
    stack: Vec<(Node, bool)>,
}

impl<'a> Relaxed<'a> {
    pub fn new(task: &'a Task) -> Self {
        let buckets = vec![Vec::new(); 2];
        Self {
            task,
            costs: Vec::new(),
            progress: Vec::new(),
            buckets,
            marked: State::with_capacity(task.nodes()),
            stack: Vec::new(),
        }
    }

    /// Works out each node's additive cost from the state, and tells whether the goal has one.
    pub fn explore(&mut self, state: &State) -> bool {
        let task = self.task;
        self.costs.clear();
        self.costs.resize(task.nodes(), UNREACHED);
        self.progress.clear();
        self.progress
            .extend(task.thresholds().iter().map(|threshold| (*threshold, 0)));
        self.buckets.iter_mut().for_each(Vec::clear);
        for node in state.ones().chain([task.truth()]) {
            self.progress[node].0 = 0;
            self.buckets[0].push(node as u32);
        }
        let (mut cost, mut next) = (0, 0);
        while let Some(bucket) = self.buckets.get(cost) {
            let Some(node) = bucket.get(next).map(|node| *node as usize) else {
                (cost, next) = (cost + 1, 0);
                continue;
            };
            next += 1;
            self.costs[node] = cost as u32;
            if node == task.goal && cost > 1 {
                break;
            }
            self.pass_on(node, cost as u32);
        }
        self.costs[task.goal] != UNREACHED
    }

    fn pass_on(&mut self, node: Node, cost: u32) {
        let task = self.task;
        for reader in task.readers(node) {
            let (missing, sum) = &mut self.progress[reader];
            *missing = missing.wrapping_sub(1);
            let total = if task.is_and(reader) {
                *sum = (*sum + cost).min(MAX_COST);
                *sum
            } else if *missing == 0 {
                *sum = node as u32;
                (cost + u32::from(task.is_literal(reader))).min(MAX_COST)
            } else {
                continue;
            };
            if *missing == 0 {
                crate::ids::slot(&mut self.buckets, total as usize).push(reader as u32);
            }
        }
    }

    /// After `explore` has found the goal: the literals of a relaxed plan, each after those that its guard needs.
    pub fn plan(&mut self, plan: &mut Vec<Node>) {
        let task = self.task;
        plan.clear();
        self.marked.clear();
        let stack = &mut self.stack;
        stack.push((task.goal, false));
        while let Some((node, expanded)) = stack.pop() {
            if expanded {
                plan.push(node);
            } else if self.costs[node] > 0 && !self.marked.put(node) {
                stack.extend(task.is_literal(node).then_some((node, true)));
                if task.is_and(node) {
                    stack.extend(
                        task.inputs(node)
                            .filter(|input| self.costs[*input] > 0 && !self.marked.contains(*input))
                            .map(|input| (input, false)),
                    );
                } else {
                    stack.push((self.progress[node].1 as usize, false));
                }
            }
        }
    }

    /// After `explore`: whether the literal is false and its guard true.
    pub fn is_applicable(&self, literal: Node) -> bool {
        self.costs[literal] != 0 && self.costs[self.task.guard(literal)] == 0
    }

    /// After `explore` has not found the goal: all that can ever be true.
    pub fn reached(&self) -> State {
        let mut reached = State::with_capacity(self.task.literals());
        reached
            .extend((0..self.task.literals()).filter(|literal| self.costs[*literal] != UNREACHED));
        reached
    }
}
