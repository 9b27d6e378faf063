//! A question as a planning task: literals that can be made true, under guards that are monotone circuits.
//!
//! A literal is a fact with a truth value. A task holds only the literals that its goal or some guard asks for, so
//! more true literals never hurt. Making a literal true makes its opposite false, if the task has that one.

use fixedbitset::FixedBitSet;
use smallvec::SmallVec;

/// Literals are numbered from zero. Gates follow, each after the gates that it reads.
pub type Node = usize;

/// The literals that are true.
pub type State = FixedBitSet;

/// A set of literals. Most are pairs.
pub type Cube = SmallVec<[Node; 2]>;

/// A list of nodes for each node, in one allocation.
#[derive(Clone, Debug, Default, PartialEq)]
struct Lists {
    ends: Vec<u32>,
    items: Vec<u32>,
}

impl Lists {
    fn get(&self, index: usize) -> &[u32] {
        &self.items[self.ends[index] as usize..self.ends[index + 1] as usize]
    }

    fn inverse(&self) -> Self {
        let mut ends = vec![0; self.ends.len()];
        self.items
            .iter()
            .for_each(|item| ends[*item as usize + 1] += 1);
        (1..ends.len()).for_each(|index| ends[index] += ends[index - 1]);
        let (mut next, mut items) = (ends.clone(), vec![0; self.items.len()]);
        for owner in 0..ends.len() - 1 {
            for item in self.get(owner) {
                items[next[*item as usize] as usize] = owner as u32;
                next[*item as usize] += 1;
            }
        }
        Self { ends, items }
    }
}

const NO_OPPOSITE: u32 = u32::MAX;

#[derive(Clone, Debug, Default)]
pub struct Task {
    /// Each literal's number in the ground task.
    origins: Vec<u32>,
    opposites: Vec<u32>,
    /// A literal's one input is its guard.
    inputs: Lists,
    readers: Lists,
    /// How many of its inputs make a node true: all for an `and`, else one.
    thresholds: Vec<u32>,
    pub goal: Node,
}

impl Task {
    pub fn literals(&self) -> usize {
        self.origins.len()
    }

    pub fn nodes(&self) -> usize {
        self.thresholds.len()
    }

    /// The cost of one pass over the task.
    pub fn size(&self) -> usize {
        self.nodes() + self.inputs.items.len()
    }

    pub fn is_literal(&self, node: Node) -> bool {
        node < self.literals()
    }

    /// The one gate that is true without input.
    pub fn truth(&self) -> Node {
        self.literals()
    }

    /// Whether a gate needs all of its inputs.
    pub fn is_and(&self, gate: Node) -> bool {
        self.thresholds[gate] != 1
    }

    pub fn origin(&self, literal: Node) -> Node {
        self.origins[literal] as usize
    }

    pub fn opposite(&self, literal: Node) -> Option<Node> {
        Some(self.opposites[literal])
            .filter(|other| *other != NO_OPPOSITE)
            .map(|other| other as usize)
    }

    pub fn guard(&self, literal: Node) -> Node {
        self.inputs.get(literal)[0] as usize
    }

    pub fn inputs(&self, node: Node) -> impl ExactSizeIterator<Item = Node> + Clone {
        self.inputs.get(node).iter().map(|input| *input as usize)
    }

    pub fn readers(&self, node: Node) -> impl Iterator<Item = Node> {
        self.readers.get(node).iter().map(|reader| *reader as usize)
    }

    pub fn thresholds(&self) -> &[u32] {
        &self.thresholds
    }

    /// Whether no request makes the literal true.
    pub fn is_unobtainable(&self, literal: Node) -> bool {
        let guard = self.guard(literal);
        !self.is_literal(guard) && !self.is_and(guard) && self.inputs(guard).len() == 0
    }

    pub fn holds(&self, node: Node, state: &State) -> bool {
        if self.is_literal(node) {
            state.contains(node)
        } else if self.is_and(node) {
            self.inputs(node).all(|input| self.holds(input, state))
        } else {
            self.inputs(node).any(|input| self.holds(input, state))
        }
    }

    pub fn apply(&self, literal: Node, state: &mut State) {
        state.insert(literal);
        if let Some(opposite) = self.opposite(literal) {
            state.remove(opposite);
        }
    }

    /// Literals that make a node true, given that `holds` is true of it. `rank` chooses between the inputs of an `or`.
    pub fn support(
        &self,
        node: Node,
        rank: &impl Fn(Node) -> Option<usize>,
        found: &mut impl FnMut(Node),
    ) {
        if self.is_literal(node) {
            found(node);
        } else if self.is_and(node) {
            self.inputs(node)
                .for_each(|input| self.support(input, rank, found));
        } else if let Some((_, best)) = self
            .inputs(node)
            .filter_map(|input| Some((rank(input)?, input)))
            .min()
        {
            self.support(best, rank, found);
        }
    }

