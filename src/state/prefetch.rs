//! Loads the users of the next few events into the processor's cache.
//!
//! In a large company most of an event's time is the wait for memory. These loops do nothing else, so their waits
//! overlap.

use std::hint::black_box;

use super::{UserId, World};

/// How many events or users to prefetch at once.
pub const PREFETCH_BATCH: usize = 64;

impl World {
    /// Gives the users that it found.
    pub fn prefetch<'a>(&self, names: impl Iterator<Item = &'a str>) -> Vec<UserId> {
        let names: Vec<_> = names.take(PREFETCH_BATCH).collect();
        let users: Vec<_> = names
            .into_iter()
            .filter_map(|name| self.users.get_index_of(name).map(UserId::new))
            .collect();
        self.prefetch_users(users.iter().copied());
        users
    }

    pub fn prefetch_users(&self, users: impl Iterator<Item = UserId>) {
        let sizes = users.map(|user| self.user(user)).map(|user| {
            let (values, groups) = (&user.holdings.values, &user.holdings.groups);
            values.last().map_or(0, |x| x.index())
                + groups.last().map_or(0, |x| x.index())
                + user.standing as usize
        });
        black_box(sizes.sum::<usize>());
    }
}
