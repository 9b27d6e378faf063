//! What a new policy does to the state: it seeds what is new, and follows users and groups through renames.
//!
//! Two records are one user, or one group, when they share a name in the new policy, in the earlier one or through an
//! event, and the new policy does not declare both. Leaving them apart would split one person's access in two.

use super::{Effect, Fact, Flip, Holdings, Standing, User, UserId, World};
use crate::ids::IndexSet;
use crate::policy::{Group, GroupId, Policy, UserSeed, ValueId};

/// The users and groups whose statement now says something else, which changes nothing: the log owns the state.
#[derive(Debug, Default)]
pub struct SeedEdits {
    pub users: Vec<String>,
    pub groups: Vec<String>,
}

impl World {
    /// Brings the state in line with the policy that has just replaced `earlier`.
    pub(super) fn seed(&mut self, earlier: &Policy, effects: &mut Vec<Effect>) -> SeedEdits {
        let policy = self.policy.clone();
        let mut edits = SeedEdits::default();
        for (&group, declared) in &policy.groups {
            self.seed_group(group, declared, earlier, effects);
            let before = earlier.groups.get(&group);
            let is_edited = before.is_none_or(|before| before.seed != declared.seed);
            if is_edited && self.groups.of(group) != declared.seed {
                edits.groups.push(self.vocabulary.group_name(group).into());
            }
        }
        self.users
            .reserve(policy.users.len().saturating_sub(self.users.len()));
        for (name, seed) in &policy.users {
            let user = self.seed_user(name, seed, earlier, effects);
            let before = earlier.users.get(name);
            let is_edited =
                before.is_none_or(|before| !is_seed(seed, &before.groups, &before.values));
            let now = &self.user(user).holdings;
            if is_edited && !(self.is_live(user) && is_seed(seed, &now.groups, &now.values)) {
                edits.users.push(name.to_string());
            }
        }
        edits
    }

    /// The groups that are no longer declared, or never were, and that share a name with this one.
    fn group_doubles(
        &self,
        group: GroupId,
        declared: &Group,
        earlier: &Policy,
    ) -> IndexSet<GroupId> {
        let aliases = declared.aka.iter().map(|alias| &**alias);
        let mut doubles = IndexSet::default();
        for name in aliases.chain([self.vocabulary.group_name(group)]) {
            doubles.extend(self.vocabulary.find_group(name));
            doubles.extend(earlier.group_by_alias(name));
        }
        doubles.retain(|other| !self.policy.declares_group(*other));
        doubles
    }

    fn seed_group(
        &mut self,
        group: GroupId,
        declared: &Group,
        earlier: &Policy,
        effects: &mut Vec<Effect>,
    ) {
        let mut was_seeded = !self.seeded_groups.insert(group);
        for double in self.group_doubles(group, declared, earlier) {
            was_seeded |= self.seeded_groups.swap_remove(&double);
            self.merge_group(double, group, effects);
        }
        if !was_seeded {
            for value in &declared.seed {
                let fact = Fact::GroupValue(group, *value);
                self.flip(None, Flip { fact, to: true }, effects);
            }
        }
    }

    /// Moves the values and the members of one group to another.
    fn merge_group(&mut self, from: GroupId, to: GroupId, effects: &mut Vec<Effect>) {
        for value in self.groups.of(from).to_vec() {
            self.shift(
                None,
                Fact::GroupValue(from, value),
                Fact::GroupValue(to, value),
                effects,
            );
        }
        let is_member = |user: &UserId| self.view(*user).is_true(Fact::Member(from));
        let members: Vec<_> = self.live_users().filter(is_member).collect();
        for user in members {
            self.shift(Some(user), Fact::Member(from), Fact::Member(to), effects);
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
    fn user_doubles(&self, name: &str, seed: &UserSeed, earlier: &Policy) -> IndexSet<UserId> {
        let record = |name: &str| {
            self.aliases
                .get(name)
                .copied()
                .or_else(|| self.record_named(name))
        };
        let aliases = seed.aka.iter().map(|alias| &**alias);
        let mut doubles = IndexSet::default();
        for name in aliases.chain([name]) {
            let known = [record(name), earlier.user_by_alias(name).and_then(record)];
            for other in known.into_iter().flatten() {
                if !self.policy.users.contains_key(self.user_name(other)) {
                    doubles.insert(other);
                }
            }
        }
        doubles
    }

    fn seed_user(
        &mut self,
        name: &str,
        seed: &UserSeed,
        earlier: &Policy,
        effects: &mut Vec<Effect>,
    ) -> UserId {
        let doubles = self.user_doubles(name, seed, earlier);
        // A record whose name has become an alias was merged away, and is not this user's past.
        let own = match self.aliases.swap_remove(name) {
            Some(_) => None,
            None => self.record_named(name),
        };
        let user = match own {
            Some(own) if doubles.is_empty() || self.is_live(own) => own,
            _ => self.begin_record(name, seed, own, &doubles, effects),
        };
        for double in doubles {
            self.merge_user(double, user, effects);
        }
        user
    }

    /// Makes the record for a declared name. The statement seeds it only if no statement has seeded the user before,
    /// and a user all of whose records were dropped stays dropped.
    fn begin_record(
        &mut self,
        name: &str,
        seed: &UserSeed,
        own: Option<UserId>,
        doubles: &IndexSet<UserId>,
        effects: &mut Vec<Effect>,
    ) -> UserId {
        let records = own.iter().chain(doubles);
        let past: Vec<Standing> = records.map(|record| self.user(*record).standing).collect();
        let is_dropped =
            !past.is_empty() && past.iter().all(|standing| *standing == Standing::Dropped);
        let is_new = own.is_none() && !is_dropped && !past.contains(&Standing::Seeded);
        let mut record = User {
            holdings: Holdings::default(),
            standing: Standing::Seeded,
        };
        if is_dropped {
            record.standing = Standing::Dropped;
        } else if is_new {
            record.holdings.values = seed.values[..].into();
            record.holdings.groups = seed.groups[..].into();
        }
        let (index, _) = self.users.insert_full(name.into(), record);
        let user = UserId::new(index);
        if !is_dropped {
            effects.push(Effect::Created(user));
        }
        user
    }

    /// Gives `user` all that `double` holds, and all of its names.
    fn merge_user(&mut self, double: UserId, user: UserId, effects: &mut Vec<Effect>) {
        for fact in self.user(double).holdings.clone().facts() {
            self.flip(Some(user), Flip { fact, to: true }, effects);
        }
        self.drop_user(double, effects);
        for owner in self.aliases.values_mut() {
            if *owner == double {
                *owner = user;
            }
        }
        self.aliases.insert(self.user_name(double).into(), user);
    }
}

/// Whether these are just the groups and values of the statement.
fn is_seed(seed: &UserSeed, groups: &[GroupId], values: &[ValueId]) -> bool {
    *groups == *seed.groups && *values == *seed.values
}
