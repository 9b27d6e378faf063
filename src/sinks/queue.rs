//! A sink's place among the alerts, and what it sends next. The daemon stores it after each delivered batch.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::config::SinkType;
use super::notice::Burst;
use super::{Content, SinkConfig};
use crate::monitor::{Alert, Detail};

/// Beyond this many actors at once, their alerts go one by one.
const MAX_BURSTS: usize = 1000;
const SET_ASIDE_LISTED: usize = 20;

/// It is stored as JSON, so a new field needs a default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Cursor {
    /// The last alert that was delivered, filtered out, summed up or set aside.
    pub alert_id: u64,
    pub set_aside: u64,
    /// Each with its uid and the receiver's reason.
    pub recently_set_aside: Vec<(String, String)>,
    bursts: Vec<Burst>,
    /// For Alertmanager: the latest alert that added to each open finding.
    pub latest: BTreeMap<String, u64>,
}

impl Cursor {
    pub fn after(alert_id: u64) -> Self {
        Self {
            alert_id,
            ..Self::default()
        }
    }

    /// Moves past the alert, and adds what is to be sent for it. It depends on no clock, so a replay sends the same.
    pub fn pass(&mut self, config: &SinkConfig, alert: Alert, due: &mut Vec<Content>) {
        self.alert_id = alert.id;
        self.end_bursts(alert.time, due);
        let Some(alert) = alert.without_waived() else {
            return;
        };
        if let Some(moved) = alert
            .finding()
            .filter(|_| config.r#type == SinkType::Alertmanager)
        {
            if moved.open_count == 0 {
                self.latest.remove(&moved.invariant);
            } else if moved.to.is_open() && moved.open_count >= moved.open_count_before {
                self.latest.insert(moved.invariant.clone(), alert.id);
            }
        }
        if config.wants(&alert)
            && !config
                .summarize_seconds
                .is_some_and(|seconds| self.holds_back(&alert, seconds))
        {
            due.push(Content::Alert(alert));
        }
    }

    /// The first alert of a burst goes at once, and holds up nothing behind it.
    fn holds_back(&mut self, alert: &Alert, seconds: u32) -> bool {
        let (Detail::Unauthorized, Some(event)) = (&alert.detail, &alert.event) else {
            return false;
        };
        if let Some(burst) = self
            .bursts
            .iter_mut()
            .find(|burst| burst.actor == event.actor)
        {
            burst.first_alert = if burst.count == 0 {
                alert.id
            } else {
                burst.first_alert
            };
            (burst.count, burst.last_alert) = (burst.count + 1, alert.id);
            return true;
        }
        if self.bursts.len() < MAX_BURSTS {
            let until_ms = alert.time.as_millisecond() + 1000 * i64::from(seconds);
            self.bursts.push(Burst {
                actor: event.actor.clone(),
                count: 0,
                first_alert: 0,
                last_alert: 0,
                until_ms,
            });
        }
        false
    }

    pub fn end_bursts(&mut self, now: Timestamp, due: &mut Vec<Content>) {
        let ended = self
            .bursts
            .extract_if(.., |burst| burst.until_ms <= now.as_millisecond());
        due.extend(ended.filter(|burst| burst.count > 0).map(Content::Summary));
    }

    pub fn set_aside(&mut self, uid: String, reason: String) {
        self.set_aside += 1;
        self.recently_set_aside.push((uid, reason));
        self.recently_set_aside.drain(
            ..self
                .recently_set_aside
                .len()
                .saturating_sub(SET_ASIDE_LISTED),
        );
    }
}
