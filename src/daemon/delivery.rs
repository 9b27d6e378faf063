//! One thread for each sink: it follows the stored alerts, retries, and stores its cursor.
//!
//! Invariant: the cursor passes an alert only once that is delivered, set aside or filtered out. So a crash sends some
//! alerts again, and loses none.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::progress::Progress;
use super::shared::Shared;
use super::sink_state::SinkState;
use super::start_error::StartError;
use crate::backoff::Backoff;
use crate::config::Config;
use crate::monitor::{Alert, Counts, Kind};
use crate::sinks::{Content, Cursor, Disposition, Heartbeat, Notice, Origin, SendError, Sink};
use crate::store::{Heads, StoreError};

const BACKOFF: Backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(30));
/// How often a receiver that lets findings lapse is told of them again.
const REMINDERS: Duration = Duration::from_secs(60);
/// How often an idle sink looks at its timers. A new alert wakes it at once.
const TICK: Duration = Duration::from_millis(200);
/// Alerts that are filtered out move the cursor too, after this many.
const ALERTS_AT_ONCE: usize = 5000;

/// Sets up each configured sink, without sending anything.
pub fn prepare(config: &Config) -> Result<Vec<Sink>, StartError> {
    let mut sinks = Vec::new();
    for (name, sink) in &config.sinks {
        let sink = Sink::new(sink.clone());
        sinks.push(sink.map_err(|cause| StartError::Sink {
            name: name.clone(),
            cause,
        })?);
    }
    Ok(sinks)
}

/// Delivers until analysis has ended and nothing is left. `number` is the sink's place in the configuration.
pub fn run(shared: &Arc<Shared>, number: usize, sink: Sink) -> Result<(), StoreError> {
    let mut worker = SinkWorker {
        shared,
        state: &shared.sinks[number],
        sink,
        last_heartbeat: Instant::now(),
        last_reminders: None,
    };
    loop {
        // What the last events raised is still sent, for as long as the daemon waits.
        let is_last_pass = shared.has_analysis_ended();
        // Ahead of any backlog, or a flood of other alerts would let open findings resolve.
        worker.remind_if_due()?;
        if worker.deliver_next()? {
            continue;
        }
        if is_last_pass {
            return shared.store.sync();
        }
        worker.send_heartbeat_if_due();
        std::thread::park_timeout(TICK);
    }
}

struct SinkWorker<'a> {
    shared: &'a Shared,
    state: &'a SinkState,
    sink: Sink,
    last_heartbeat: Instant,
    last_reminders: Option<Instant>,
}

fn count_delivered(dispositions: &[Disposition]) -> usize {
    let is_delivered = |disposition: &&Disposition| **disposition == Disposition::Delivered;
    dispositions.iter().filter(is_delivered).count()
}

