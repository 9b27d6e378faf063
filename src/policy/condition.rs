//! Conditions about a user or a group.

use smallvec::SmallVec;

use super::{AttributeId, GroupId, ValueId};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Condition {
    Constant(bool),
    Not(Box<Condition>),
    All(Box<[Condition]>),
    Any(Box<[Condition]>),
    /// `has`, or `is` if `exact`. The values are sorted.
    Values {
        attribute: AttributeId,
        direct: bool,
        exact: bool,
        values: SmallVec<[ValueId; 2]>,
    },
    In {
        group: GroupId,
        direct: bool,
    },
}

impl Condition {
    pub const TRUE: Self = Self::Constant(true);

    /// Calls `visit` on each `Values` and `In`, with whether it stands under an even number of `not`s.
    pub fn each_test<'a>(&'a self, positive: bool, visit: &mut impl FnMut(&'a Self, bool)) {
        match self {
            Self::Constant(_) => {}
            Self::Not(inner) => inner.each_test(!positive, visit),
            Self::All(parts) | Self::Any(parts) => parts.iter().for_each(|part| part.each_test(positive, visit)),
            Self::Values { .. } | Self::In { .. } => visit(self, positive),
        }
    }

    pub fn any_test(&self, mut test: impl FnMut(&Self, bool) -> bool) -> bool {
        let mut found = false;
        self.each_test(true, &mut |leaf, positive| found |= test(leaf, positive));
        found
    }
}
