//! Goals whose parts share no fact. No request for one part changes anything that another part reads.

use super::project::project;
use crate::reach::task::{Node, Problem, Task};

/// Each part costs a pass over the task, so many are bundled here and split again later.
const MAX_PARTS: usize = 32;

pub struct Split {
    /// Whether the goal needs every part, as against any.
    pub and: bool,
    pub parts: Vec<Problem>,
}

pub fn split(Problem { task, start }: &Problem) -> Option<Split> {
    if task.is_literal(task.goal) {
        return None;
    }
    let and = task.is_and(task.goal);
    let mut operands = Vec::new();
    flatten(task, task.goal, and, &mut operands);
    let mut sets = DisjointSets((0..task.nodes()).collect());
    let mut seen = vec![false; task.nodes()];
    let mut stack = operands.clone();
    while let Some(node) = stack.pop() {
        let opposite = task.is_literal(node).then(|| task.opposite(node)).flatten();
        let is_constant = |other: &Node| !task.is_literal(*other) && task.inputs(*other).len() == 0;
        for other in task
            .inputs(node)
            .chain(opposite)
            .filter(|other| !is_constant(other))
        {
            sets.unite(node, other);
            if !std::mem::replace(&mut seen[other], true) {
                stack.push(other);
            }
        }
    }
    let mut components = crate::ids::IndexSet::default();
    let mut bundles = vec![Vec::new(); MAX_PARTS];
    for operand in operands {
        bundles[components.insert_full(sets.find(operand)).0 % MAX_PARTS].push(operand);
    }
    bundles.truncate(components.len());
    (bundles.len() > 1).then(|| {
        let mut parts: Vec<_> = bundles
            .iter()
            .map(|goals| project(task, start, goals, and, |_| None))
            .collect();
        parts.sort_by_key(|part| part.task.size());
        Split { and, parts }
    })
}

/// The problem of meeting the guard of a goal that is one literal, before that literal is set.
pub fn before_last_step(Problem { task, start }: &Problem) -> Problem {
    project(task, start, &[task.guard(task.goal)], true, |node| {
        (node == task.goal).then_some(false)
    })
}

fn flatten(task: &Task, node: Node, and: bool, operands: &mut Vec<Node>) {
    if task.is_literal(node) || task.is_and(node) != and {
        operands.push(node);
    } else {
        task.inputs(node)
            .for_each(|input| flatten(task, input, and, operands));
    }
}

struct DisjointSets(Vec<usize>);

impl DisjointSets {
    fn find(&mut self, mut node: usize) -> usize {
        while self.0[node] != node {
            self.0[node] = self.0[self.0[node]];
            node = self.0[node];
        }
        node
    }

    fn unite(&mut self, a: usize, b: usize) {
        let (a, b) = (self.find(a), self.find(b));
        self.0[a.max(b)] = a.min(b);
    }
}
