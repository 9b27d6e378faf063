//! What a new policy does to the state: it seeds what is new, and follows users and groups through renames.
//!
//! Two records are one user, or one group, when they share a name in the new policy, in the earlier one or through an
//! event, and the new policy does not declare both. Leaving them apart would split one person's access in two.

use super::{Effect, Fact, Flip, Holdings, Standing, User, UserId, World};
use crate::ids::IndexSet;
use crate::policy::{Group, GroupId, Policy, UserSeed};

/// The users and groups whose statement now says something else, which changes nothing: the log owns the state.
#[derive(Debug, Default)]
pub struct SeedEdits {
    pub users: Vec<String>,
    pub groups: Vec<String>,
}

impl World {
    pub(super) fn seed(&mut self, earlier: &Policy, effects: &mut Vec<Effect>) -> SeedEdits {
        let (policy, mut edits) = (self.policy.clone(), SeedEdits::default());
        for (&group, declared) in &policy.groups {
            self.seed_group(group, declared, earlier, effects);
            if self.groups.of(group) != declared.seed
                && earlier
                    .groups
                    .get(&group)
                    .is_none_or(|x| x.seed != declared.seed)
            {
                edits.groups.push(self.vocabulary.group_name(group).into());
            }
        }
        self.users
            .reserve(policy.users.len().saturating_sub(self.users.len()));
        for (name, seed) in &policy.users {
            let user = self.seed_user(name, seed, earlier, effects);
            let now = &self.user(user).holdings;
            let is_seed =
                |groups: &[_], values: &[_]| *groups == *seed.groups && *values == *seed.values;
            let is_edited = earlier
                .users
                .get(name)
                .is_none_or(|before| !is_seed(&before.groups, &before.values));
            if is_edited && !(self.is_live(user) && is_seed(&now.groups, &now.values)) {
                edits.users.push(name.to_string());
            }
        }
        edits
    }

    fn seed_group(
        &mut self,
        group: GroupId,
        declared: &Group,
        earlier: &Policy,
        effects: &mut Vec<Effect>,
    ) {
        let names = declared
            .aka
            .iter()
            .map(|alias| &**alias)
            .chain([self.vocabulary.group_name(group)]);
        let known = names
            .flat_map(|name| {
                [
                    self.vocabulary.find_group(name),
                    earlier.group_by_alias(name),
                ]
            })
            .flatten();
        let doubles: IndexSet<GroupId> = known
            .filter(|other| !self.policy.declares_group(*other))
            .collect();
        let mut was_seeded = !self.seeded_groups.insert(group);
        for double in doubles {
            was_seeded |= self.seeded_groups.swap_remove(&double);
            for value in self.groups.of(double).to_vec() {
                self.shift(
                    None,
                    Fact::GroupValue(double, value),
                    Fact::GroupValue(group, value),
                    effects,
                );
            }
            let members: Vec<_> = self
                .live_users()
                .filter(|user| self.view(*user).is_true(Fact::Member(double)))
                .collect();
            members.into_iter().for_each(|user| {
                self.shift(
                    Some(user),
                    Fact::Member(double),
                    Fact::Member(group),
                    effects,
                )
            });
        }
        for value in declared.seed.iter().filter(|_| !was_seeded) {
            self.flip(
                None,
                Flip {
                    fact: Fact::GroupValue(group, *value),
                    to: true,
                },
                effects,
            );
        }
    }

    fn shift(&mut self, user: Option<UserId>, from: Fact, to: Fact, effects: &mut Vec<Effect>) {
        self.flip(
            user,
            Flip {
                fact: from,
                to: false,
            },
            effects,
        );
        self.flip(user, Flip { fact: to, to: true }, effects);
    }

    /// The other records that are this user.
    fn doubles(&self, name: &str, seed: &UserSeed, earlier: &Policy) -> IndexSet<UserId> {
        let record = |name: &str| {
            self.aliases
                .get(name)
                .copied()
                .or(self.users.get_index_of(name).map(UserId::new))
        };
        let names = seed.aka.iter().map(|alias| &**alias).chain([name]);
        let known = names
            .flat_map(|name| [record(name), earlier.user_by_alias(name).and_then(record)])
            .flatten();
        known
            .filter(|other| !self.policy.users.contains_key(self.user_name(*other)))
            .collect()
    }

    fn seed_user(
        &mut self,
        name: &str,
        seed: &UserSeed,
        earlier: &Policy,
        effects: &mut Vec<Effect>,
    ) -> UserId {
        let doubles = self.doubles(name, seed, earlier);
        // A record whose name has become an alias was merged away, and is not this user's past.
        let own = self
            .aliases
            .swap_remove(name)
            .map_or_else(|| self.users.get_index_of(name).map(UserId::new), |_| None);
        if let (Some(user), true) = (own, doubles.is_empty()) {
            return user;
        }
        let past = || {
            own.iter()
                .chain(&doubles)
                .map(|record| self.user(*record).standing)
        };
        let is_dropped =
            past().next().is_some() && past().all(|standing| standing == Standing::Dropped);
        let is_new =
            own.is_none() && !is_dropped && past().all(|standing| standing != Standing::Seeded);
        let user = own.filter(|own| self.is_live(*own)).unwrap_or_else(|| {
            let holdings = if is_new {
                Holdings {
                    values: seed.values[..].into(),
                    groups: seed.groups[..].into(),
                }
            } else {
                Holdings::default()
            };
            let standing = if is_dropped {
                Standing::Dropped
            } else {
                Standing::Seeded
            };
            let user = UserId::new(
                self.users
                    .insert_full(name.into(), User { holdings, standing })
                    .0,
            );
            effects.extend((!is_dropped).then_some(Effect::Created(user)));
            user
        });
        for double in doubles {
            for fact in self.user(double).holdings.clone().facts() {
                self.flip(Some(user), Flip { fact, to: true }, effects);
            }
            self.drop_user(double, effects);
            self.aliases
                .values_mut()
                .filter(|id| **id == double)
                .for_each(|id| *id = user);
            self.aliases.insert(self.user_name(double).into(), user);
        }
        user
    }
}
