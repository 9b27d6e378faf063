//! Which region each user is in, under one invariant.
//!
//! Every change of a place is remembered until [`Places::report`] has passed it on to the index.

use crate::monitor::region_cache::RegionId;
use crate::state::UserId;

/// Stands for the place of a user whom the invariant is not about. `Option` would double the size of the table.
const OUTSIDE: RegionId = RegionId::MAX;
/// Up to this many moves, or a quarter of the users, are listed for the index. After more, it reads every place.
const FEW_MOVES: usize = 64;

/// Whose places the index has yet to learn.
#[derive(Default)]
enum Unreported {
    #[default]
    All,
    These(Vec<UserId>),
}

#[derive(Default)]
pub struct Places {
    /// By the users' ids. Those past the end have no place.
    by_user: Vec<RegionId>,
    unreported: Unreported,
}

impl Places {
    pub fn with_capacity(users: usize) -> Self {
        Self {
            by_user: Vec::with_capacity(users),
            unreported: Unreported::All,
        }
    }

    pub fn get(&self, user: UserId) -> Option<RegionId> {
        let place = *self.by_user.get(user.index())?;
        (place != OUTSIDE).then_some(place)
    }

    pub fn set(&mut self, user: UserId, place: Option<RegionId>) {
        if self.by_user.len() <= user.index() {
            self.by_user.resize(user.index() + 1, OUTSIDE);
        }
        self.by_user[user.index()] = place.unwrap_or(OUTSIDE);
        if let Unreported::These(users) = &mut self.unreported {
            users.push(user);
            if users.len() > FEW_MOVES.max(self.by_user.len() / 4) {
                self.unreported = Unreported::All;
            }
        }
    }

    /// For each user in the order of their ids, what a table by region has for their place, or else the default.
    pub fn look_up<T: Copy + Default>(&self, by_region: &[T]) -> impl Iterator<Item = T> {
        let look_up = |place: &RegionId| by_region.get(usize::from(*place)).copied();
        self.by_user
            .iter()
            .map(move |place| look_up(place).unwrap_or_default())
    }

    /// Makes the next report tell every place.
    pub fn mark_all_unreported(&mut self) {
        self.unreported = Unreported::All;
    }

    /// Tells the place of each user who has moved since the last call. For one who has left, that is no region's id.
    pub fn report(&mut self, mut report: impl FnMut(UserId, RegionId)) {
        match &mut self.unreported {
            Unreported::These(users) => {
                for user in users.drain(..) {
                    report(user, self.by_user[user.index()]);
                }
            }
            Unreported::All => {
                // The last user first, so that the index grows to its full size at once.
                for (user, place) in self.by_user.iter().enumerate().rev() {
                    report(UserId::new(user), *place);
                }
                self.unreported = Unreported::These(Vec::new());
            }
        }
    }
}
