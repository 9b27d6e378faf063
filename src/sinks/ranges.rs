//! A set of alert ids that stays small enough to be stored after each batch.
//!
//! Invariant: the ranges are in order, and neither overlap nor touch. No id is ever dropped to save room.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// Beyond this many, the two nearest ranges are joined, which adds the ids between them.
const MAX_RANGES: usize = 1000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AlertRanges(Vec<(u64, u64)>);

impl AlertRanges {
    /// How many ids it holds.
    pub fn count(&self) -> u64 {
        self.0.iter().map(|(first, last)| last - first + 1).sum()
    }

    /// The range with the lowest ids.
    pub fn first(&self) -> Option<RangeInclusive<u64>> {
        self.0.first().map(|(first, last)| *first..=*last)
    }

    pub fn insert(&mut self, ids: RangeInclusive<u64>) {
        if ids.is_empty() {
            return;
        }
        let (mut first, mut last) = ids.into_inner();
        let ranges = &mut self.0;
        let start = ranges.partition_point(|(_, end)| end.saturating_add(1) < first);
        let end = ranges.partition_point(|(begin, _)| *begin <= last.saturating_add(1));
        for (joined_first, joined_last) in ranges.drain(start..end) {
            first = first.min(joined_first);
            last = last.max(joined_last);
        }
        ranges.insert(start, (first, last));
        if ranges.len() > MAX_RANGES {
            self.join_nearest();
        }
    }

    fn join_nearest(&mut self) {
        let ranges = &mut self.0;
        let gap_before = |index: &usize| ranges[*index].0 - ranges[index - 1].1;
        if let Some(index) = (1..ranges.len()).min_by_key(gap_before) {
            let (_, last) = ranges.remove(index);
            ranges[index - 1].1 = last;
        }
    }

    pub fn insert_all(&mut self, other: Self) {
        for (first, last) in other.0 {
            self.insert(first..=last);
        }
    }

    pub fn remove(&mut self, ids: RangeInclusive<u64>) {
        if ids.is_empty() {
            return;
        }
        let (from, to) = ids.into_inner();
        let mut kept = Vec::new();
        for &(first, last) in &self.0 {
            if first < from {
                kept.push((first, last.min(from - 1)));
            }
            if last > to {
                kept.push((first.max(to + 1), last));
            }
        }
        self.0 = kept;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn ids(ranges: &AlertRanges) -> BTreeSet<u64> {
        let each = |&(first, last): &(u64, u64)| first..=last;
        ranges.0.iter().flat_map(each).collect()
    }

    #[test]
    fn it_behaves_as_a_set() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut ranges = AlertRanges::default();
        let mut model = BTreeSet::new();
        for _ in 0..2000 {
            let first = random.u64(1..60);
            let range = first..=first + random.u64(0..6) - 1;
            if random.bool() {
                ranges.insert(range.clone());
                model.extend(range);
            } else {
                ranges.remove(range.clone());
                model.retain(|id| !range.contains(id));
            }
            assert_eq!(ids(&ranges), model);
            assert_eq!(ranges.count(), model.len() as u64);
            assert!(ranges.0.windows(2).all(|pair| pair[0].1 + 1 < pair[1].0));
        }
    }

    #[test]
    fn past_its_limit_it_grows_coarser_and_forgets_nothing() {
        let wanted: BTreeSet<u64> = (1..1500).map(|n| 3 * n).collect();
        let mut ranges = AlertRanges::default();
        for id in &wanted {
            ranges.insert(*id..=*id);
        }
        assert_eq!(ranges.0.len(), MAX_RANGES);
        assert!(ids(&ranges).is_superset(&wanted));
    }
}
