//! The state and the verdicts as they were after some entry. No solver takes part.

use super::{Store, StoreError};
use crate::monitor::RecordedVerdicts;
use crate::state::{Body, World};

#[derive(Default)]
pub struct Past {
    pub seq: u64,
    /// The entry that holds the policy in force.
    pub policy_seq: u64,
    /// The last alert that the recorded reflects.
    pub alert_id: u64,
    pub world: World,
    pub recorded: RecordedVerdicts,
}

impl Store {
    /// `seq` must have been analysed.
    pub fn recover(&self, seq: u64) -> Result<Past, StoreError> {
        let mut past = self.load_snapshot(seq).unwrap_or_default();
        let policy_seq = self.replay(&mut past.world, past.seq, seq)?;
        (past.seq, past.policy_seq) = (seq, policy_seq.unwrap_or(past.policy_seq));
        for alert in self.stored_alerts(past.alert_id) {
            let alert = alert?;
            if alert.seq > seq {
                break;
            }
            alert
                .transition()
                .into_iter()
                .for_each(|transition| past.recorded.record(&past.world, transition));
            past.alert_id = alert.id;
        }
        Ok(past)
    }

    /// Applies the entries after one up to another, and gives the last of them that holds a policy.
    pub fn replay(
        &self,
        world: &mut World,
        after: u64,
        through: u64,
    ) -> Result<Option<u64>, StoreError> {
        let (mut effects, mut policy_seq) = (Vec::new(), None);
        for entry in self
            .entries(after)
            .take(through.saturating_sub(after) as usize)
        {
            let entry = entry?;
            world
                .replay(&entry, &mut effects)
                .map_err(|error| self.refused(entry.seq, &error))?;
            policy_seq = if matches!(entry.body, Body::Policy(_)) {
                Some(entry.seq)
            } else {
                policy_seq
            };
        }
        Ok(policy_seq)
    }

    pub fn refused(&self, seq: u64, error: &crate::state::Refusal) -> StoreError {
        self.damaged(format!("entry {seq} cannot be applied: {error}"))
    }
}
