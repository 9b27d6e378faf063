//! How a policy entry of data format 1 finds its users. Such an entry has no namings, so its replay must decide as
//! the release that logged it did. Nothing here may change.
//!
//! Two records are one user when they share a name in the new policy, in the earlier one or through an event, and the
//! new policy does not declare both.

use super::{Alias, Effect, Flip, Holdings, Standing, User, UserId, World};
use crate::ids::IndexSet;
use crate::policy::{Policy, UserSeed};

impl World {
    /// The other records that are this user.
    fn user_doubles(&self, name: &str, seed: &UserSeed, earlier: &Policy) -> IndexSet<UserId> {
        let record = |name: &str| {
            self.aliases
                .get(name)
                .map(|alias| alias.user)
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

    pub(super) fn seed_user_of_format_1(
        &mut self,
        name: &str,
        seed: &UserSeed,
        earlier: &Policy,
        effects: &mut Vec<Effect>,
    ) -> UserId {
        let doubles = self.user_doubles(name, seed, earlier);
        // A record whose name has become an alias was merged away, and is not this user's past.
        let own = match self.aliases.remove(name) {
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
        let alias = Alias {
            user,
            overrules_policy: false,
        };
        for name in self.aliases.take_all(double) {
            self.aliases.insert(name, alias);
        }
        self.aliases.insert(self.user_name(double).into(), alias);
    }
}
