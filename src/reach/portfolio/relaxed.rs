//! The search's sense of direction: plans in a world where no literal is ever lost (Hoffmann and Nebel's FF heuristic).
//!
//! In that *relaxed* world a step never hurts, so one pass finds all that can come true. The pass gives each node a
//! cost: zero if it is true now, the sum of its inputs for an `and`, the cheapest input for an `or`, and one more than
//! its guard for a literal. Following the cheapest inputs back from the goal gives a *relaxed plan*. Its length is the
//! estimate of the distance to the goal, and its steps are the ones to try first.
//!
//! The estimate may be wrong either way, which costs only time. One thing is exact: what the relaxed world cannot
//! reach, the real one cannot either.

use crate::ids::slot;
use crate::reach::task::{Node, State, Task};

/// The cost of a node that has not come true. It is only ever compared.
const UNREACHED: u32 = u32::MAX;
/// Costs stop growing here, which bounds the bucket queue, and keeps their sums from overflowing.
const MAX_COST: u32 = 500;

/// How far a node is from coming true.
#[derive(Clone, Copy)]
struct InputTally {
    /// The inputs that it still needs. It wraps around once the node is true, and so is zero only once.
    missing: u32,
    /// For an `and`, the sum of the costs of the inputs that came. For any other node, the input that came first.
    sum_or_first: u32,
}

/// Work left in the depth-first walk that collects a relaxed plan.
enum WalkItem {
    Visit(Node),
    /// All that the literal's guard needs is in the plan by now.
    Append(Node),
}

/// The relaxed world of one task. Its buffers serve one state after another.
pub struct Relaxed<'a> {
    task: &'a Task,
    costs: Vec<u32>,
    tallies: Vec<InputTally>,
    /// For each cost, the nodes that have come true at it.
    buckets: Vec<Vec<u32>>,
    visited: State,
    stack: Vec<WalkItem>,
}

impl<'a> Relaxed<'a> {
    pub fn new(task: &'a Task) -> Self {
        Self {
            task,
            costs: Vec::new(),
            tallies: Vec::new(),
            buckets: vec![Vec::new(); 2],
            visited: State::with_capacity(task.nodes()),
            stack: Vec::new(),
        }
    }

    /// Works out the nodes' costs from the state, the cheapest first, and tells whether the goal has one.
    pub fn explore(&mut self, state: &State) -> bool {
        let task = self.task;
        self.reset(state);
        let mut cost = 0;
        let mut next = 0;
        while let Some(bucket) = self.buckets.get(cost) {
            let Some(&node) = bucket.get(next) else {
                cost += 1;
                next = 0;
                continue;
            };
            let node = node as usize;
            next += 1;
            self.costs[node] = cost as u32;
            // What costs more than the goal is in no relaxed plan for it.
            if node == task.goal && cost > 1 {
                break;
            }
            self.pass_on(node, cost as u32);
        }
        self.costs[task.goal] != UNREACHED
    }

    /// Forgets the last state, and queues what is true in this one.
    fn reset(&mut self, state: &State) {
        let task = self.task;
        self.costs.clear();
        self.costs.resize(task.nodes(), UNREACHED);
        self.tallies.clear();
        self.tallies
            .extend(task.thresholds().iter().map(|&missing| InputTally {
                missing,
                sum_or_first: 0,
            }));
        for bucket in &mut self.buckets {
            bucket.clear();
        }
        for node in state.ones().chain([task.truth()]) {
            self.tallies[node].missing = 0;
            self.buckets[0].push(node as u32);
        }
    }

    /// Tells the node's readers that it has come true, and queues those that now do too.
    fn pass_on(&mut self, node: Node, cost: u32) {
        let task = self.task;
        for reader in task.readers(node) {
            let tally = &mut self.tallies[reader];
            tally.missing = tally.missing.wrapping_sub(1);
            let reader_cost = if task.is_and(reader) {
                tally.sum_or_first = (tally.sum_or_first + cost).min(MAX_COST);
                tally.sum_or_first
            } else if tally.missing == 0 {
                tally.sum_or_first = node as u32;
                let own_step = u32::from(task.is_literal(reader));
                (cost + own_step).min(MAX_COST)
            } else {
                continue;
            };
            if tally.missing == 0 {
                slot(&mut self.buckets, reader_cost as usize).push(reader as u32);
            }
        }
    }

    /// After `explore` has found the goal: the literals of a relaxed plan, each after those that its guard needs.
    pub fn plan(&mut self, plan: &mut Vec<Node>) {
        plan.clear();
        self.visited.clear();
        self.stack.push(WalkItem::Visit(self.task.goal));
        while let Some(item) = self.stack.pop() {
            match item {
                WalkItem::Visit(node) => self.visit(node),
                WalkItem::Append(literal) => plan.push(literal),
            }
        }
    }

    fn visit(&mut self, node: Node) {
        let task = self.task;
        if self.costs[node] == 0 || self.visited.put(node) {
            return;
        }
        if task.is_literal(node) {
            self.stack.push(WalkItem::Append(node));
        }
        if task.is_and(node) {
            for input in task.inputs(node) {
                if self.costs[input] > 0 && !self.visited.contains(input) {
                    self.stack.push(WalkItem::Visit(input));
                }
            }
        } else {
            let cheapest = self.tallies[node].sum_or_first as usize;
            self.stack.push(WalkItem::Visit(cheapest));
        }
    }

    /// After `explore`: whether the literal is false and its guard true.
    pub fn is_applicable(&self, literal: Node) -> bool {
        self.costs[literal] != 0 && self.costs[self.task.guard(literal)] == 0
    }

    /// After `explore` has not found the goal: all that can ever be true.
    pub fn reached(&self) -> State {
        self.task
            .literals_where(|literal| self.costs[literal] != UNREACHED)
    }
}
