//! An inductive invariant: a set of states that no counted request leaves, and in which the goal is never met.
//!
//! Whoever is in the set stays in it, and so is safe. A flip is read here as a statement, "this fact has this truth
//! value", which is *so* in a state or is not. Every part of a proof only forbids statements from being so.

use fixedbitset::FixedBitSet;
use smallvec::SmallVec;

use crate::policy::{GroupId, ValueId};
use crate::state::{Flip, View};

/// The states in which all of these parts hold.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Proof {
    /// None of these is so. Sorted.
    pub never: Vec<Flip>,
    pub bounds: Vec<HolderBound>,
    /// Of each of these sets, not all are so.
    pub nogoods: Vec<SmallVec<[Flip; 2]>>,
    pub envelopes: Vec<Envelope>,
    /// The user does not act, so the roles that they hold do not count.
    pub is_for_the_trusted: bool,
}

/// No group but these has the value directly. It stands for a thousand entries of `never`.
#[derive(Clone, Debug, PartialEq)]
pub struct HolderBound {
    pub value: ValueId,
    /// Sorted.
    pub groups: Vec<GroupId>,
}

/// Those of `flips` that are so lie within one of the cases. An exhausted search leaves this.
#[derive(Clone, Debug, PartialEq)]
pub struct Envelope {
    pub flips: Vec<Flip>,
    /// Sets of indices into `flips`.
    pub cases: Vec<FixedBitSet>,
}

impl HolderBound {
    /// Whether the group may have the value.
    pub fn admits(&self, group: GroupId) -> bool {
        self.groups.binary_search(&group).is_ok()
    }

    /// Whether the groups of this state keep the bound.
    pub fn holds(&self, view: &View<'_>) -> bool {
        let holders = view.holders(self.value);
        holders.iter().all(|group| self.admits(*group))
    }
}

impl Envelope {
    fn holds(&self, view: &View<'_>) -> bool {
        let state: FixedBitSet = (0..self.flips.len())
            .filter(|index| view.agrees(self.flips[*index]))
            .collect();
        self.cases.iter().any(|case| state.is_subset(case))
    }

    fn bytes_of_cases(&self) -> usize {
        let bytes_per_case = 32 + self.flips.len() / 8;
        self.cases.len() * bytes_per_case
    }
}

impl Proof {
    /// Whether the state is in the set, `never` and `bounds` aside.
    pub fn clauses_hold(&self, view: &View<'_>) -> bool {
        let are_all_so = |flips: &[Flip]| flips.iter().all(|flip| view.agrees(*flip));
        let is_for_the_user = !(self.is_for_the_trusted && view.acts());
        is_for_the_user
            && !self.nogoods.iter().any(|nogood| are_all_so(nogood))
            && self.envelopes.iter().all(|envelope| envelope.holds(view))
    }

    /// The flips that can lead out of the set, those that break a bound aside.
    pub fn exits(&self) -> impl Iterator<Item = Flip> {
        let in_nogoods = self.nogoods.iter().flatten();
        let in_envelopes = self.envelopes.iter().flat_map(|envelope| &envelope.flips);
        self.never
            .iter()
            .chain(in_nogoods)
            .chain(in_envelopes)
            .copied()
    }

    /// An estimate of the memory that it takes to keep the proof.
    pub fn bytes(&self) -> usize {
        let of_flips = self.exits().count() * 2 * size_of::<Flip>();
        let of_cases: usize = self.envelopes.iter().map(Envelope::bytes_of_cases).sum();
        let groups: usize = self.bounds.iter().map(|bound| bound.groups.len()).sum();
        of_flips + of_cases + groups * size_of::<GroupId>()
    }
}
