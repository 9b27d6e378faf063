//! From a time to an entry.

use jiff::Timestamp;

use super::{Store, StoreError};
use crate::state::Entry;

impl Store {
    /// The last entry that was logged at or before the time; 0 if there is none.
    pub fn seq_at(&self, time: Timestamp) -> Result<u64, StoreError> {
        let head = self.log.head().seq;
        let by_log_time = self.last_where(0, head, |entry| entry.time <= time)?;
        let Some(last) = self.entry(head)?.filter(|last| last.clock.is_some()) else {
            return Ok(by_log_time);
        };
        // The log is ahead of the clock. Since that began its time has stood still, and only the clock tells.
        let is_before_that = |entry: &Entry| entry.time < last.time || entry.clock.is_none();
        let began = self.last_where(0, head, is_before_that)?;
        let by_clock = self.last_where(began, head, |entry| entry.clock_time() <= time)?;
        Ok(if by_clock > began {
            by_clock
        } else {
            by_log_time
        })
    }

    /// The last entry after `low`, and up to `high`, that passes a test which all earlier ones pass too; or `low`.
    fn last_where(
        &self,
        mut low: u64,
        mut high: u64,
        passes: impl Fn(&Entry) -> bool,
    ) -> Result<u64, StoreError> {
        while low < high {
            let middle = high - (high - low) / 2;
            match self.entry(middle)? {
                Some(entry) if passes(&entry) => low = middle,
                _ => high = middle - 1,
            }
        }
        Ok(low)
    }
}
