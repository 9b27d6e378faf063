//! How one sink's delivery stands. Its worker writes this, and the status and the metrics read it.
//!
//! Invariant: only the worker moves the cursor. What others ask of it waits beside the cursor until it takes that up.

use std::ops::RangeInclusive;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::sinks::{AlertRanges, Cursor, Notice, SendError, SetAside, Sink, SinkConfig};
use crate::store::{Store, StoreError};
use crate::text::printable;
use crate::wire::v1;

pub struct SinkState {
    pub name: String,
    record: Mutex<Record>,
    tally: Mutex<Tally>,
    handover: Mutex<Handover>,
}

/// What is stored of a sink, as one JSON object.
#[derive(Default, Serialize, Deserialize)]
struct Record {
    #[serde(flatten)]
    cursor: Cursor,
    #[serde(flatten)]
    set_aside: SetAside,
    /// Alerts that someone has asked to be sent again.
    #[serde(default)]
    requested: AlertRanges,
}

/// What the latest configuration wants of the worker.
enum Handover {
    GoOn,
    SendTo(Box<Sink>),
    Rest,
}

/// Since the daemon's start.
#[derive(Default)]
struct Tally {
    delivered: u64,
    failures: u64,
    /// Empty if the last try worked.
    last_error: String,
}

fn save(store: &Store, name: &str, record: &Record) -> Result<(), StoreError> {
    store.save_cursor(name, &serde_json::to_vec(record).unwrap_or_default())
}

/// A new sink's cursor is on disk before any alert that it is owed is raised.
fn first_record(store: &Store, name: &str, config: &SinkConfig) -> Result<Record, StoreError> {
    let mut record = Record::default();
    if !config.starts_at_the_beginning() {
        record.cursor = Cursor::after(store.alerts.head().seq);
    }
    save(store, name, &record)?;
    store.sync()?;
    Ok(record)
}

impl SinkState {
    pub fn open(store: &Store, name: &str, config: &SinkConfig) -> Result<Self, StoreError> {
        let mut record = match store.cursor(name)? {
            Some(bytes) => serde_json::from_slice(&bytes)
                .map_err(|_| store.damaged("a sink's cursor cannot be read"))?,
            None => first_record(store, name, config)?,
        };
        record.set_aside.upgrade();
        Ok(Self {
            name: name.into(),
            record: Mutex::new(record),
            tally: Mutex::default(),
            handover: Mutex::new(Handover::GoOn),
        })
    }

    /// Has the worker send to this sink from now on, or to none.
    pub fn hand_over(&self, sink: Option<Sink>) {
        *self.handover.lock() = match sink {
            Some(sink) => Handover::SendTo(Box::new(sink)),
            None => Handover::Rest,
        };
    }

    pub fn take_handover(&self) -> Option<Sink> {
        let mut handover = self.handover.lock();
        match std::mem::replace(&mut *handover, Handover::GoOn) {
            Handover::SendTo(sink) => Some(*sink),
            other => {
                *handover = other;
                None
            }
        }
    }

    /// Whether the sink that the worker has is no longer the configured one.
    pub fn is_superseded(&self) -> bool {
        !matches!(*self.handover.lock(), Handover::GoOn)
    }

    pub fn is_removed(&self) -> bool {
        matches!(*self.handover.lock(), Handover::Rest)
    }

    pub fn cursor(&self) -> Cursor {
        self.record.lock().cursor.clone()
    }

    /// For the worker: the cursor, once it has taken up what was asked to be sent again.
    pub fn cursor_with_requests(&self) -> Cursor {
        let mut record = self.record.lock();
        let requested = std::mem::take(&mut record.requested);
        record.cursor.resending.insert_all(requested);
        record.cursor.clone()
    }

    /// The cursor moves even if the disk fails: what is stored is still worth sending, and a restart sends it again.
    pub fn advance(&self, store: &Store, cursor: Cursor) -> Result<(), StoreError> {
        let mut record = self.record.lock();
        record.cursor = cursor;
        save(store, &self.name, &record)
    }

    /// It is stored when the cursor next moves.
    pub fn set_aside(&self, notice: &Notice, reason: String) {
        let sink = &self.name;
        tracing::error!(
            ?sink,
            uid = notice.uid(),
            "a message was set aside: {reason}"
        );
        self.record.lock().set_aside.add(notice, reason);
    }

    /// Queues these alerts, or else those that were set aside. Returns once that is on disk.
    pub fn resend(
        &self,
        store: &Store,
        range: Option<RangeInclusive<u64>>,
    ) -> Result<v1::ResendAlertsResponse, StoreError> {
        let mut record = self.record.lock();
        let (ids, unlisted_count) = match range {
            None => record.set_aside.take_all(),
            Some(range) => {
                // Those after the cursor are queued already.
                let range = *range.start()..=record.cursor.alert_id.min(*range.end());
                record.set_aside.remove(range.clone());
                let mut ids = AlertRanges::default();
                ids.insert(range);
                (ids, 0)
            }
        };
        let alert_count = ids.count();
        record.requested.insert_all(ids);
        save(store, &self.name, &record)?;
        drop(record);
        store.sync()?;
        Ok(v1::ResendAlertsResponse {
            alert_count,
            unlisted_count,
        })
    }

    /// Counts one try. A failure is logged when it begins or changes, and not on every retry.
    pub fn record_try(&self, delivered: usize, error: Option<&SendError>) {
        let sink = &self.name;
        let message = error.map(|error| printable(&error.reason).into_owned());
        let message = message.unwrap_or_default();
        let mut tally = self.tally.lock();
        if message != tally.last_error {
            match error {
                Some(_) => tracing::warn!(?sink, "delivery failed, and is tried again: {message}"),
                None => tracing::info!(?sink, "delivery works again"),
            }
        }
        tally.delivered += delivered as u64;
        tally.failures += u64::from(error.is_some());
        tally.last_error = message;
    }

    pub fn status(&self, store: &Store) -> v1::SinkStatus {
        let record = self.record.lock();
        let tally = self.tally.lock();
        let new_alerts = store
            .alerts
            .head()
            .seq
            .saturating_sub(record.cursor.alert_id);
        let recent = record.set_aside.recent.iter().cloned();
        v1::SinkStatus {
            name: self.name.clone(),
            backlog: new_alerts + record.cursor.resending.count() + record.requested.count(),
            set_aside: record.set_aside.total,
            awaiting_resend: record.set_aside.outstanding(),
            recently_set_aside: recent
                .map(|(uid, reason)| v1::SetAside { uid, reason })
                .collect(),
            delivered: tally.delivered,
            failures: tally.failures,
            last_error: tally.last_error.clone(),
        }
    }
}
