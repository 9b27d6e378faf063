//! A sink's place among the alerts, and what it sends next. The daemon stores it after each delivered batch.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::config::SinkType;
use super::notice::Burst;
use super::{AlertRanges, Content, SinkConfig};
use crate::monitor::{Alert, Detail, Transition};

/// Beyond this many actors at once, their alerts go one by one.
const MAX_BURSTS: usize = 1000;

/// How far a sink has come.
///
/// It is stored as JSON, so a new field needs a default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Cursor {
    /// The last alert that was delivered, filtered out, summed up or set aside.
    pub alert_id: u64,
    /// The actors whose `unauthorized` alerts are being held back.
    bursts: Vec<Burst>,
    /// For Alertmanager: the latest alert that added to each open finding.
    pub latest: BTreeMap<String, u64>,
    /// Earlier alerts that are still to be sent again.
    pub resending: AlertRanges,
}

impl Cursor {
    /// A cursor whose next alert is the one after `alert_id`.
    pub fn after(alert_id: u64) -> Self {
        Self {
            alert_id,
            ..Self::default()
        }
    }

    /// Moves past the alert, and adds what is to be sent for it to `due`.
    ///
    /// It depends on no clock, so a replay sends the same.
    pub fn pass(&mut self, config: &SinkConfig, alert: Alert, due: &mut Vec<Content>) {
        self.alert_id = alert.id;
        self.end_bursts(alert.time, due);
        let Some(alert) = alert.without_waived() else {
            return;
        };
        if config.r#type == SinkType::Alertmanager
            && let Some(transition) = alert.finding()
        {
            self.track_latest(transition, alert.id);
        }
        if !config.wants(&alert) {
            return;
        }
        if let Some(seconds) = config.summarize_seconds
            && self.holds_back(&alert, seconds)
        {
            return;
        }
        due.push(Content::Alert(alert));
    }

    /// Moves past an alert that is sent again. The filters apply, and nothing is summed up.
    pub fn pass_again(&mut self, config: &SinkConfig, alert: Alert, due: &mut Vec<Content>) {
        self.resending.remove(alert.id..=alert.id);
        if let Some(alert) = alert.without_waived()
            && config.wants(&alert)
        {
            due.push(Content::Alert(alert));
        }
    }

    fn track_latest(&mut self, transition: &Transition, alert_id: u64) {
        let adds_to_finding =
            transition.to.is_open() && transition.open_count >= transition.open_count_before;
        if transition.open_count == 0 {
            self.latest.remove(&transition.invariant);
        } else if adds_to_finding {
            self.latest.insert(transition.invariant.clone(), alert_id);
        }
    }

    /// Counts the alert into its actor's burst, or starts one that lasts `seconds`.
    ///
    /// The alert that starts a burst goes at once, and holds up nothing behind it.
    fn holds_back(&mut self, alert: &Alert, seconds: u32) -> bool {
        let (Detail::Unauthorized, Some(event)) = (&alert.detail, &alert.event) else {
            return false;
        };
        let mut bursts = self.bursts.iter_mut();
        if let Some(burst) = bursts.find(|burst| burst.actor == event.actor) {
            if burst.count == 0 {
                burst.first_alert = alert.id;
                burst.uid_prefix.clone_from(&alert.uid_prefix);
            }
            burst.last_alert = alert.id;
            burst.count += 1;
            return true;
        }
        if self.bursts.len() < MAX_BURSTS {
            self.bursts.push(Burst {
                actor: event.actor.clone(),
                count: 0,
                first_alert: 0,
                uid_prefix: String::new(),
                last_alert: 0,
                until_ms: alert.time.as_millisecond() + 1000 * i64::from(seconds),
            });
        }
        false
    }

    /// Ends the bursts whose time is up, with a summary of each that held an alert back.
    pub fn end_bursts(&mut self, now: Timestamp, due: &mut Vec<Content>) {
        let now_ms = now.as_millisecond();
        for burst in self.bursts.extract_if(.., |burst| burst.until_ms <= now_ms) {
            if burst.count > 0 {
                due.push(Content::Summary(burst));
            }
        }
    }
}
