//! Builds a task gate by gate, while the number of its literals is still unknown.

use smallvec::SmallVec;

use super::graph::{GateKind, NO_OPPOSITE, Node, Task};

/// A node of a task that is being built. The top bit tells a gate from a literal, and the rest is its index among those.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Wire(u32);

impl Wire {
    const GATE: u32 = 1 << 31;
    pub const TRUE: Self = Self::gate(0);
    pub const FALSE: Self = Self::gate(1);

    pub fn constant(value: bool) -> Self {
        if value { Self::TRUE } else { Self::FALSE }
    }

    /// The literal at this index of the list that [`TaskBuilder::finish`] will get.
    pub fn literal(index: usize) -> Self {
        Self(index as u32)
    }

    const fn gate(index: usize) -> Self {
        Self(Self::GATE | index as u32)
    }

    /// Its number in a task with this many literals.
    fn node(self, literal_count: u32) -> u32 {
        match self.0.checked_sub(Self::GATE) {
            Some(gate) => literal_count + gate,
            None => self.0,
        }
    }
}

impl Task {
    /// The node that a wire of this task's builder has become.
    pub fn node_of(&self, wire: Wire) -> Node {
        wire.node(self.literals() as u32) as Node
    }
}

/// The inputs of one gate.
pub type Wires = SmallVec<[Wire; 8]>;

/// One literal of a task that is being built.
pub struct LiteralSpec {
    /// Its number in the ground task.
    pub origin: Node,
    pub opposite: Option<Node>,
    pub guard: Wire,
}

/// The gates of a task so far.
pub struct TaskBuilder {
    /// Gate `n` reads `inputs[ends[n]..ends[n + 1]]`.
    ends: Vec<u32>,
    inputs: Vec<Wire>,
    thresholds: Vec<u32>,
}

impl TaskBuilder {
    /// It starts with the two constants.
    pub fn new() -> Self {
        Self {
            ends: vec![0, 0, 0],
            inputs: Vec::new(),
            thresholds: vec![0, 1],
        }
    }

    /// The number of gates and inputs.
    pub fn size(&self) -> usize {
        self.thresholds.len() + self.inputs.len()
    }

    /// The `and` or the `or` of the wires, with constants folded.
    pub fn gate(&mut self, kind: GateKind, mut wires: Wires) -> Wire {
        let deciding = Wire::constant(kind.deciding_value());
        let neutral = Wire::constant(!kind.deciding_value());
        if wires.contains(&deciding) {
            return deciding;
        }
        wires.retain(|wire| *wire != neutral);
        wires.sort_unstable();
        wires.dedup();
        match wires[..] {
            [] => neutral,
            [only] => only,
            _ => {
                let gate = Wire::gate(self.thresholds.len());
                self.thresholds.push(match kind {
                    GateKind::And => wires.len() as u32,
                    GateKind::Or => 1,
                });
                self.inputs.extend_from_slice(&wires);
                self.ends.push(self.inputs.len() as u32);
                gate
            }
        }
    }

    /// Puts the literals before the gates, and turns every wire into a node.
    pub fn finish(self, goal: Wire, literals: impl ExactSizeIterator<Item = LiteralSpec>) -> Task {
        let literal_count = literals.len() as u32;
        let mut task = Task {
            goal: goal.node(literal_count) as usize,
            ..Task::default()
        };
        for literal in literals {
            let opposite = literal.opposite.map_or(NO_OPPOSITE, |other| other as u32);
            task.origins.push(literal.origin as u32);
            task.opposites.push(opposite);
            task.inputs.items.push(literal.guard.node(literal_count));
        }
        let gate_inputs = self.inputs.into_iter().map(|wire| wire.node(literal_count));
        task.inputs.items.extend(gate_inputs);

        // Each literal has one input, and those come first.
        let gate_ends = self.ends.into_iter().map(|end| end + literal_count);
        task.inputs.ends = (0..literal_count).chain(gate_ends).collect();
        let literal_thresholds = std::iter::repeat_n(1, literal_count as usize);
        task.thresholds = literal_thresholds.chain(self.thresholds).collect();
        task.readers = task.inputs.inverse();
        task
    }
}
