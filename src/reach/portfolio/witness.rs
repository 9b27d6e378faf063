//! A quick "yes" for PDR's queries. Most are satisfiable, and the SAT solver would assign every variable to say so.
//!
//! Guards only ask for literals and frames only forbid sets of them, so a greedy choice often finds a predecessor. It
//! is a true one in any case; that it might lie outside the frame costs PDR time, and never its soundness.

use crate::reach::task::{Cube, Node, State, Task};

/// The level of a cube that every frame forbids. It is only ever compared.
pub const EVERY_LEVEL: usize = usize::MAX;

#[derive(Clone)]
struct ForbiddenCube {
    /// The highest frame that forbids it.
    level: usize,
    cube: Cube,
}

/// Finds predecessors greedily. It keeps its own copy of the frames, indexed by literal.
pub struct Witness<'a> {
    task: &'a Task,
    start: &'a State,
    /// For each literal, the forbidden cubes that have it. Those of [`EVERY_LEVEL`] come first.
    forbidden: Vec<Vec<ForbiddenCube>>,
    /// The frame of the query in hand.
    frame: usize,
    chosen: State,
    /// The chosen literals in order, so that a choice can be taken back.
    trail: Vec<Node>,
}

impl<'a> Witness<'a> {
    pub fn new(task: &'a Task, start: &'a State) -> Self {
        Self {
            task,
            start,
            forbidden: vec![Vec::new(); task.literals()],
            frame: 0,
            chosen: State::with_capacity(task.literals()),
            trail: Vec::new(),
        }
    }

    /// Notes that the frames up to `level` forbid the cube.
    pub fn forbid(&mut self, cube: &Cube, level: usize) {
        for &literal in cube {
            let known = &mut self.forbidden[literal];
            let mut learned = known
                .iter_mut()
                .rev()
                .take_while(|old| old.level != EVERY_LEVEL);
            match learned.find(|old| old.cube == *cube) {
                Some(old) => old.level = old.level.max(level),
                None => known.push(ForbiddenCube {
                    level,
                    cube: cube.clone(),
                }),
            }
        }
    }

    /// A cube that no cube of the frame forbids, and that enters `cube` by setting `step`. `None` proves nothing.
    pub fn predecessor(&mut self, cube: &[Node], step: Node, frame: usize) -> Option<Cube> {
        self.frame = frame;
        self.undo_to(0);
        // Before the step, the rest of the cube is true, and so is the step's opposite.
        let rest = cube.iter().copied().filter(|literal| *literal != step);
        let opposite = self.task.opposite(step);
        for literal in rest.clone().chain(opposite) {
            if !self.choose(literal) {
                return None;
            }
        }
        let given = self.trail.len();
        if !self.meet(self.task.guard(step), step) {
            return None;
        }

        let mut predecessor: Cube = rest.collect();
        // A smaller cube stands for more states, so the opposite stays only if the guard needs it.
        if let Some(opposite) = opposite {
            self.chosen.remove(opposite);
            if !self.task.allows(step, &self.chosen) {
                predecessor.push(opposite);
            }
        }
        predecessor.extend_from_slice(&self.trail[given..]);
        predecessor.sort_unstable();
        predecessor.dedup();
        Some(predecessor)
    }

    fn undo_to(&mut self, length: usize) {
        for literal in self.trail.drain(length..) {
            self.chosen.remove(literal);
        }
    }

    /// Chooses the literal, and tells whether the frame allows it beside the others.
    fn choose(&mut self, literal: Node) -> bool {
        if self.chosen.put(literal) {
            return true;
        }
        self.trail.push(literal);
        // Frame zero has only what is true at the start.
        if self.frame == 0 && !self.start.contains(literal) {
            return false;
        }
        if let Some(opposite) = self.task.opposite(literal)
            && self.chosen.contains(opposite)
        {
            return false;
        }
        !self.forbidden[literal]
            .iter()
            .any(|forbidden| self.rules_out_choice(forbidden))
    }

    fn rules_out_choice(&self, forbidden: &ForbiddenCube) -> bool {
        forbidden.level >= self.frame
            && forbidden
                .cube
                .iter()
                .all(|literal| self.chosen.contains(*literal))
    }

    /// Chooses literals, other than `step`, that make the node true. After a failure the caller undoes them.
    fn meet(&mut self, node: Node, step: Node) -> bool {
        let task = self.task;
        if task.is_literal(node) {
            return node != step && self.choose(node);
        }
        if task.is_and(node) {
            return task.inputs(node).all(|input| self.meet(input, step));
        }
        if task.holds(node, &self.chosen) {
            return true;
        }
        // An input that holds at the start leads back there soonest, so those are tried first.
        let start = self.start;
        let true_at_start = task.inputs(node).filter(|input| task.holds(*input, start));
        let length = self.trail.len();
        true_at_start.chain(task.inputs(node)).any(|input| {
            self.undo_to(length);
            self.meet(input, step)
        })
    }
}
