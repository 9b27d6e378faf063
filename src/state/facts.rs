//! The paper's direct state: a user's values and groups, and every group's values.

use smallvec::SmallVec;

use crate::ids::slot;
use crate::policy::{GroupId, Head, Target, ValueId};

/// One direct fact, as one user sees the world.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Fact {
    Value(ValueId),
    Member(GroupId),
    GroupValue(GroupId, ValueId),
}

impl Fact {
    /// The group and the value that it names.
    pub fn parts(self) -> (Option<GroupId>, Option<ValueId>) {
        match self {
            Self::Value(value) => (None, Some(value)),
            Self::Member(group) => (Some(group), None),
            Self::GroupValue(group, value) => (Some(group), Some(value)),
        }
    }
}

/// A fact with a truth value: what a request brings about, or what a state is tested for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Flip {
    pub fact: Fact,
    pub to: bool,
}

impl Flip {
    /// The kind of rule that can bring it about.
    pub fn head(self) -> Head {
        let target = match self.fact {
            Fact::Value(value) => Target::UserValue(value),
            Fact::Member(group) => Target::Membership(group),
            Fact::GroupValue(_, value) => Target::GroupValue(value),
        };
        Head {
            target,
            grants: self.to,
        }
    }

    /// The group that the rule's condition is about, if it is not about the user.
    pub fn subject(self) -> Option<GroupId> {
        match self.fact {
            Fact::GroupValue(group, _) => Some(group),
            Fact::Value(_) | Fact::Member(_) => None,
        }
    }

    pub fn opposite(self) -> Self {
        Self {
            to: !self.to,
            ..self
        }
    }
}

/// Puts an item in a sorted list or takes it out, and tells whether that changed the list.
fn put<A: smallvec::Array<Item: Ord>>(
    sorted: &mut SmallVec<A>,
    item: A::Item,
    present: bool,
) -> bool {
    match (sorted.binary_search(&item), present) {
        (Err(at), true) => sorted.insert(at, item),
        (Ok(at), false) => {
            sorted.remove(at);
        }
        _ => return false,
    }
    true
}

/// One user's direct facts, sorted. Most fit inline, so that an event costs one trip to memory.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Holdings {
    pub values: SmallVec<[ValueId; 16]>,
    pub groups: SmallVec<[GroupId; 8]>,
}

/// The derived one would copy item by item.
impl Clone for Holdings {
    fn clone(&self) -> Self {
        Self {
            values: SmallVec::from_slice(&self.values),
            groups: SmallVec::from_slice(&self.groups),
        }
    }
}

impl Holdings {
    /// Those of the facts that are a user's own.
    pub fn of(facts: &[Fact]) -> Self {
        let mut holdings = Self::default();
        for fact in facts {
            match *fact {
                Fact::Value(value) => holdings.set_value(value, true),
                Fact::Member(group) => holdings.set_member(group, true),
                Fact::GroupValue(..) => false,
            };
        }
        holdings
    }

    pub fn facts(&self) -> impl Iterator<Item = Fact> {
        self.groups
            .iter()
            .map(|group| Fact::Member(*group))
            .chain(self.values.iter().map(|value| Fact::Value(*value)))
    }

    pub(super) fn add_all(&mut self, other: &Self) {
        self.values.extend_from_slice(&other.values);
        self.values.sort_unstable();
        self.values.dedup();
        self.groups.extend_from_slice(&other.groups);
        self.groups.sort_unstable();
        self.groups.dedup();
    }

    /// Tells whether that changed anything, as `set_member` does.
    pub fn set_value(&mut self, value: ValueId, present: bool) -> bool {
        put(&mut self.values, value, present)
    }

    pub fn set_member(&mut self, group: GroupId, present: bool) -> bool {
        put(&mut self.groups, group, present)
    }
}

/// The groups that have one value directly, sorted.
pub type Holders = SmallVec<[GroupId; 4]>;

/// Every group's direct values. Both tables hold the same pairs, and each list in them is sorted.
#[derive(Clone, Debug, Default)]
pub struct GroupValues {
    by_value: Vec<Holders>,
    by_group: Vec<SmallVec<[ValueId; 4]>>,
}

impl GroupValues {
    pub fn holders(&self, value: ValueId) -> &[GroupId] {
        self.by_value
            .get(value.index())
            .map_or(&[], |groups| groups)
    }

    /// The values that the group has directly.
    pub fn of(&self, group: GroupId) -> &[ValueId] {
        self.by_group
            .get(group.index())
            .map_or(&[], |values| values)
    }

    /// Tells whether that changed anything.
    pub fn set(&mut self, group: GroupId, value: ValueId, present: bool) -> bool {
        put(slot(&mut self.by_value, value.index()), group, present);
        put(slot(&mut self.by_group, group.index()), value, present)
    }
}

pub fn set_holder(holders: &mut Holders, group: GroupId, present: bool) {
    put(holders, group, present);
}
