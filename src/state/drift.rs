//! The changes that make the state equal to a fresh import of the directory.

use std::collections::BTreeSet;

use super::{Change, Fact, Holder, Op, UserId, UserRef, World};
use crate::ids::{HashSet, IndexMap};
use crate::policy::{GroupId, UserSeed};

/// A directory of this many users or memberships is large, and losing over a quarter of them is suspect.
const LARGE: usize = 100;

/// How the state differs from a snapshot of the directory.
#[derive(Debug)]
pub struct Drift {
    pub changes: Vec<Change>,
    pub suspicion: Option<Suspicion>,
    /// The snapshot's groups that the policy in force lacks, or nests otherwise. Only a new policy mends that.
    pub other_groups: Vec<String>,
}

/// Why a snapshot looks like an export that was cut off.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Suspicion {
    #[error("the snapshot has no users")]
    Empty,
    #[error("the snapshot lacks {} of {} {what}", crate::text::number(*.lost), crate::text::number(*.all))]
    Shrunk {
        what: &'static str,
        lost: usize,
        all: usize,
    },
}

/// A direct fact in the names of the live world. Ids mean nothing across two worlds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum NamedFact<'a> {
    Value {
        attribute: &'a str,
        value: &'a str,
    },
    Member {
        group: &'a str,
    },
    GroupValue {
        group: &'a str,
        attribute: &'a str,
        value: &'a str,
    },
}

type Facts<'a> = BTreeSet<NamedFact<'a>>;

impl<'a> NamedFact<'a> {
    fn of(world: &'a World, fact: Fact, group_name: impl Fn(GroupId) -> &'a str) -> Self {
        match fact {
            Fact::Value(value) => {
                let (attribute, value) = world.vocabulary.pair(value);
                Self::Value { attribute, value }
            }
            Fact::Member(group) => Self::Member {
                group: group_name(group),
            },
            Fact::GroupValue(group, value) => {
                let (attribute, value) = world.vocabulary.pair(value);
                Self::GroupValue {
                    group: group_name(group),
                    attribute,
                    value,
                }
            }
        }
    }

    fn change(self, user: &str, present: bool) -> Change {
        let value_of = |holder, attribute: &str, value: &str| Change::Value {
            holder,
            attribute: attribute.into(),
            value: value.into(),
            present,
        };
        match self {
            Self::Value { attribute, value } => {
                value_of(Holder::User(UserRef::named(user)), attribute, value)
            }
            Self::GroupValue {
                group,
                attribute,
                value,
            } => value_of(Holder::Group(group.into()), attribute, value),
            Self::Member { group } => Change::Membership {
                user: UserRef::named(user),
                group: group.into(),
                present,
            },
        }
    }
}

/// Adds a change for each fact that is only on one side. Those that take away come first.
fn mend(user: &str, held: &Facts<'_>, wanted: &Facts<'_>, changes: &mut Vec<Change>) {
    changes.extend(held.difference(wanted).map(|fact| fact.change(user, false)));
    changes.extend(wanted.difference(held).map(|fact| fact.change(user, true)));
}

/// The live world and a snapshot, side by side.
struct Comparison<'a> {
    live: &'a World,
    snapshot: &'a World,
    /// What the live world calls each of the snapshot's groups.
    group_names: IndexMap<GroupId, &'a str>,
}

impl<'a> Comparison<'a> {
    fn new(live: &'a World, snapshot: &'a World) -> Self {
        let mut group_names = IndexMap::default();
        for (id, group) in &snapshot.policy.groups {
            let theirs = snapshot.vocabulary.group_name(*id);
            let names = std::iter::once(theirs).chain(group.aka.iter().map(|alias| &**alias));
            let mut known = names.filter_map(|name| live.find_group(name));
            let declared = known.clone().find(|id| live.policy.declares_group(*id));
            let ours = match declared.or_else(|| known.next()) {
                Some(group) => live.vocabulary.group_name(group),
                None => theirs,
            };
            group_names.insert(*id, ours);
        }
        Self {
            live,
            snapshot,
            group_names,
        }
    }

