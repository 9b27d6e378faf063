//! Lifting: from closures of small problems to a proof about the whole policy.
//!
//! A problem's guards are the ground ones with impossible literals made false. So its closure is closed under the whole
//! policy only while those stay false, and the proof must say that too. Starting from the goal, and from the guards of
//! the literals that the closures mention, each impossible node gets a reason:
//!
//! - an `or` is false because all of its inputs are;
//! - an `and` is false because one of its inputs is, and here there is a choice;
//! - a literal is false because the proof forbids it, which in turn needs its guard to be false;
//! - a stray literal is false because of its value's bound, and of the bounds that this one rests on.
//!
//! The proof names as few literals as it can, since each one narrows the set of users that it covers.

use fixedbitset::FixedBitSet;
use smallvec::SmallVec;

use super::ground::{Atom, Ground};
use crate::ids::IndexSet;
use crate::policy::ValueId;
use crate::reach::proof::{Envelope, Proof};
use crate::reach::task::{Closure, Node, State, Task};
use crate::state::Flip;

/// How many guards deep the cost of a reason is estimated.
const LOOKAHEAD: usize = 3;

/// Collects the closures of the problems that together rule out the goal.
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
    /// `possible` has the ground nodes that the cut did not rule out.
    pub fn new(ground: &'a Ground, possible: &'a FixedBitSet) -> Self {
        let task = &ground.task;
        let mut free = State::with_capacity(task.literals());
        free.extend(possible.ones().take_while(|node| task.is_literal(*node)));
        Self {
            ground,
            possible,
            proof: Proof::default(),
            relied_on: vec![task.goal],
            free,
        }
    }

    /// Restates the closure of one problem in the policy's facts.
    pub fn add(&mut self, task: &Task, closure: Closure) {
        let ground = self.ground;
        let flip_of = |literal: Node| ground.flip(task.origin(literal));
        // The literals whose setting could lead out of the closure.
        let mut mentioned = State::with_capacity(task.literals());
        for nogood in closure.nogoods {
            mentioned.extend(nogood.iter().copied());
            let flips: SmallVec<_> = nogood.into_iter().filter_map(flip_of).collect();
            match flips[..] {
                [only] => self.proof.never.push(only),
                _ => self.proof.nogoods.push(flips),
            }
        }
        for (premise, consequence) in closure.implications {
            mentioned.insert(premise);
            let counterexample = [flip_of(premise), flip_of(consequence).map(Flip::opposite)];
            self.proof
                .nogoods
                .push(counterexample.into_iter().flatten().collect());
        }
        if !closure.cases.is_empty() {
            mentioned.insert_range(..);
            self.proof.envelopes.push(Envelope {
                flips: (0..task.literals()).filter_map(flip_of).collect(),
                cases: closure.cases,
            });
        }
        for literal in 0..task.literals() {
            self.free.remove(task.origin(literal));
        }
        for literal in mentioned.ones() {
            self.relied_on.push(ground.task.guard(task.origin(literal)));
        }
    }

    /// Adds the reasons for all that the closures take to be false.
    pub fn finish(mut self) -> Proof {
        let strays = self.forbid_impossible_literals();
        self.add_bounds(strays);
        self.proof.never.sort_unstable();
        self.proof.never.dedup();
        self.proof
    }

    /// Follows the reasons down from the nodes that are relied on. Gives the values of the stray literals among them.
    fn forbid_impossible_literals(&mut self) -> IndexSet<ValueId> {
        let task = &self.ground.task;
        let costs = self.reason_costs();
        // Gates that the free literals make true. No closure relies on anything below them.
        let granted = task.spread(&self.free, |_| false).reached;
        let mut seen = FixedBitSet::with_capacity(task.nodes());
        let mut strays = IndexSet::default();
        while let Some(node) = self.relied_on.pop() {
            if seen.put(node) {
                continue;
            }
            if self.possible.contains(node) {
                // The gate itself needs no reason, but some of its inputs may have been folded away.
                if !task.is_literal(node) && !granted.contains(node) {
                    self.relied_on.extend(task.inputs(node));
                }
            } else if task.is_literal(node) {
                match self.ground.atoms[node] {
                    Atom::Flip(flip) => self.proof.never.push(flip),
                    Atom::Stray(value) => {
                        strays.insert(value);
                    }
                    Atom::Acts | Atom::Role(_) => self.proof.is_for_the_trusted = true,
                }
                self.relied_on.push(task.guard(node));
            } else if !task.is_and(node) {
                self.relied_on.extend(task.inputs(node));
            } else if let Some(reason) = self.cheapest_reason(node, &seen, &costs) {
                self.relied_on.push(reason);
            }
        }
        strays
    }

    /// An impossible input of an `and`: one that the proof has already, or else one about a group, or else a cheap one.
    fn cheapest_reason(&self, gate: Node, seen: &FixedBitSet, costs: &[u32]) -> Option<Node> {
        let inputs = self.ground.task.inputs(gate);
        let reasons = inputs.filter(|input| !self.possible.contains(*input));
        reasons.min_by_key(|&input| {
            let is_new = !seen.contains(input);
            (is_new, !self.is_about_a_group(input), costs[input])
        })
    }

    /// Such a reason is the same for every user, so it costs the proof none of them.
    fn is_about_a_group(&self, node: Node) -> bool {
        self.ground.task.is_literal(node)
            && match self.ground.atoms[node] {
                Atom::Flip(flip) => flip.subject().is_some(),
                Atom::Stray(_) => true,
                Atom::Acts | Atom::Role(_) => false,
            }
    }

    /// Adds the bounds of these values, and of all that they rest on.
    fn add_bounds(&mut self, mut values: IndexSet<ValueId>) {
        while let Some(value) = values.get_index(self.proof.bounds.len())
            && let Some(derived) = self.ground.bounds.get(value)
        {
            self.proof.bounds.push(derived.bound.clone());
            values.extend(derived.rests_on.iter().copied());
        }
    }

    /// For each impossible node, roughly how many literals it takes to keep it false. The others cost `u32::MAX`.
    fn reason_costs(&self) -> Vec<u32> {
        let task = &self.ground.task;
        let impossible: Vec<Node> = self.possible.zeroes().collect();
        let mut costs = vec![u32::MAX; task.nodes()];
        for &node in &impossible {
            costs[node] = 0;
        }
        for _ in 0..LOOKAHEAD {
            for &node in &impossible {
                let inputs = task.inputs(node).map(|input| costs[input]);
                costs[node] = if task.is_and(node) {
                    inputs.min().unwrap_or(0)
                } else {
                    let own = u32::from(task.is_literal(node));
                    inputs.fold(own, u32::saturating_add)
                };
            }
        }
        costs
    }
}
