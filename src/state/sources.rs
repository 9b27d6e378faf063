//! When each source of events was last heard from.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Body, Entry, World};
use crate::limits;

/// When a source was last heard from, and whether its silence since then has been reported.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Heard {
    pub last_event: Option<Timestamp>,
    pub is_silent: bool,
}

impl Heard {
    /// The seconds since its last event, if it has had one.
    pub fn age(&self, now: Timestamp) -> Option<u64> {
        self.last_event.map(|last| seconds_between(last, now))
    }
}

/// Whole seconds, or 0 if `later` is not later.
pub(super) fn seconds_between(earlier: Timestamp, later: Timestamp) -> u64 {
    u64::try_from(later.duration_since(earlier).as_secs()).unwrap_or(0)
}

impl World {
    /// Notes what an entry tells of its source.
    pub(super) fn hear(&mut self, entry: &Entry) {
        match &entry.body {
            Body::Event(event, _) if !event.source.is_empty() => {
                let heard = Heard {
                    last_event: Some(entry.clock_time()),
                    is_silent: false,
                };
                let sources = Arc::make_mut(&mut self.sources);
                if let Some(known) = sources.get_mut(&event.source) {
                    *known = heard;
                } else if sources.len() < limits::SOURCES {
                    sources.insert(event.source.clone(), heard);
                }
            }
            Body::Silence { source, .. } => {
                let sources = Arc::make_mut(&mut self.sources);
                sources.entry(source.clone()).or_default().is_silent = true;
            }
            _ => {}
        }
    }
}
