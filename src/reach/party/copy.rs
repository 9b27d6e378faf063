//! Copies of the part of a task that some nodes read, at a cost that follows the size of the copy.

use crate::ids::{HashMap, IndexSet};
use crate::reach::task::{LiteralSpec, Node, Task, TaskBuilder, Wire, Wires};

/// The part of `task` that the roots read, and the roots' nodes in it. Where `constant` gives a value, the copy stops.
pub fn copy_part(
    task: &Task,
    roots: &[Node],
    constant: impl Fn(Node) -> Option<bool>,
) -> (Task, Vec<Node>) {
    let mut copier = Copier {
        task,
        constant,
        builder: TaskBuilder::new(),
        gates: HashMap::default(),
        literals: IndexSet::default(),
    };
    let root_wires: Vec<Wire> = roots.iter().map(|root| copier.copy(*root)).collect();
    // Copying a guard can keep more literals, whose guards then follow.
    let mut guards = Vec::new();
    while let Some(&literal) = copier.literals.get_index(guards.len()) {
        guards.push(copier.copy(task.guard(literal)));
    }
    let kept = copier.literals;
    let specs = kept.iter().zip(guards).map(|(&old, guard)| LiteralSpec {
        origin: task.origin(old),
        opposite: task
            .opposite(old)
            .and_then(|other| kept.get_index_of(&other)),
        guard,
    });
    let copy = copier.builder.finish(Wire::FALSE, specs);
    let roots = root_wires.into_iter().map(|wire| copy.node_of(wire));
    let roots = roots.collect();
    (copy, roots)
}

struct Copier<'a, F> {
    task: &'a Task,
    constant: F,
    builder: TaskBuilder,
    gates: HashMap<Node, Wire>,
    /// The old literals, in their new order.
    literals: IndexSet<Node>,
}

impl<F: Fn(Node) -> Option<bool>> Copier<'_, F> {
    fn copy(&mut self, node: Node) -> Wire {
        let task = self.task;
        if let Some(value) = (self.constant)(node) {
            return Wire::constant(value);
        }
        if task.is_literal(node) {
            let (index, _) = self.literals.insert_full(node);
            return Wire::literal(index);
        }
        if let Some(&wire) = self.gates.get(&node) {
            return wire;
        }
        let inputs: Wires = task.inputs(node).map(|input| self.copy(input)).collect();
        let wire = self.builder.gate(task.gate_kind(node), inputs);
        self.gates.insert(node, wire);
        wire
    }
}

/// The value of every node that the literals' values decide.
pub fn constants(task: &Task, of_literal: impl Fn(Node) -> Option<bool>) -> Vec<Option<bool>> {
    let mut values: Vec<Option<bool>> = (0..task.literals()).map(of_literal).collect();
    // Each gate comes after those that it reads.
    for gate in task.literals()..task.nodes() {
        let deciding = task.gate_kind(gate).deciding_value();
        let mut value = Some(!deciding);
        for input in task.inputs(gate) {
            match values[input] {
                Some(known) if known == deciding => {
                    value = Some(deciding);
                    break;
                }
                Some(_) => {}
                None => value = None,
            }
        }
        values.push(value);
    }
    values
}
