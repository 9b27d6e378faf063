//! All that the log owns: every user, every group's values, the policy in force and the registered invariants.

use std::sync::Arc;

use compact_str::CompactString;
use fixedbitset::FixedBitSet;

use super::{
    Body, Change, Entry, Event, Fact, Flip, GroupValues, Holder, Holdings, Outcome, Refusal, View,
    Waivers,
};
use crate::ids::{IndexMap, IndexSet, index_type};
use crate::policy::{AttributeId, GroupId, Invariant, Policy, ValueId, Vocabulary};

index_type!(
    /// A user that the log has seen, now or earlier.
    UserId
);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// Began as a `user` statement.
    Seeded,
    /// Began with an event.
    Reported,
    /// Remembered so that a `user` statement does not bring them back.
    Dropped,
}

#[derive(Clone, Debug)]
pub struct User {
    pub holdings: Holdings,
    pub standing: Standing,
}

/// A name that events use and the policy lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Undeclared {
    Attribute(AttributeId),
    Value(ValueId),
    Group(GroupId),
}

/// What an entry did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Created(UserId),
    Dropped(UserId),
    /// The user is absent for a group's value.
    Flipped(Option<UserId>, Flip),
    /// The first time that an event used this name.
    Met(Undeclared),
    /// The policy or the registered invariants changed.
    Redefined,
}

#[derive(Clone, Debug, Default)]
pub struct World {
    pub policy: Arc<Policy>,
    /// The policy's vocabulary, and the undeclared names that events have used since.
    pub vocabulary: Vocabulary,
    /// Short names lie inline, which spares each event a trip to memory.
    pub users: IndexMap<CompactString, User>,
    /// Other names that events have given to users, and the names that users had before a rename.
    pub aliases: IndexMap<Box<str>, UserId>,
    pub groups: GroupValues,
    pub seeded_groups: IndexSet<GroupId>,
    pub undeclared: IndexSet<Undeclared>,
    /// Each with the statement that it was read from.
    pub registered: IndexMap<String, (String, Arc<Invariant>)>,
    pub sources: Arc<IndexMap<String, super::Heard>>,
    pub waivers: Arc<Waivers>,
}

static NOBODY: Holdings = Holdings {
    values: smallvec::SmallVec::new_const(),
    groups: smallvec::SmallVec::new_const(),
};

impl World {
    /// The policy in force.
    pub fn policy(&self) -> &Arc<Policy> {
        &self.policy
    }

    /// The policy's names, and the undeclared ones that events have used.
    pub fn vocabulary(&self) -> &Vocabulary {
        &self.vocabulary
    }

    pub fn group_values(&self) -> &GroupValues {
        &self.groups
    }

    pub fn waivers(&self) -> &Arc<Waivers> {
        &self.waivers
    }

    /// When each source of events was last heard from.
    pub fn sources(&self) -> &Arc<IndexMap<String, super::Heard>> {
        &self.sources
    }

    /// How many users the log has seen, dropped ones too. Every [`UserId`] is below it.
    pub fn seen_user_count(&self) -> usize {
        self.users.len()
    }

    pub fn user(&self, id: UserId) -> &User {
        &self.users[id.index()]
    }

    pub fn user_name(&self, id: UserId) -> &str {
        self.users
            .get_index(id.index())
            .map_or("", |(name, _)| name)
    }

    /// The user's primary name, then the others.
    pub fn names_of(&self, id: UserId) -> Vec<String> {
        let first = self.user_name(id);
        let declared = self
            .policy
            .users
            .get(first)
            .into_iter()
            .flat_map(|seed| &seed.aka);
        let learned = self
            .aliases
            .iter()
            .filter(|(_, user)| **user == id)
            .map(|(alias, _)| alias);
        [first]
            .into_iter()
            .chain(declared.chain(learned).map(|alias| &**alias))
            .map(String::from)
            .collect()
    }

    pub fn is_live(&self, id: UserId) -> bool {
        self.user(id).standing != Standing::Dropped
    }

    pub fn live_users(&self) -> impl Iterator<Item = UserId> {
        (0..self.users.len())
            .map(UserId::new)
            .filter(|id| self.is_live(*id))
    }

    /// Dropped ones too.
    pub fn seen_users(&self) -> Vec<UserId> {
        (0..self.users.len()).map(UserId::new).collect()
    }

    pub fn users_by_name(&self) -> Vec<UserId> {
        let mut users: Vec<(&str, UserId)> = self
            .live_users()
            .map(|id| (self.user_name(id), id))
            .collect();
        users.sort_unstable();
        users.into_iter().map(|(_, id)| id).collect()
    }

    /// The user of this name or alias, even a dropped one.
    pub fn seen_user(&self, name: &str) -> Option<UserId> {
        let by_name = |name: &str| self.users.get_index_of(name).map(UserId::new);
        let named = by_name(name);
        named
            .filter(|id| self.is_live(*id))
            .or_else(|| self.policy.user_by_alias(name).and_then(by_name))
            .or_else(|| self.aliases.get(name).copied())
            .or(named)
    }

    pub fn find_user(&self, name: &str) -> Option<UserId> {
        self.seen_user(name).filter(|id| self.is_live(*id))
    }

    pub fn find_group(&self, name: &str) -> Option<GroupId> {
        self.policy
            .group_by_alias(name)
            .or_else(|| self.vocabulary.find_group(name))
    }

