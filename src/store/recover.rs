//! The state and the verdicts as they were after some entry. No solver takes part.

use super::{Store, StoreError};
use crate::monitor::RecordedVerdicts;
use crate::state::{Refusal, World};

/// The state after the entry `seq`, and the verdicts that the stored alerts imply for it.
#[derive(Default)]
pub struct Past {
    pub seq: u64,
    /// The last alert that `recorded` reflects.
    pub alert_id: u64,
    pub world: World,
    pub recorded: RecordedVerdicts,
}

impl Store {
    /// `seq` must have been analysed.
    pub fn recover(&self, seq: u64) -> Result<Past, StoreError> {
        let mut past = self.load_snapshot(seq).unwrap_or_default();
        self.replay(&mut past.world, past.seq, seq)?;
        past.seq = seq;
        for alert in self.stored_alerts(past.alert_id) {
            let alert = alert?;
            if alert.seq > seq {
                break;
            }
            if let Some(transition) = alert.transition() {
                past.recorded.record(&past.world, transition);
            }
            past.alert_id = alert.id;
        }
        Ok(past)
    }

    /// Applies the entries after one, up to another.
    pub fn replay(&self, world: &mut World, after: u64, through: u64) -> Result<(), StoreError> {
        let mut effects = Vec::new();
        let count = through.saturating_sub(after) as usize;
        for entry in self.entries(after).take(count) {
            let entry = entry?;
            let replayed = world.replay(&entry, &mut effects);
            replayed.map_err(|refusal| self.refused(entry.seq, &refusal))?;
        }
        Ok(())
    }

    /// The error for an entry that does not replay.
    pub fn refused(&self, seq: u64, refusal: &Refusal) -> StoreError {
        self.damaged(format!("entry {seq} cannot be applied: {refusal}"))
    }
}
