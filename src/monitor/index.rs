//! From a change to the watches, and roughly the regions, that mention it.

use std::sync::Arc;

use super::invariant::InvariantMonitor;
use super::region_cache::RegionId;
use super::trigger::Trigger;
use crate::ids::slot;
use crate::state::UserId;

/// Tests have few regions, and must still see two of them share a digest.
const DIGESTS: u32 = if cfg!(test) { 3 } else { u128::BITS };

/// A region's id, cut down to a bit of a `u128`.
fn digest(region: RegionId) -> u8 {
    (u32::from(region) % DIGESTS) as u8
}

/// The watches with a region that has the trigger, each with a bit for the digest of every such region.
type Watching = Vec<(u32, u128)>;

pub struct Index {
    /// Shared with the copies that `whatif` makes, until one of them learns a region.
    by_trigger: Arc<Vec<Watching>>,
    /// For each user, the digest of their region in each watch. A user's row lies together, so that an event costs one
    /// trip to memory and not one for each invariant.
    rows: Vec<u8>,
    watches: usize,
}

impl Index {
    pub fn new(watches: usize) -> Self {
        Self {
            by_trigger: Arc::default(),
            rows: Vec::new(),
            watches,
        }
    }

    /// For the same regions and other users.
    pub fn without_users(&self) -> Self {
        Self {
            by_trigger: self.by_trigger.clone(),
            ..Self::new(self.watches)
        }
    }

    fn entries(&self, trigger: Trigger) -> &[(u32, u128)] {
        self.by_trigger
            .get(trigger.index())
            .map_or(&[], |watches| watches)
    }

    pub fn prefetch(&self, users: &[UserId]) {
        const CACHE_LINE: usize = 64;
        let rows = users.iter().filter_map(|user| {
            self.rows
                .get(user.index() * self.watches..)?
                .get(..self.watches)
        });
        let touched = rows.flat_map(|row| row.iter().step_by(CACHE_LINE).chain(row.last()));
        std::hint::black_box(touched.fold(0, |all, digest| all | digest));
    }

    pub fn watching(&self, trigger: Trigger) -> impl Iterator<Item = u32> {
        self.entries(trigger).iter().map(|(watch, _)| *watch)
    }

    /// Every watch in which the user's region has the trigger, and a few others.
    pub fn watching_user(&self, trigger: Trigger, user: UserId) -> impl Iterator<Item = u32> {
        let row = self
            .rows
            .get(user.index() * self.watches..)
            .unwrap_or_default();
        let may_have = |(watch, regions): &&(u32, u128)| {
            row.get(*watch as usize)
                .is_some_and(|x| regions >> x & 1 == 1)
        };
        self.entries(trigger)
            .iter()
            .filter(may_have)
            .map(|(watch, _)| *watch)
    }

    /// Takes in the regions that the watch has lost and gained, and the users that it has moved.
    pub fn update(&mut self, number: u32, watch: &mut InvariantMonitor) {
        while let Some((id, triggers)) = watch.cache.retired.pop() {
            triggers
                .iter()
                .for_each(|trigger| self.mark(*trigger, number, id, false));
            let alike = watch
                .cache
                .regions()
                .map(|(other, _)| other)
                .filter(|other| digest(*other) == digest(id));
            let alike: Vec<_> = alike.collect();
            watch.cache.unindexed.extend(alike);
        }
        while let Some(id) = watch.cache.unindexed.pop() {
            for trigger in watch
                .cache
                .region(id)
                .into_iter()
                .flat_map(|region| region.triggers.iter())
            {
                self.mark(*trigger, number, id, true);
            }
        }
        watch.report_places(|user, place| {
            *slot(
                &mut self.rows,
                user.index() * self.watches + number as usize,
            ) = digest(place);
        });
    }

    fn mark(&mut self, trigger: Trigger, watch: u32, region: RegionId, has_it: bool) {
        let watches = slot(Arc::make_mut(&mut self.by_trigger), trigger.index());
        let at = watches.partition_point(|(other, _)| *other < watch);
        if watches.get(at).is_none_or(|(other, _)| *other != watch) {
            watches.insert(at, (watch, 0));
        }
        let (regions, bit) = (&mut watches[at].1, 1 << digest(region));
        *regions = if has_it {
            *regions | bit
        } else {
            *regions & !bit
        };
        if *regions == 0 {
            watches.remove(at);
        }
    }
}