impl SinkWorker<'_> {
    fn notices(&self, contents: Vec<Content>) -> Vec<Notice> {
        let notice = |content| Notice {
            origin: Origin(self.shared.log_id.clone()),
            content,
        };
        contents.into_iter().map(notice).collect()
    }

    /// Sends one batch, however long that takes, and tells whether there was one.
    fn deliver_next(&mut self) -> Result<bool, StoreError> {
        let before = self.state.cursor();
        let mut cursor = before.clone();
        let mut due = self.next_batch(&mut cursor)?;
        if cursor == before {
            cursor.end_bursts(Timestamp::now(), &mut due);
        }
        if cursor == before || !self.send_until_taken(self.notices(due), &mut cursor) {
            return Ok(false);
        }
        if let Err(error) = self.state.advance(&self.shared.store, cursor) {
            self.shared.fail(&error);
        }
        Ok(true)
    }

    /// Moves the cursor over the next alerts, and gives what is to be sent for them.
    fn next_batch(&self, cursor: &mut Cursor) -> Result<Vec<Content>, StoreError> {
        let mut due = Vec::new();
        let alerts = self.shared.store.stored_alerts(cursor.alert_id);
        for alert in alerts.take(ALERTS_AT_ONCE) {
            cursor.pass(&self.sink.config, alert?, &mut due);
            if due.len() >= self.sink.batch_size() {
                break;
            }
        }
        Ok(due)
    }

    /// False if the daemon stops first.
    fn send_until_taken(&mut self, mut notices: Vec<Notice>, cursor: &mut Cursor) -> bool {
        let mut backoff = BACKOFF;
        while !notices.is_empty() {
            let (dispositions, error) = self.sink.send(&notices);
            self.state
                .record_try(count_delivered(&dispositions), error.as_ref());
            if !dispositions.is_empty() {
                backoff.reset();
            }
            for (notice, disposition) in notices.drain(..dispositions.len()).zip(dispositions) {
                if let Disposition::SetAside(reason) = disposition {
                    let sink = &self.state.name;
                    tracing::error!(
                        ?sink,
                        uid = notice.uid(),
                        "a message was set aside: {reason}"
                    );
                    cursor.set_aside(notice.uid(), reason);
                }
            }
            if let Some(error) = error
                && !self.pause(backoff.next_pause_at_least(error.retry_after))
            {
                return false;
            }
        }
        true
    }

    /// False if the daemon stops meanwhile.
    fn pause(&self, time: Duration) -> bool {
        let began = Instant::now();
        while !self.shared.has_analysis_ended() {
            match time.checked_sub(began.elapsed()) {
                Some(left) => std::thread::park_timeout(left),
                None => return true,
            }
        }
        false
    }

    /// For what is out of date by the time of a retry.
    fn send_once(&mut self, contents: Vec<Content>) {
        let (dispositions, mut error) = self.sink.send(&self.notices(contents));
        for disposition in &dispositions {
            if let Disposition::SetAside(reason) = disposition {
                error.get_or_insert_with(|| SendError::new(reason));
            }
        }
        self.state
            .record_try(count_delivered(&dispositions), error.as_ref());
    }

    fn send_heartbeat_if_due(&mut self) {
        let interval = Duration::from_secs(self.shared.config.heartbeat_seconds.into());
        let is_wanted = !interval.is_zero() && self.sink.config.wants_heartbeats();
        if !is_wanted || self.last_heartbeat.elapsed() < interval {
            return;
        }
        let progress = self.shared.progress.borrow().clone();
        if progress.is_ready {
            self.last_heartbeat = Instant::now();
            self.send_once(vec![Content::Heartbeat(self.heartbeat(&progress))]);
        }
    }

    fn heartbeat(&self, progress: &Progress) -> Heartbeat {
        let counts = progress.invariants.iter().map(|(_, counts)| *counts);
        let Heads { log: head, alerts } = self.shared.store.heads();
        Heartbeat {
            time: Timestamp::now(),
            seq: head.seq,
            head: hex::encode(head.hash),
            alerts: alerts.seq,
            alert_head: hex::encode(alerts.hash),
            lag: head.seq.saturating_sub(progress.seq),
            verdicts: counts.fold(Counts::default(), Counts::plus),
            sources: self.shared.source_ages(),
        }
    }

    /// Sends every open finding again, unless the counts are older than what was sent, and could undo a close.
    fn remind_if_due(&mut self) -> Result<(), StoreError> {
        let is_due = self
            .last_reminders
            .is_none_or(|last| last.elapsed() >= REMINDERS);
        if !self.sink.needs_reminders() || !is_due {
            return Ok(());
        }
        let progress = self.shared.progress.borrow().clone();
        let cursor = self.state.cursor();
        if !progress.is_ready || progress.alert_id < cursor.alert_id {
            return Ok(());
        }
        let reminders = self.reminders(&progress, &cursor)?;
        if !reminders.is_empty() {
            self.send_once(reminders);
        }
        self.last_reminders = Some(Instant::now());
        Ok(())
    }

    fn reminders(&self, progress: &Progress, cursor: &Cursor) -> Result<Vec<Content>, StoreError> {
        let mut reminders = Vec::new();
        for (invariant, counts) in progress.invariants.iter() {
            let name = &invariant.name;
            if counts.open() == 0
                || !self
                    .sink
                    .config
                    .passes(Kind::Verdict, invariant.severity, Some(name))
            {
                continue;
            }
            let latest = match cursor.latest.get(name) {
                Some(id) => self.shared.store.stored_alerts(id - 1).next().transpose()?,
                None => None,
            };
            reminders.push(Content::Reminder {
                invariant: name.clone(),
                statement: progress.policy.invariant_body(invariant),
                severity: invariant.severity,
                counts: *counts,
                latest: latest.and_then(Alert::without_waived),
            });
        }
        Ok(reminders)
    }
}
