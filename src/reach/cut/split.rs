//! Goals whose parts share no fact. No request for one part changes anything that another part reads.
//!
//! So the plans for the parts of an `and` can be played one after the other, and an `or` is out of reach if each of its
//! parts is. The states to search are then the sum of those of the parts, and no longer their product.

use super::project::{project, project_part};
use crate::ids::IndexSet;
use crate::reach::task::{GateKind, Node, Problem, Task};

/// Each part costs a pass over the task, so many are bundled here and split again later.
const MAX_PARTS: usize = 32;

/// Independent problems that together make up one.
pub struct Split {
    /// Whether the goal needs every part, or any.
    pub kind: GateKind,
    /// The smallest first.
    pub parts: Vec<Problem>,
}

/// `None` if the goal is all of one piece.
pub fn split(Problem { task, start }: &Problem) -> Option<Split> {
    if task.is_literal(task.goal) {
        return None;
    }
    let kind = task.gate_kind(task.goal);
    let mut operands = Vec::new();
    collect_operands(task, task.goal, kind, &mut operands);

    let mut sets = connected_nodes(task, &operands);
    let mut components = IndexSet::default();
    let mut bundles = vec![Vec::new(); MAX_PARTS];
    for operand in operands {
        let (component, _) = components.insert_full(sets.find(operand));
        bundles[component % MAX_PARTS].push(operand);
    }
    bundles.truncate(components.len());
    if bundles.len() < 2 {
        return None;
    }
    let mut parts: Vec<_> = bundles
        .iter()
        .map(|goals| project_part(task, start, kind, goals))
        .collect();
    parts.sort_by_key(|part| part.task.size());
    Some(Split { kind, parts })
}

/// The problem of meeting the guard of a goal that is one literal, before that literal is set.
pub fn before_last_step(Problem { task, start }: &Problem) -> Problem {
    project(task, start, task.guard(task.goal), |node| {
        (node == task.goal).then_some(false)
    })
}

/// The inputs of a gate, and in place of one that is a gate of the same kind, its inputs.
fn collect_operands(task: &Task, node: Node, kind: GateKind, operands: &mut Vec<Node>) {
    if task.is_literal(node) || task.gate_kind(node) != kind {
        operands.push(node);
        return;
    }
    for input in task.inputs(node) {
        collect_operands(task, input, kind, operands);
    }
}

/// Joins each node below the roots with its inputs, and each literal with its opposite. Constants join nothing.
fn connected_nodes(task: &Task, roots: &[Node]) -> DisjointSets {
    let mut sets = DisjointSets::new(task.nodes());
    let mut seen = vec![false; task.nodes()];
    let mut stack = roots.to_vec();
    while let Some(node) = stack.pop() {
        let opposite = if task.is_literal(node) {
            task.opposite(node)
        } else {
            None
        };
        for neighbour in task.inputs(node).chain(opposite) {
            if task.is_constant(neighbour) {
                continue;
            }
            sets.unite(node, neighbour);
            if !seen[neighbour] {
                seen[neighbour] = true;
                stack.push(neighbour);
            }
        }
    }
    sets
}

/// Union-find: each set is a tree, named by its root.
struct DisjointSets {
    parents: Vec<Node>,
}

impl DisjointSets {
    fn new(count: usize) -> Self {
        Self {
            parents: (0..count).collect(),
        }
    }

    fn find(&mut self, mut node: Node) -> Node {
        while self.parents[node] != node {
            // Halving the path on the way keeps the trees flat.
            let grandparent = self.parents[self.parents[node]];
            self.parents[node] = grandparent;
            node = grandparent;
        }
        node
    }

    fn unite(&mut self, one: Node, other: Node) {
        let one = self.find(one);
        let other = self.find(other);
        self.parents[one.max(other)] = one.min(other);
    }
}
