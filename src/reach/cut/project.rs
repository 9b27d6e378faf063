//! Projection: a copy of the part of a task that a goal reads, with constants folded.
//!
//! The copy starts at the goal, and follows gates to their inputs and literals to their guards. The caller may declare
//! any node a constant; the copy stops there, and a gate that a constant decides becomes one too. A step that sets a
//! literal outside the copy makes nothing in it true, so a plan can do without all such steps.

use crate::reach::task::{
    GateKind, LiteralSpec, Node, Problem, State, Task, TaskBuilder, Wire, Wires,
};

/// The problem of reaching `goal`, with the nodes for which `constant` gives a value replaced by that.
pub fn project(
    task: &Task,
    start: &State,
    goal: Node,
    constant: impl Fn(Node) -> Option<bool>,
) -> Problem {
    Projection::new(task, constant).finish(start, GateKind::And, &[goal])
}

/// The problem of reaching the `and` or the `or` of `goals`.
pub fn project_part(task: &Task, start: &State, kind: GateKind, goals: &[Node]) -> Problem {
    Projection::new(task, |_| None).finish(start, kind, goals)
}

struct Projection<'a, F> {
    task: &'a Task,
    constant: F,
    builder: TaskBuilder,
    /// The copy of each old node that has one.
    wires: Vec<Option<Wire>>,
    /// The old literals, in their new order.
    kept: Vec<Node>,
}

impl<'a, F: Fn(Node) -> Option<bool>> Projection<'a, F> {
    fn new(task: &'a Task, constant: F) -> Self {
        Self {
            task,
            constant,
            builder: TaskBuilder::new(),
            wires: vec![None; task.nodes()],
            kept: Vec::new(),
        }
    }

    fn finish(mut self, start: &State, kind: GateKind, goals: &[Node]) -> Problem {
        let task = self.task;
        let goal = self.copy_gate(kind, goals.iter().copied());
        // Copying a guard can keep more literals, whose guards then follow.
        let mut guards = Vec::new();
        while let Some(&literal) = self.kept.get(guards.len()) {
            guards.push(self.copy(task.guard(literal)));
        }
        let mut renumbered = vec![None; task.literals()];
        let mut new_start = State::with_capacity(self.kept.len());
        for (new, &old) in self.kept.iter().enumerate() {
            renumbered[old] = Some(new);
            new_start.set(new, start.contains(old));
        }
        let literals = self
            .kept
            .iter()
            .zip(guards)
            .map(|(&old, guard)| LiteralSpec {
                origin: task.origin(old),
                opposite: task.opposite(old).and_then(|opposite| renumbered[opposite]),
                guard,
            });
        Problem {
            task: self.builder.finish(goal, literals),
            start: new_start,
        }
    }

    fn copy(&mut self, node: Node) -> Wire {
        if let Some(wire) = self.wires[node] {
            return wire;
        }
        let task = self.task;
        let wire = match (self.constant)(node) {
            Some(value) => Wire::constant(value),
            None if task.is_literal(node) => {
                self.kept.push(node);
                Wire::literal(self.kept.len() - 1)
            }
            None => self.copy_gate(task.gate_kind(node), task.inputs(node)),
        };
        self.wires[node] = Some(wire);
        wire
    }

    fn copy_gate(&mut self, kind: GateKind, inputs: impl Iterator<Item = Node> + Clone) -> Wire {
        let deciding = kind.deciding_value();
        // Looking first spares the literals of a gate that folds away. Those that slip through go in the next round.
        let is_deciding = |input| (self.constant)(input) == Some(deciding);
        if inputs.clone().any(is_deciding) {
            return Wire::constant(deciding);
        }
        let mut wires = Wires::new();
        for input in inputs {
            let wire = self.copy(input);
            if wire == Wire::constant(deciding) {
                return wire;
            }
            wires.push(wire);
        }
        self.builder.gate(kind, wires)
    }
}