    /// The literals that a node is a conjunction of, and whether it asks for nothing else.
    pub fn conjuncts(&self, node: Node) -> (Vec<Node>, bool) {
        if self.is_literal(node) {
            return (vec![node], true);
        }
        let (mut literals, mut pure) = (Vec::new(), self.is_and(node));
        for input in self.inputs(node).filter(|_| self.is_and(node)) {
            let (more, also_pure) = self.conjuncts(input);
            literals.extend(more);
            pure &= also_pure;
        }
        (literals, pure)
    }

    /// The nodes that come true if every literal that `may_set` allows is set as soon as its guard holds, and none is
    /// ever lost; and the literals that were set, in order.
    pub fn spread(
        &self,
        start: &State,
        may_set: impl Fn(Node) -> bool,
    ) -> (FixedBitSet, Vec<Node>) {
        let mut missing = self.thresholds.clone();
        let mut reached = start.clone();
        reached.grow(self.nodes());
        reached.insert(self.truth());
        let mut queue: Vec<Node> = reached.ones().collect();
        let (mut next, mut set) = (0, Vec::new());
        while let Some(&node) = queue.get(next) {
            next += 1;
            for reader in self.readers(node) {
                missing[reader] = missing[reader].wrapping_sub(1);
                if missing[reader] == 0
                    && (!self.is_literal(reader) || may_set(reader))
                    && !reached.put(reader)
                {
                    queue.push(reader);
                    set.extend(self.is_literal(reader).then_some(reader));
                }
            }
        }
        (reached, set)
    }
}

/// A node of a task that is being built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Wire(u32);

impl Wire {
    const GATE: u32 = 1 << 31;
    pub const TRUE: Self = Self(Self::GATE);
    pub const FALSE: Self = Self(Self::GATE + 1);

    pub fn constant(value: bool) -> Self {
        if value { Self::TRUE } else { Self::FALSE }
    }

    pub fn literal(index: usize) -> Self {
        Self(index as u32)
    }
}

pub type Wires = SmallVec<[Wire; 8]>;

pub struct Builder {
    ends: Vec<u32>,
    inputs: Vec<Wire>,
    thresholds: Vec<u32>,
}

impl Builder {
    pub fn new() -> Self {
        Self {
            ends: vec![0, 0, 0],
            inputs: Vec::new(),
            thresholds: vec![0, 1],
        }
    }

    pub fn size(&self) -> usize {
        self.thresholds.len() + self.inputs.len()
    }

    /// The `and` or the `or` of the wires, with constants folded.
    pub fn gate(&mut self, and: bool, mut wires: Wires) -> Wire {
        if wires.contains(&Wire::constant(!and)) {
            return Wire::constant(!and);
        }
        wires.retain(|wire| *wire != Wire::constant(and));
        wires.sort_unstable();
        wires.dedup();
        match wires[..] {
            [] => Wire::constant(and),
            [only] => only,
            _ => {
                self.thresholds
                    .push(if and { wires.len() as u32 } else { 1 });
                self.inputs.extend_from_slice(&wires);
                self.ends.push(self.inputs.len() as u32);
                Wire(Wire::GATE + self.thresholds.len() as u32 - 1)
            }
        }
    }

    /// `literals` gives each literal's origin, opposite and guard.
    pub fn finish(
        self,
        goal: Wire,
        literals: impl ExactSizeIterator<Item = (Node, Option<Node>, Wire)>,
    ) -> Task {
        let count = literals.len() as u32;
        let node = |wire: Wire| {
            if wire.0 >= Wire::GATE {
                wire.0 - Wire::GATE + count
            } else {
                wire.0
            }
        };
        let mut task = Task {
            goal: node(goal) as usize,
            ..Task::default()
        };
        for (origin, opposite, guard) in literals {
            task.origins.push(origin as u32);
            task.opposites
                .push(opposite.map_or(NO_OPPOSITE, |other| other as u32));
            task.inputs.items.push(node(guard));
        }
        task.inputs.items.extend(self.inputs.into_iter().map(node));
        task.inputs.ends = (0..count)
            .chain(self.ends.into_iter().map(|end| end + count))
            .collect();
        task.thresholds = std::iter::repeat_n(1, count as usize)
            .chain(self.thresholds)
            .collect();
        task.readers = task.inputs.inverse();
        task
    }
}

/// A task and the state that it starts in.
#[derive(Clone, Debug)]
pub struct Problem {
    pub task: Task,
    pub start: State,
}

/// Why a problem has no plan: a set of states that holds the start, is closed under the guards, and misses the goal.
#[derive(Debug, Default)]
pub struct Closure {
    /// Sets of literals that are never true together.
    pub nogoods: Vec<Cube>,
    /// Where the first literal is true, so is the second.
    pub implications: Vec<(Node, Node)>,
    /// If there are any, the true literals of each state lie within one of these.
    pub cases: Vec<State>,
}

pub enum Finding {
    Plan(Vec<Node>),
    Closed(Closure),
}

impl Finding {
    pub fn nogoods(nogoods: Vec<Cube>) -> Self {
        Self::Closed(Closure {
            nogoods,
            ..Closure::default()
        })
    }
}
