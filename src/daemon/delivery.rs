//! One thread for each sink: it follows the stored alerts, retries, and stores its cursor.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;

use super::{Shared, sources};
use crate::config::Config;
use crate::monitor::{Alert, Counts, Kind};
use crate::sinks::{
    Content, Cursor, Disposition, Heartbeat, Notice, Origin, SendError, Sink, SinkConfig,
};
use crate::store::{Store, StoreError};
use crate::text::{cite, printable};
use crate::wire::v1;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const REMINDERS: Duration = Duration::from_secs(60);
/// How often an idle sink looks at its timers. A new alert wakes it at once.
const TICK: Duration = Duration::from_millis(200);
/// Alerts that are filtered out move the cursor too, after this many.
const ALERTS_AT_ONCE: usize = 5000;

/// What a sink's thread shows to the status and the metrics.
pub struct Gauge {
    pub name: String,
    state: Mutex<(Cursor, v1::SinkStatus)>,
}

impl Gauge {
    /// A new sink's cursor is on disk before any alert that it is owed is raised.
    pub fn open(store: &Store, name: &str, config: &SinkConfig) -> Result<Self, StoreError> {
        let cursor = match store.cursor(name)? {
            Some(bytes) => serde_json::from_slice(&bytes)
                .map_err(|_| store.damaged("a sink's cursor cannot be read"))?,
            None => {
                let cursor = Cursor::after(if config.starts_at_the_beginning() {
                    0
                } else {
                    store.alerts.head().seq
                });
                save(store, name, &cursor).and_then(|()| store.sync())?;
                cursor
            }
        };
        Ok(Self {
            name: name.into(),
            state: Mutex::new((cursor, v1::SinkStatus::default())),
        })
    }

    pub fn read(&self, store: &Store) -> v1::SinkStatus {
        let (cursor, status) = &*self.state.lock();
        let set_aside = |(uid, reason): &(String, String)| v1::SetAside {
            uid: uid.clone(),
            reason: reason.clone(),
        };
        v1::SinkStatus {
            name: self.name.clone(),
            backlog: store.alerts.head().seq.saturating_sub(cursor.alert_id),
            set_aside: cursor.set_aside,
            recently_set_aside: cursor.recently_set_aside.iter().map(set_aside).collect(),
            ..status.clone()
        }
    }
}

fn save(store: &Store, name: &str, cursor: &Cursor) -> Result<(), StoreError> {
    store.save_cursor(name, &serde_json::to_vec(cursor).unwrap_or_default())
}

pub fn prepare(config: &Config) -> Result<Vec<Sink>, String> {
    let new = |(name, sink): (&String, &SinkConfig)| {
        Sink::new(sink.clone()).map_err(|error| format!("the sink {}: {error}", cite(name)))
    };
    config.sinks.iter().map(new).collect()
}

struct Courier<'a> {
    shared: &'a Shared,
    gauge: &'a Gauge,
    sink: Sink,
    origin: Origin,
}

pub fn run(shared: &Arc<Shared>, number: usize, sink: Sink) -> Result<(), StoreError> {
    let gauge = &shared.sinks[number];
    let mut courier = Courier {
        shared,
        gauge,
        sink,
        origin: Origin(shared.log_id.clone()),
    };
    let heartbeats = Some(Duration::from_secs(shared.config.heartbeat_seconds.into()))
        .filter(|interval| !interval.is_zero() && courier.sink.config.wants_heartbeats());
    let (mut last_heartbeat, mut last_reminders) = (Instant::now(), None::<Instant>);
    loop {
        // What the last events raised is still sent, for as long as the daemon waits.
        let is_last_pass = *shared.analysis_ended.borrow();
        // Ahead of any backlog, or a flood of other alerts would let open findings resolve.
        if courier.sink.needs_reminders()
            && last_reminders.is_none_or(|last| last.elapsed() >= REMINDERS)
        {
            last_reminders = courier.remind()?.then(Instant::now).or(last_reminders);
        }
        if courier.deliver_next()? {
            continue;
        }
        if is_last_pass {
            return shared.store.sync();
        }
        if heartbeats.is_some_and(|interval| last_heartbeat.elapsed() >= interval)
            && shared.progress.borrow().is_ready
        {
            last_heartbeat = Instant::now();
            courier.try_once(vec![Content::Heartbeat(heartbeat(shared))]);
        }
        std::thread::park_timeout(TICK);
    }
}

fn heartbeat(shared: &Shared) -> Heartbeat {
    let progress = shared.progress.borrow().clone();
    let verdicts = progress
        .invariants
        .iter()
        .map(|(_, counts)| *counts)
        .fold(Counts::default(), Counts::plus);
    let head = shared.store.log.head();
    let (time, lag) = (Timestamp::now(), head.seq.saturating_sub(progress.seq));
    Heartbeat {
        time,
        seq: head.seq,
        head: hex::encode(head.hash),
        lag,
        verdicts,
        sources: sources::ages(shared),
    }
}