    pub fn view(&self, user: UserId) -> View<'_> {
        View::new(&self.policy, &self.user(user).holdings, &self.groups)
    }

    /// The view of a user who holds nothing.
    pub fn view_of_groups(&self) -> View<'_> {
        View::new(&self.policy, &NOBODY, &self.groups)
    }

    /// A copy with only these users, who must be sorted.
    pub fn excerpt(&self, users: &[UserId]) -> Self {
        let kept: FixedBitSet = users
            .iter()
            .filter(|_| !self.aliases.is_empty())
            .map(|user| user.index())
            .collect();
        let aliases = self
            .aliases
            .iter()
            .filter(|(_, user)| kept.contains(user.index()));
        let renumbered = |user: &UserId| UserId::new(users.partition_point(|other| other < user));
        Self {
            policy: self.policy.clone(),
            vocabulary: self.vocabulary.clone(),
            users: users
                .iter()
                .map(|user| (self.user_name(*user).into(), self.user(*user).clone()))
                .collect(),
            aliases: aliases
                .map(|(alias, user)| (alias.clone(), renumbered(user)))
                .collect(),
            groups: self.groups.clone(),
            seeded_groups: self.seeded_groups.clone(),
            undeclared: self.undeclared.clone(),
            registered: self.registered.clone(),
            sources: self.sources.clone(),
            waivers: Arc::new(self.waivers.excerpt(users)),
        }
    }

    /// Those of the files, then the registered ones.
    pub fn invariants(&self) -> impl Iterator<Item = &Arc<Invariant>> {
        self.policy
            .invariants
            .iter()
            .chain(self.registered.values().map(|(_, invariant)| invariant))
    }

    /// These, or all for no names. The error is a name that none has.
    pub fn invariants_named<'n>(
        &self,
        names: &'n [String],
    ) -> Result<Vec<&Arc<Invariant>>, &'n str> {
        let is_named = |invariant: &Invariant, name: &str| invariant.name == crate::text::nfc(name);
        match names
            .iter()
            .find(|name| !self.invariants().any(|invariant| is_named(invariant, name)))
        {
            Some(unknown) => Err(unknown),
            None => Ok(self
                .invariants()
                .filter(|x| names.is_empty() || names.iter().any(|name| is_named(x, name)))
                .collect()),
        }
    }

    pub fn find_invariant(&self, name: &str) -> Option<&Arc<Invariant>> {
        self.invariants().find(|invariant| invariant.name == name)
    }

    /// Replays an entry. It is refused only if this release reads a policy otherwise than the one that logged it.
    pub fn replay(&mut self, entry: &Entry, effects: &mut Vec<Effect>) -> Result<(), Refusal> {
        effects.clear();
        self.apply(&entry.body, effects)?;
        self.hear(entry);
        self.narrow_waivers(effects);
        Ok(())
    }

    pub fn apply(&mut self, body: &Body, effects: &mut Vec<Effect>) -> Result<(), Refusal> {
        match body {
            Body::Event(event, outcome) => self.apply_event(event, *outcome, effects),
            Body::Sync(changes) => changes
                .iter()
                .for_each(|change| self.apply_change(change, Outcome::Recorded, effects)),
            Body::Policy(sources) => drop(self.load_policy(sources.clone(), effects)?),
            Body::Register { statement, .. } => {
                let invariant = self.read_invariant(statement)?;
                self.register(statement.clone(), invariant, effects);
            }
            Body::Unregister { name } => self.unregister(name, effects)?,
            Body::Waive(waiver) => self.grant(waiver),
            Body::EndWaiver { id, .. } => self.end_waiver(*id),
            Body::Settlement { .. } | Body::Silence { .. } => {}
        }
        Ok(())
    }

    fn apply_event(&mut self, event: &Event, outcome: Outcome, effects: &mut Vec<Effect>) {
        for change in &event.changes {
            self.apply_change(change, outcome, effects);
        }
    }

    /// The fact that a change is about, unless it uses a name that was never seen.
    pub fn find_fact(&self, change: &Change) -> Option<Fact> {
        match change {
            Change::Membership { group, .. } => self.find_group(group).map(Fact::Member),
            Change::Value {
                holder,
                attribute,
                value,
                ..
            } => {
                let attribute = self.vocabulary.find_attribute(attribute)?;
                let value = self.vocabulary.find_value(attribute, value)?;
                match holder {
                    Holder::User(_) => Some(Fact::Value(value)),
                    Holder::Group(group) => Some(Fact::GroupValue(self.find_group(group)?, value)),
                }
            }
            _ => None,
        }
    }

    /// The fact's group and its attribute or value, each if the policy lacks it.
    pub(super) fn undeclared_in(&self, fact: Fact) -> [Option<Undeclared>; 2] {
        let group =
            |group| (!self.policy.declares_group(group)).then_some(Undeclared::Group(group));
        let value = |value| {
            (!self.policy.declares_value(value)).then(|| {
                match self.vocabulary.attribute_of(value) {
                    attribute if self.policy.scopes.contains_key(&attribute) => {
                        Undeclared::Value(value)
                    }
                    attribute => Undeclared::Attribute(attribute),
                }
            })
        };
        match fact {
            Fact::Value(v) => [None, value(v)],
            Fact::Member(g) => [group(g), None],
            Fact::GroupValue(g, v) => [group(g), value(v)],
        }
    }

    pub fn is_declared(&self, fact: Fact) -> bool {
        self.undeclared_in(fact) == [None, None]
    }
}
