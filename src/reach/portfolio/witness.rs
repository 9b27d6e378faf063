//! A quick "yes" for PDR's queries. Most are satisfiable, and the SAT solver would assign every variable to say so.
//!
//! Guards only ask for literals and frames only forbid sets of them, so a greedy choice often finds a predecessor. It
//! is a true one in any case; that it might lie outside the frame costs PDR time, and never its soundness.

use crate::reach::task::{Cube, Node, State, Task};

pub struct Witness<'a> {
    task: &'a Task,
    start: &'a State,
    /// For each literal, the forbidden cubes that have it, each with the highest frame that forbids it.
    forbidden: Vec<Vec<(usize, Cube)>>,
    frame: usize,
    chosen: State,
    trail: Vec<Node>,
}

impl<'a> Witness<'a> {
    pub fn new(task: &'a Task, start: &'a State) -> Self {
        let (forbidden, chosen) = (
            vec![Vec::new(); task.literals()],
            State::with_capacity(task.literals()),
        );
        Self {
            task,
            start,
            forbidden,
            frame: 0,
            chosen,
            trail: Vec::new(),
        }
    }

    pub fn forbid(&mut self, cube: &Cube, level: usize) {
        for literal in cube {
            let known = &mut self.forbidden[*literal];
            match known
                .iter_mut()
                .rev()
                .take_while(|(old, _)| *old < usize::MAX)
                .find(|(_, other)| other == cube)
            {
                Some((old, _)) => *old = level.max(*old),
                None => known.push((level, cube.clone())),
            }
        }
    }

    /// A cube that no cube of the frame forbids, and that enters `cube` by setting `step`.
    pub fn predecessor(&mut self, cube: &[Node], step: Node, frame: usize) -> Option<Cube> {
        self.frame = frame;
        self.undo(0);
        let rest = || cube.iter().copied().filter(|literal| *literal != step);
        let found = rest()
            .chain(self.task.opposite(step))
            .all(|literal| self.choose(literal));
        let given = self.trail.len();

        if !found || !self.meet(self.task.guard(step), step) {
            return None;
        }
        let asked_for = self.task.opposite(step).filter(|opposite| {
            self.chosen.remove(*opposite);
            !self.task.holds(self.task.guard(step), &self.chosen)
        });
        let mut predecessor: Cube = rest()
            .chain(asked_for)
            .chain(self.trail[given..].iter().copied())
            .collect();
        predecessor.sort_unstable();
        predecessor.dedup();
        Some(predecessor)
    }

    fn undo(&mut self, length: usize) {
        self.trail
            .drain(length..)
            .for_each(|literal| self.chosen.remove(literal));
    }

    fn choose(&mut self, literal: Node) -> bool {
        if self.chosen.put(literal) {
            return true;
        }
        self.trail.push(literal);
        let is_complete = |(level, cube): &(usize, Cube)| {
            *level >= self.frame && cube.iter().all(|x| self.chosen.contains(*x))
        };
        (self.frame > 0 || self.start.contains(literal))
            && self
                .task
                .opposite(literal)
                .is_none_or(|opposite| !self.chosen.contains(opposite))
            && !self.forbidden[literal].iter().any(is_complete)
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
        let (start, length) = (self.start, self.trail.len());
        let near_the_start = task.inputs(node).filter(|input| task.holds(*input, start));
        near_the_start.chain(task.inputs(node)).any(|input| {
            self.undo(length);
            self.meet(input, step)
        })
    }
}
