//! Loads the users of the next few events into the processor's cache.
//!
//! In a large company most of an event's time is the wait for memory. These loops do nothing else, so their waits
//! overlap.

use std::hint::black_box;

use super::{UserId, World};

/// How many events or users to prefetch at once.
pub const PREFETCH_BATCH: usize = 64;

impl World {
    /// Loads the users with these primary names, and gives those that it found.
    pub fn prefetch<'a>(&self, names: impl Iterator<Item = &'a str>) -> Vec<UserId> {
        // The names come first, so that the loop of lookups does nothing else.
        let names: Vec<_> = names.take(PREFETCH_BATCH).collect();
        let found = names.into_iter().filter_map(|name| self.record_named(name));
        let users: Vec<_> = found.collect();
        self.prefetch_users(users.iter().copied());
        users
    }

    /// Reads a word from each part of each record.
    pub fn prefetch_users(&self, users: impl Iterator<Item = UserId>) {
        let mut words = 0;
        for user in users {
            let user = self.user(user);
            words ^= user.holdings.values.last().map_or(0, |id| id.index());
            words ^= user.holdings.groups.last().map_or(0, |id| id.index());
            words ^= user.standing as usize;
        }
        black_box(words);
    }
}