    fn live_facts(&self, facts: impl Iterator<Item = Fact>) -> Facts<'a> {
        let group_name = |group| self.live.vocabulary.group_name(group);
        facts
            .map(|fact| NamedFact::of(self.live, fact, group_name))
            .collect()
    }

    fn snapshot_facts(&self, facts: impl Iterator<Item = Fact>) -> Facts<'a> {
        let group_name = |group| self.group_names.get(&group).copied().unwrap_or_default();
        facts
            .map(|fact| NamedFact::of(self.snapshot, fact, group_name))
            .collect()
    }

    /// The record that a user of the snapshot has here. A live one goes before one that was dropped.
    fn record_of(&self, name: &str, seed: &UserSeed) -> Option<UserId> {
        let names = || std::iter::once(name).chain(seed.aka.iter().map(|alias| &**alias));
        names()
            .find_map(|name| self.live.find_user(name))
            .or_else(|| names().find_map(|name| self.live.seen_user(name)))
    }

    /// What each user should hold, by their name here. Adds a change that creates each who is missing.
    fn wanted_by_user(&self, changes: &mut Vec<Change>) -> IndexMap<&'a str, Facts<'a>> {
        let mut wanted: IndexMap<&str, Facts<'_>> = IndexMap::default();
        for (theirs, seed) in &self.snapshot.policy.users {
            let record = self.record_of(theirs, seed);
            let ours = record.map_or(&**theirs, |user| self.live.user_name(user));
            let exists = record.is_some_and(|user| self.live.is_live(user));
            if !exists && !wanted.contains_key(ours) {
                let names = std::iter::once(theirs).chain(&seed.aka);
                let others = names.filter(|name| ***name != *ours);
                changes.push(Change::Create(UserRef {
                    name: ours.into(),
                    aka: others.map(|name| name.to_string()).collect(),
                }));
            }
            let facts = self.snapshot_facts(self.snapshot.facts_of(theirs));
            wanted.entry(ours).or_default().extend(facts);
        }
        wanted
    }

    fn changes(&self) -> Vec<Change> {
        let mut changes = Vec::new();
        let wanted = self.wanted_by_user(&mut changes);
        for (name, wanted) in &wanted {
            let held = self.live_facts(self.live.facts_of(name));
            mend(name, &held, wanted, &mut changes);
        }
        for user in self.live.live_users() {
            let name = self.live.user_name(user);
            if !wanted.contains_key(name) {
                changes.push(Change::Drop(UserRef::named(name)));
            }
        }
        let held = self.live_facts(self.live.group_facts());
        let wanted = self.snapshot_facts(self.snapshot.group_facts());
        mend("", &held, &wanted, &mut changes);
        changes
    }

    fn other_groups(&self) -> Vec<String> {
        let groups = self.group_names.keys();
        groups
            .filter(|group| !self.is_nested_alike(**group))
            .map(|group| self.snapshot.vocabulary.group_name(*group).into())
            .collect()
    }

    /// Whether the policy in force declares this group of the snapshot, with the same juniors.
    fn is_nested_alike(&self, theirs: GroupId) -> bool {
        let ours = self.live.find_group(self.group_names[&theirs]);
        let Some(ours) = ours.and_then(|group| self.live.policy.groups.get(&group)) else {
            return false;
        };
        let wanted = self.snapshot.policy.groups[&theirs].juniors.iter();
        let wanted: HashSet<&str> = wanted.map(|junior| self.group_names[junior]).collect();
        let juniors = ours.juniors.iter();
        let declared = juniors.map(|junior| self.live.vocabulary.group_name(*junior));
        wanted == declared.collect()
    }
}

impl World {
    /// Users and groups are matched by any of their names, so a rename in the directory is no drift.
    pub(super) fn drift_from(&self, snapshot: &Self) -> Drift {
        let comparison = Comparison::new(self, snapshot);
        let changes = comparison.changes();
        Drift {
            suspicion: self.suspicion(&changes),
            other_groups: comparison.other_groups(),
            changes,
        }
    }

    fn facts_of(&self, user: &str) -> impl Iterator<Item = Fact> {
        let user = self.find_user(user).into_iter();
        user.flat_map(|user| self.user(user).holdings.facts())
    }

    fn group_facts(&self) -> impl Iterator<Item = Fact> {
        self.vocabulary.groups().flat_map(|group| {
            let values = self.groups.of(group).iter();
            values.map(move |value| Fact::GroupValue(group, *value))
        })
    }

    /// An export that ends early lacks users or, if groups come last in it, their members.
    fn suspicion(&self, changes: &[Change]) -> Option<Suspicion> {
        let users = self.live_users().count();
        let memberships = self
            .live_users()
            .map(|user| self.user(user).holdings.groups.len())
            .sum();
        for (op, all, what) in [
            (Op::Drop, users, "users"),
            (Op::Remove, memberships, "memberships"),
        ] {
            let lost = changes.iter().filter(|change| change.op() == op).count();
            if all >= LARGE && 4 * lost > all {
                return Some(Suspicion::Shrunk { what, lost, all });
            }
        }
        None
    }
}
