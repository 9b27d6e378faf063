//! From a change to the watches, and roughly the regions, that mention it.

use super::atlas::{Atlas, RegionId};
use super::trigger::Trigger;
use crate::ids::slot;

/// A superset of some regions of one watch. Testing it spares most events a look at the region itself.
#[derive(Clone, Copy, Default)]
pub struct Sieve(u128);

impl Sieve {
    fn bit(region: RegionId) -> u128 {
        1 << (u32::from(region) % u128::BITS)
    }

    pub fn may_have(self, region: RegionId) -> bool {
        self.0 & Self::bit(region) != 0
    }
}

#[derive(Default)]
pub struct Index(Vec<Vec<(u32, Sieve)>>);

impl Index {
    pub fn watching(&self, trigger: Trigger) -> &[(u32, Sieve)] {
        self.0.get(trigger.index()).map_or(&[], |watches| watches)
    }

    /// Takes in the regions that the watch has gained. Those that it has lost stay until the index is made anew.
    pub fn update(&mut self, watch: u32, atlas: &mut Atlas) {
        while let Some(id) = atlas.unindexed.pop() {
            for trigger in atlas.region(id).into_iter().flat_map(|region| &region.triggers) {
                let watches = slot(&mut self.0, trigger.index());
                let at = watches.partition_point(|(other, _)| *other < watch);
                if watches.get(at).is_none_or(|(other, _)| *other != watch) {
                    watches.insert(at, (watch, Sieve::default()));
                }
                watches[at].1.0 |= Sieve::bit(id);
            }
        }
    }
}