impl Courier<'_> {
    fn notices(&self, contents: Vec<Content>) -> Vec<Notice> {
        contents
            .into_iter()
            .map(|content| Notice {
                origin: self.origin.clone(),
                content,
            })
            .collect()
    }

    /// Sends one batch, however long that takes, and tells whether there was one.
    fn deliver_next(&mut self) -> Result<bool, StoreError> {
        let (store, before) = (&self.shared.store, self.gauge.state.lock().0.clone());
        let (mut cursor, mut due) = (before.clone(), Vec::new());
        for alert in store.stored_alerts(cursor.alert_id).take(ALERTS_AT_ONCE) {
            cursor.pass(&self.sink.config, alert?, &mut due);
            if due.len() >= self.sink.batch_size() {
                break;
            }
        }
        if cursor == before {
            cursor.end_bursts(Timestamp::now(), &mut due);
        }
        if cursor == before {
            return Ok(false);
        }
        let mut notices = self.notices(due);
        let mut backoff = crate::backoff::Backoff::new(FIRST_PAUSE, LONGEST_PAUSE);
        while !notices.is_empty() {
            let (fates, fault) = self.sink.send(&notices);
            self.record(
                fates
                    .iter()
                    .filter(|fate| **fate == Disposition::Delivered)
                    .count(),
                fault.as_ref(),
            );
            for (notice, fate) in notices.drain(..fates.len()).zip(fates) {
                if let Disposition::SetAside(reason) = fate {
                    tracing::error!(sink = ?self.gauge.name, uid = notice.uid(), "a message was set aside: {reason}");
                    cursor.set_aside(notice.uid(), reason);
                }
                backoff.reset();
            }
            if let Some(fault) = fault
                && !self.pause(backoff.next_pause_at_least(fault.retry_after))
            {
                return Ok(false);
            }
        }
        // Once the disk has failed, what is stored is still worth sending; a restart sends it again.
        let saved = save(store, &self.gauge.name, &cursor);
        saved
            .err()
            .into_iter()
            .for_each(|error| self.shared.fail(&error));
        self.gauge.state.lock().0 = cursor;
        Ok(true)
    }

    /// False if the daemon stops meanwhile.
    fn pause(&self, time: Duration) -> bool {
        let began = Instant::now();
        while let Some(left) = time
            .checked_sub(began.elapsed())
            .filter(|_| !*self.shared.analysis_ended.borrow())
        {
            std::thread::park_timeout(left);
        }
        !*self.shared.analysis_ended.borrow()
    }

    /// A failure is logged when it begins or changes, and not on every retry.
    fn record(&self, delivered: usize, fault: Option<&SendError>) {
        let (status, sink) = (&mut self.gauge.state.lock().1, &self.gauge.name);
        let error = fault
            .map(|fault| printable(&fault.reason).into_owned())
            .unwrap_or_default();
        match (error == status.last_error, fault) {
            (true, _) => {}
            (false, Some(_)) => {
                tracing::warn!(?sink, "delivery failed, and is tried again: {error}")
            }
            (false, None) => tracing::info!(?sink, "delivery works again"),
        }
        status.delivered += delivered as u64;
        status.failures += u64::from(fault.is_some());
        status.last_error = error;
    }

    /// For what is out of date by the time of a retry.
    fn try_once(&mut self, contents: Vec<Content>) {
        let notices = self.notices(contents);
        let (fates, fault) = self.sink.send(&notices);
        let refusal = fates.iter().find_map(|fate| {
            if let Disposition::SetAside(reason) = fate {
                Some(SendError::new(reason))
            } else {
                None
            }
        });
        self.record(
            fates
                .iter()
                .filter(|fate| **fate == Disposition::Delivered)
                .count(),
            fault.or(refusal).as_ref(),
        );
    }

    /// Sends every open finding again, unless the counts are older than what was sent, and could undo a close.
    fn remind(&mut self) -> Result<bool, StoreError> {
        let (progress, cursor) = (
            self.shared.progress.borrow().clone(),
            self.gauge.state.lock().0.clone(),
        );
        if !progress.is_ready || progress.alert_id < cursor.alert_id {
            return Ok(false);
        }
        let mut reminders = Vec::new();
        for (invariant, counts) in progress
            .invariants
            .iter()
            .filter(|(_, counts)| counts.open() > 0)
        {
            if self
                .sink
                .config
                .passes(Kind::Verdict, invariant.severity, Some(&invariant.name))
            {
                let latest = cursor
                    .latest
                    .get(&invariant.name)
                    .and_then(|id| self.shared.store.stored_alerts(id - 1).next());
                reminders.push(Content::Reminder {
                    invariant: invariant.name.clone(),
                    statement: progress.policy.invariant_body(invariant),
                    severity: invariant.severity,
                    counts: *counts,
                    latest: latest.transpose()?.and_then(Alert::without_waived),
                });
            }
        }
        if !reminders.is_empty() {
            self.try_once(reminders);
        }
        Ok(true)
    }
}
