//! What a sink has given up, kept so that it can be listed and sent again.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::ranges::AlertRanges;
use super::{Content, Notice};

/// How many of the messages are remembered with their reasons.
const LISTED: usize = 20;

/// It is stored as JSON beside the cursor, so a new field needs a default.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SetAside {
    /// How many messages were ever set aside.
    #[serde(rename = "set_aside")]
    pub total: u64,
    /// The last few, each as its uid and the receiver's reason.
    #[serde(rename = "recently_set_aside")]
    pub recent: Vec<(String, String)>,
    /// The alerts that nobody has asked to send again. Release 0.1 did not store them.
    #[serde(rename = "set_aside_ids")]
    ids: Option<AlertRanges>,
    /// How many messages release 0.1 set aside and did not list.
    #[serde(rename = "set_aside_unlisted")]
    unlisted: u64,
}

impl SetAside {
    /// Recovers what ids it can from a record of release 0.1, whose uids end in the alert's id.
    pub fn upgrade(&mut self) {
        if self.ids.is_some() {
            return;
        }
        let mut ids = AlertRanges::default();
        for (uid, _) in &self.recent {
            if let Some((_, id)) = uid.rsplit_once('-')
                && let Ok(id) = id.parse()
            {
                ids.insert(id..=id);
            }
        }
        self.unlisted = self.total.saturating_sub(ids.count());
        self.ids = Some(ids);
    }

    pub fn add(&mut self, notice: &Notice, reason: String) {
        let ids = self.ids.get_or_insert_default();
        match &notice.content {
            Content::Alert(alert) => ids.insert(alert.id..=alert.id),
            Content::Summary(burst) => ids.insert(burst.first_alert..=burst.last_alert),
            Content::Heartbeat(_) | Content::Reminder { .. } => {}
        }
        self.total += 1;
        self.recent.push((notice.uid(), reason));
        let excess = self.recent.len().saturating_sub(LISTED);
        self.recent.drain(..excess);
    }

    /// How many alerts wait for someone to have them sent again.
    pub fn outstanding(&self) -> u64 {
        self.ids.as_ref().map_or(0, AlertRanges::count) + self.unlisted
    }

    /// Gives the alerts that are to be sent again, and how many more have no known id.
    pub fn take_all(&mut self) -> (AlertRanges, u64) {
        self.recent.clear();
        let ids = self.ids.replace(AlertRanges::default());
        (ids.unwrap_or_default(), std::mem::take(&mut self.unlisted))
    }

    /// These alerts are sent again, so they are no longer outstanding.
    pub fn remove(&mut self, range: RangeInclusive<u64>) {
        self.ids.get_or_insert_default().remove(range);
        if self.outstanding() == 0 {
            self.recent.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_of_the_first_release_gives_the_ids_that_it_lists_and_counts_the_others() {
        let stored = r#"{"alert_id":50,"set_aside":50,"recently_set_aside":[["ab-49","no"],["ab-50","no"]]}"#;
        let mut set_aside: SetAside = serde_json::from_str(stored).unwrap();
        set_aside.upgrade();
        assert_eq!(set_aside.outstanding(), 50);
        let (ids, unlisted) = set_aside.take_all();
        assert_eq!((ids.first(), unlisted), (Some(49..=50), 48));
        set_aside.upgrade();
        assert_eq!((set_aside.total, set_aside.outstanding()), (50, 0));
    }
}
