//! From closures of small problems to a proof about the whole policy.
//!
//! A problem's guards are the ground ones with impossible literals made false. So the proof must also say that those
//! stay false, and why. It names as few as it can, since each one narrows the set of users that it covers.

use fixedbitset::FixedBitSet;

use super::ground::{Atom, Ground};
use crate::ids::IndexSet;
use crate::reach::proof::{Envelope, Proof};
use crate::reach::task::{Closure, Node, State, Task};
use crate::state::Flip;

/// How many guards deep the cost of a reason is estimated.
const LOOKAHEAD: usize = 3;

/// The closures of the problems that together rule out the goal.
pub struct Lift<'a> {
    ground: &'a Ground,
    possible: &'a FixedBitSet,
    proof: Proof,
    /// Ground nodes whose folded form the closures rely on.
    relied_on: Vec<Node>,
    /// The literals that no closed problem reads, and that may therefore be taken as true.
    free: State,
}

impl<'a> Lift<'a> {
    pub fn new(ground: &'a Ground, possible: &'a FixedBitSet) -> Self {
        let mut free = State::with_capacity(ground.task.literals());
        free.extend(
            possible
                .ones()
                .take_while(|node| ground.task.is_literal(*node)),
        );
        Self {
            ground,
            possible,
            proof: Proof::default(),
            relied_on: vec![ground.task.goal],
            free,
        }
    }

    pub fn add(
        &mut self,
        task: &Task,
        Closure {
            nogoods,
            implications,
            cases,
        }: Closure,
    ) {
        let ground = self.ground;
        let flip = |literal: Node| ground.flip(task.origin(literal));
        let mut mentioned = State::with_capacity(task.literals());
        for nogood in nogoods {
            mentioned.extend(nogood.iter().copied());
            let flips: smallvec::SmallVec<_> = nogood.into_iter().filter_map(flip).collect();
            match flips[..] {
                [only] => self.proof.never.push(only),
                _ => self.proof.nogoods.push(flips),
            }
        }
        for (premise, consequence) in implications {
            mentioned.insert(premise);
            self.proof.nogoods.push(
                flip(premise)
                    .into_iter()
                    .chain(flip(consequence).map(Flip::opposite))
                    .collect(),
            );
        }
        if !cases.is_empty() {
            mentioned.insert_range(..);
            self.proof.envelopes.push(Envelope {
                flips: (0..task.literals()).filter_map(flip).collect(),
                cases,
            });
        }
        (0..task.literals()).for_each(|literal| self.free.remove(task.origin(literal)));
        self.relied_on.extend(
            mentioned
                .ones()
                .map(|literal| ground.task.guard(task.origin(literal))),
        );
    }

    pub fn finish(mut self) -> Proof {
        let task = &self.ground.task;
        let costs = self.costs();
        let granted = task.spread(&self.free, |_| false).0;
        let mut seen = FixedBitSet::with_capacity(task.nodes());
        let mut strays = IndexSet::default();
        while let Some(node) = self.relied_on.pop() {
            if seen.put(node) {
                continue;
            }
            if self.possible.contains(node) {
                if !task.is_literal(node) && !granted.contains(node) {
                    self.relied_on.extend(task.inputs(node));
                }
            } else if task.is_literal(node) {
                match self.ground.atoms[node] {
                    Atom::Flip(flip) => self.proof.never.push(flip),
                    Atom::Stray(value) => drop(strays.insert(value)),
                }
                self.relied_on.push(task.guard(node));
            } else if task.is_and(node) {
                let reasons = task
                    .inputs(node)
                    .filter(|input| !self.possible.contains(*input));
                // A reason about a group is the same for every user, so it costs the proof none of them.
                let is_shared = |input: Node| {
                    task.is_literal(input)
                        && self
                            .ground
                            .flip(input)
                            .is_none_or(|x| x.subject().is_some())
                };
                let best = reasons.min_by_key(|input| {
                    (!seen.contains(*input), !is_shared(*input), costs[*input])
                });
                self.relied_on.extend(best);
            } else {
                self.relied_on.extend(task.inputs(node));
            }
        }
        while let Some(bound) = strays
            .get_index(self.proof.frames.len())
            .and_then(|value| self.ground.bounds.get(value))
        {
            self.proof.frames.push(bound.frame.clone());
            strays.extend(bound.rests_on.iter().copied());
        }
        self.proof.never.sort_unstable();
        self.proof.never.dedup();
        self.proof
    }

    /// For each impossible node, roughly how many literals it takes to keep it false.
    fn costs(&self) -> Vec<u32> {
        let task = &self.ground.task;
        let impossible: Vec<Node> = self.possible.zeroes().collect();
        let mut costs = vec![u32::MAX; task.nodes()];
        impossible.iter().for_each(|node| costs[*node] = 0);
        for &node in std::iter::repeat_n(&impossible, LOOKAHEAD).flatten() {
            let inputs = task.inputs(node).map(|input| costs[input]);
            costs[node] = match (task.is_literal(node), task.is_and(node)) {
                (false, true) => inputs.min().unwrap_or(0),
                (literal, _) => inputs.fold(u32::from(literal), u32::saturating_add),
            };
        }
        costs
    }
}
