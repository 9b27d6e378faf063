//! The names of users, and how a name finds its user.
//!
//! A user has a primary name, the `aka` of their statement, and the aliases that the log has given them. A name leads
//! to one user at most. Invariant: `owners` and `by_user` hold the same pairs.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{UserId, World};
use crate::ids::HashMap;

/// Whom an alias leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Alias {
    pub user: UserId,
    /// Whether it goes before a statement that gives the same name to someone else, as a name that has moved does.
    pub overrules_policy: bool,
}

/// The names that events and syncs have given to users, and those that users had before a rename.
#[derive(Clone, Debug, Default)]
pub struct Aliases {
    owners: HashMap<Arc<str>, Alias>,
    /// In the order in which each user got them.
    by_user: HashMap<UserId, SmallVec<[Arc<str>; 2]>>,
}

impl Aliases {
    pub fn get(&self, name: &str) -> Option<Alias> {
        self.owners.get(name).copied()
    }

    pub fn of(&self, user: UserId) -> &[Arc<str>] {
        self.by_user.get(&user).map_or(&[], |names| names)
    }

    /// By user, and then in the order in which they were given.
    pub fn iter(&self) -> impl Iterator<Item = (&str, Alias)> {
        let mut users: Vec<UserId> = self.by_user.keys().copied().collect();
        users.sort_unstable();
        let names = users.into_iter().flat_map(|user| self.of(user));
        names.map(|name| (&**name, self.owners[name]))
    }

    /// Takes the name from whoever had it.
    pub fn insert(&mut self, name: Arc<str>, alias: Alias) {
        self.remove(&name);
        self.by_user
            .entry(alias.user)
            .or_default()
            .push(name.clone());
        self.owners.insert(name, alias);
    }

    pub(super) fn remove(&mut self, name: &str) -> Option<Alias> {
        let (name, alias) = self.owners.remove_entry(name)?;
        // Both maps share the name's allocation, and addresses are quicker to compare than text.
        if let Some(names) = self.by_user.get_mut(&alias.user)
            && let Some(place) = names.iter().position(|other| Arc::ptr_eq(other, &name))
        {
            names.remove(place);
        }
        Some(alias)
    }

    /// Removes all of the user's aliases, and gives them.
    pub(super) fn take_all(&mut self, user: UserId) -> SmallVec<[Arc<str>; 2]> {
        let names = self.by_user.remove(&user).unwrap_or_default();
        for name in &names {
            self.owners.remove(name);
        }
        names
    }

    /// Those of these users, each of whom gets their place in the list as their id.
    pub(super) fn excerpt(&self, users: &[UserId]) -> Self {
        let mut kept = Self::default();
        if self.owners.is_empty() {
            return kept;
        }
        for (place, user) in users.iter().enumerate() {
            for name in self.of(*user) {
                let alias = Alias {
                    user: UserId::new(place),
                    ..self.owners[name]
                };
                kept.insert(name.clone(), alias);
            }
        }
        kept
    }
}

impl World {
    /// The user's primary name, which all output uses.
    pub fn user_name(&self, id: UserId) -> &str {
        let record = self.users.get_index(id.index());
        record.map_or("", |(name, _)| name)
    }

    /// The other names that lead to the user: those of their statement, then the log's. A name may come twice.
    pub(super) fn aliases_of(&self, id: UserId) -> impl DoubleEndedIterator<Item = &str> {
        let primary = self.user_name(id);
        let statement = self.policy.users.get(primary);
        let declared = statement.into_iter().flat_map(|seed| &seed.aka);
        let learned = self.aliases.of(id).iter().map(|alias| &**alias);
        let all = declared.map(|alias| &**alias).chain(learned);
        all.filter(move |name| *name != primary && self.seen_user(name) == Some(id))
    }

    /// The user's primary name, then the others.
    pub fn names_of(&self, id: UserId) -> Vec<String> {
        let names = std::iter::once(self.user_name(id)).chain(self.aliases_of(id));
        names.map(String::from).collect()
    }

    /// The record with this primary name, whatever the name has come to stand for since.
    pub fn record_named(&self, name: &str) -> Option<UserId> {
        self.users.get_index_of(name).map(UserId::new)
    }

    /// The user of this name or alias, even a dropped one. An alias goes before the name of a dropped record.
    pub fn seen_user(&self, name: &str) -> Option<UserId> {
        let record = self.record_named(name);
        if record.is_some_and(|id| self.is_live(id)) {
            return record;
        }
        let learned = self.aliases.get(name);
        if let Some(alias) = learned
            && alias.overrules_policy
        {
            return Some(alias.user);
        }
        let declared = self.policy.user_by_alias(name);
        declared
            .and_then(|primary| self.record_named(primary))
            .or(learned.map(|alias| alias.user))
            .or(record)
    }

    /// The live user of this name or alias.
    pub fn find_user(&self, name: &str) -> Option<UserId> {
        self.seen_user(name).filter(|id| self.is_live(*id))
    }
}
