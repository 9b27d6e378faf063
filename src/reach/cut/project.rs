//! A copy of the part of a task that a goal reads, with constants folded.

use crate::reach::task::{Builder, Node, Problem, State, Task, Wire, Wires};

struct Projection<'a, F> {
    task: &'a Task,
    constant: F,
    builder: Builder,
    wires: Vec<Option<Wire>>,
    /// The old literals, in their new order.
    kept: Vec<Node>,
}

/// The new goal is the `and`, or else the `or`, of `goals`.
pub fn project(
    task: &Task,
    start: &State,
    goals: &[Node],
    and: bool,
    constant: impl Fn(Node) -> Option<bool>,
) -> Problem {
    let mut projection = Projection {
        task,
        constant,
        builder: Builder::new(),
        wires: vec![None; task.nodes()],
        kept: Vec::new(),
    };
    let goal = projection.gate(and, goals.iter().copied());
    let mut guards = Vec::new();
    while let Some(&literal) = projection.kept.get(guards.len()) {
        guards.push(projection.wire(task.guard(literal)));
    }
    let Projection { builder, kept, .. } = projection;
    let mut renumbered = vec![None; task.literals()];
    let mut new_start = State::with_capacity(kept.len());
    for (new, old) in kept.iter().enumerate() {
        renumbered[*old] = Some(new);
        new_start.set(new, start.contains(*old));
    }
    let literals = kept.iter().zip(guards).map(|(old, guard)| {
        (
            task.origin(*old),
            task.opposite(*old)
                .and_then(|opposite| renumbered[opposite]),
            guard,
        )
    });
    Problem {
        task: builder.finish(goal, literals),
        start: new_start,
    }
}

impl<F: Fn(Node) -> Option<bool>> Projection<'_, F> {
    fn wire(&mut self, node: Node) -> Wire {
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
            None => self.gate(task.is_and(node), task.inputs(node)),
        };
        self.wires[node] = Some(wire);
        wire
    }

    fn gate(&mut self, and: bool, inputs: impl Iterator<Item = Node> + Clone) -> Wire {
        // Looking first spares the literals of a gate that folds away. Those that slip through go in the next round.
        if inputs
            .clone()
            .any(|input| (self.constant)(input) == Some(!and))
        {
            return Wire::constant(!and);
        }
        let mut wires = Wires::new();
        for input in inputs {
            match self.wire(input) {
                wire if wire == Wire::constant(!and) => return wire,
                wire => wires.push(wire),
            }
        }
        self.builder.gate(and, wires)
    }
}
