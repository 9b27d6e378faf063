//! An inductive invariant: a set of states that no counted request leaves, and in which the goal is never met.

use fixedbitset::FixedBitSet;
use smallvec::SmallVec;

use crate::policy::{GroupId, ValueId};
use crate::state::{Flip, View};

/// The states in which all of these parts hold.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Proof {
    /// None of these is so. Sorted.
    pub never: Vec<Flip>,
    pub frames: Vec<Frame>,
    /// Of each of these sets, not all are so.
    pub nogoods: Vec<SmallVec<[Flip; 2]>>,
    pub envelopes: Vec<Envelope>,
}

/// No group but these has the value directly. It stands for a thousand entries of `never`.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub value: ValueId,
    /// Sorted.
    pub groups: Vec<GroupId>,
}

/// Those of `flips` that are so lie within one of the cases. An exhausted search leaves this.
#[derive(Clone, Debug, PartialEq)]
pub struct Envelope {
    pub flips: Vec<Flip>,
    pub cases: Vec<FixedBitSet>,
}

impl Frame {
    pub fn holds(&self, view: &View<'_>) -> bool {
        view.holders(self.value)
            .iter()
            .all(|group| self.groups.binary_search(group).is_ok())
    }
}

impl Proof {
    /// Whether the state is in the set, `never` and `frames` aside.
    pub fn clauses_hold(&self, view: &View<'_>) -> bool {
        self.nogoods
            .iter()
            .all(|nogood| !nogood.iter().all(|flip| view.agrees(*flip)))
            && self.envelopes.iter().all(|Envelope { flips, cases }| {
                let state: FixedBitSet = (0..flips.len())
                    .filter(|index| view.agrees(flips[*index]))
                    .collect();
                cases.iter().any(|case| state.is_subset(case))
            })
    }

    /// The flips that can lead out of the set, those that break a frame aside.
    pub fn exits(&self) -> impl Iterator<Item = Flip> {
        let enveloped = self.envelopes.iter().flat_map(|envelope| &envelope.flips);
        self.never
            .iter()
            .chain(self.nogoods.iter().flatten())
            .chain(enveloped)
            .copied()
    }

    pub fn bytes(&self) -> usize {
        let cases = self
            .envelopes
            .iter()
            .map(|envelope| envelope.cases.len() * (32 + envelope.flips.len() / 8));
        let framed = self.frames.iter().map(|frame| 4 * frame.groups.len());
        self.exits().count() * 2 * size_of::<Flip>() + cases.sum::<usize>() + framed.sum::<usize>()
    }
}
