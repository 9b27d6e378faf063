//! Who meets a condition today, found without a look at every user.
//!
//! Invariant: once the index exists, each user is listed under every fact that they have. Those who have lost a fact
//! stay listed, so whoever is found is tested.

use std::sync::OnceLock;

use super::{Authority, Effect, Fact, Flip, SomeUsers, Step, UserId, World};
use crate::ids::HashMap;
use crate::policy::{Condition, GroupId, RoleId, ValueId};

/// So that a small index is not made anew every few events.
const SPARE_ENTRIES: usize = 4096;

/// Made when it is first needed.
#[derive(Debug, Default)]
pub struct MemberIndex(OnceLock<Lists>);

/// A copy of a world seldom needs the index, and can make its own.
impl Clone for MemberIndex {
    fn clone(&self) -> Self {
        Self::default()
    }
}

#[derive(Debug, Default)]
struct Lists {
    by_fact: HashMap<Fact, Vec<UserId>>,
    entries: usize,
    /// Beyond this, too many entries may be out of date.
    most_entries: usize,
}

impl Lists {
    fn of(world: &World) -> Self {
        let mut lists = Self::default();
        for user in world.live_users() {
            for fact in world.user(user).holdings.facts() {
                lists.add(user, fact);
            }
        }
        lists.most_entries = 2 * lists.entries + SPARE_ENTRIES;
        lists
    }

    fn add(&mut self, user: UserId, fact: Fact) {
        self.by_fact.entry(fact).or_default().push(user);
        self.entries += 1;
    }
}

impl World {
    pub(super) fn index_members(&mut self, effects: &[Effect]) {
        let Some(lists) = self.members.0.get_mut() else {
            return;
        };
        for effect in effects {
            match *effect {
                Effect::Flipped(Some(user), Flip { fact, to: true }) => lists.add(user, fact),
                Effect::Created(user) => {
                    for fact in self.users[user.index()].holdings.facts() {
                        lists.add(user, fact);
                    }
                }
                _ => {}
            }
        }
        if lists.entries > lists.most_entries {
            self.members = MemberIndex::default();
        }
    }

    /// The live users who meet the condition. One may come twice.
    pub fn users_meeting<'a>(&'a self, condition: &'a Condition) -> impl Iterator<Item = UserId> {
        let lists = self.lists_covering(condition);
        let everyone = lists.is_none().then(|| self.live_users());
        let listed = lists.into_iter().flatten().flatten().copied();
        let candidates = listed.chain(everyone.into_iter().flatten());
        candidates.filter(|user| self.is_live(*user) && self.view(*user).meets(condition))
    }

    /// Those who hold a role that may use the rules of this one. One may come twice.
    pub fn holders_of(&self, role: RoleId) -> impl Iterator<Item = UserId> {
        Authority::held(&self.policy, role).flat_map(|(_, held)| self.users_meeting(held))
    }

    /// For a step without an actor: who holds its role today, where the policy tells and it is not everyone.
    pub fn holders_for(&self, step: &Step) -> SomeUsers {
        let Some(id) = self.policy.find_role(&step.role) else {
            return SomeUsers::default();
        };
        let role = self.policy.role(id);
        if role.held.is_none() || role.is_held_by_everyone() {
            return SomeUsers::default();
        }
        SomeUsers::first_of(self.holders_of(id).map(|user| self.user_name(user)))
    }

    /// Lists that together have everyone who meets the condition. `None` if anyone might.
    fn lists_covering(&self, condition: &Condition) -> Option<Vec<&[UserId]>> {
        let length = |lists: &Vec<&[UserId]>| lists.iter().map(|list| list.len()).sum::<usize>();
        match condition {
            Condition::Constant(false) => Some(Vec::new()),
            Condition::Constant(true) | Condition::Not(_) => None,
            Condition::In { group, .. } => Some(self.lists_of_group(*group).collect()),
            Condition::Values { values, .. } => {
                let of_each = values.iter().map(|value| self.lists_of_value(*value));
                of_each.min_by_key(length)
            }
            Condition::All(parts) => {
                let of_each = parts.iter().filter_map(|part| self.lists_covering(part));
                of_each.min_by_key(length)
            }
            Condition::Any(parts) => {
                let mut lists = Vec::new();
                for part in parts {
                    lists.extend(self.lists_covering(part)?);
                }
                Some(lists)
            }
        }
    }

    fn list_of(&self, fact: Fact) -> &[UserId] {
        let lists = self.members.0.get_or_init(|| Lists::of(self));
        lists.by_fact.get(&fact).map_or(&[], Vec::as_slice)
    }

    fn lists_of_group(&self, group: GroupId) -> impl Iterator<Item = &[UserId]> {
        let seniors = self.policy.group_order.above(group).iter();
        seniors.map(|senior| self.list_of(Fact::Member(*senior)))
    }

    fn lists_of_value(&self, value: ValueId) -> Vec<&[UserId]> {
        let mut lists = vec![self.list_of(Fact::Value(value))];
        for group in self.groups.holders(value) {
            lists.extend(self.lists_of_group(*group));
        }
        lists
    }
}
