//! How one sink's delivery stands. Its worker writes this, and the status and the metrics read it.

use parking_lot::Mutex;

use crate::sinks::{Cursor, SendError, SinkConfig};
use crate::store::{Store, StoreError};
use crate::text::printable;
use crate::wire::v1;

pub struct SinkState {
    pub name: String,
    cursor: Mutex<Cursor>,
    tally: Mutex<Tally>,
}

/// Since the daemon's start.
#[derive(Default)]
struct Tally {
    delivered: u64,
    failures: u64,
    /// Empty if the last try worked.
    last_error: String,
}

fn save(store: &Store, name: &str, cursor: &Cursor) -> Result<(), StoreError> {
    store.save_cursor(name, &serde_json::to_vec(cursor).unwrap_or_default())
}

/// A new sink's cursor is on disk before any alert that it is owed is raised.
fn first_cursor(store: &Store, name: &str, config: &SinkConfig) -> Result<Cursor, StoreError> {
    let cursor = if config.starts_at_the_beginning() {
        Cursor::after(0)
    } else {
        Cursor::after(store.alerts.head().seq)
    };
    save(store, name, &cursor)?;
    store.sync()?;
    Ok(cursor)
}

impl SinkState {
    pub fn open(store: &Store, name: &str, config: &SinkConfig) -> Result<Self, StoreError> {
        let cursor = match store.cursor(name)? {
            Some(bytes) => serde_json::from_slice(&bytes)
                .map_err(|_| store.damaged("a sink's cursor cannot be read"))?,
            None => first_cursor(store, name, config)?,
        };
        Ok(Self {
            name: name.into(),
            cursor: Mutex::new(cursor),
            tally: Mutex::default(),
        })
    }

    pub fn cursor(&self) -> Cursor {
        self.cursor.lock().clone()
    }

    /// The cursor moves even if the disk fails: what is stored is still worth sending, and a restart sends it again.
    pub fn advance(&self, store: &Store, cursor: Cursor) -> Result<(), StoreError> {
        let saved = save(store, &self.name, &cursor);
        *self.cursor.lock() = cursor;
        saved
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
        let cursor = self.cursor();
        let tally = self.tally.lock();
        let recent = cursor.recently_set_aside.into_iter();
        v1::SinkStatus {
            name: self.name.clone(),
            backlog: store.alerts.head().seq.saturating_sub(cursor.alert_id),
            set_aside: cursor.set_aside,
            recently_set_aside: recent
                .map(|(uid, reason)| v1::SetAside { uid, reason })
                .collect(),
            delivered: tally.delivered,
            failures: tally.failures,
            last_error: tally.last_error.clone(),
        }
    }
}
