//! Entries of the log. The state is what comes of applying them in order.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Event, Outcome, Verdict};
use crate::policy::Source;

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub seq: u64,
    /// When the daemon logged it. Never earlier than the entry before.
    pub time: Timestamp,
    /// Who sent it.
    pub caller: String,
    pub body: Body,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    Event(Event, Outcome),
    Policy(Arc<[Source]>),
    /// What it took to make the state equal to a snapshot.
    Sync(Vec<super::Change>),
    /// An `invariant` statement, which replaces a registered invariant of the same name.
    Register {
        name: String,
        statement: String,
    },
    Unregister {
        name: String,
    },
    /// A later try has decided a question that was `unknown`.
    Settlement {
        invariant: String,
        user: String,
        verdict: Verdict,
    },
    /// A source has logged no event for longer than it may.
    Silence {
        source: String,
        seconds: u64,
    },
    Waive(Arc<super::Waiver>),
    EndWaiver {
        id: u64,
        is_expired: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryKind {
    Event,
    Policy,
    InvariantRegistered,
    InvariantRemoved,
    Settled,
    Silence,
    Sync,
    WaiverGranted,
    WaiverExpired,
    WaiverRevoked,
}

crate::string_enum::string_enum!(EntryKind {
    Event = "event",
    Policy = "policy",
    InvariantRegistered = "invariant_registered",
    InvariantRemoved = "invariant_removed",
    Settled = "settled",
    Silence = "silence",
    Sync = "sync",
    WaiverGranted = "waiver_granted",
    WaiverExpired = "waiver_expired",
    WaiverRevoked = "waiver_revoked",
});

impl Entry {
    pub fn kind(&self) -> EntryKind {
        match self.body {
            Body::Event(..) => EntryKind::Event,
            Body::Policy(_) => EntryKind::Policy,
            Body::Sync(_) => EntryKind::Sync,
            Body::Register { .. } => EntryKind::InvariantRegistered,
            Body::Unregister { .. } => EntryKind::InvariantRemoved,
            Body::Settlement { .. } => EntryKind::Settled,
            Body::Silence { .. } => EntryKind::Silence,
            Body::Waive(_) => EntryKind::WaiverGranted,
            Body::EndWaiver {
                is_expired: true, ..
            } => EntryKind::WaiverExpired,
            Body::EndWaiver { .. } => EntryKind::WaiverRevoked,
        }
    }

    pub fn event(&self) -> Option<&Event> {
        match &self.body {
            Body::Event(event, _) => Some(event),
            _ => None,
        }
    }
}

/// When a source was last heard from, and whether its silence since then has been reported.
#[derive(Clone, Copy, Debug, Default)]
pub struct Heard {
    pub last_event: Option<Timestamp>,
    pub is_silent: bool,
}

/// Clients choose the names of sources, so only this many are followed unasked.
const MAX_SOURCES: usize = 256;

impl super::World {
    /// Notes what an entry tells of its source.
    pub fn hear(&mut self, entry: &Entry) {
        let heard = Heard {
            last_event: Some(entry.time),
            is_silent: false,
        };
        let has_room = self.sources.len() < MAX_SOURCES;
        match &entry.body {
            Body::Event(event, _) if !event.source.is_empty() => {
                let sources = Arc::make_mut(&mut self.sources);
                match sources.get_mut(&event.source) {
                    Some(known) => *known = heard,
                    None => sources.extend(has_room.then(|| (event.source.clone(), heard))),
                }
            }
            Body::Silence { source, .. } => {
                Arc::make_mut(&mut self.sources)
                    .entry(source.clone())
                    .or_default()
                    .is_silent = true
            }
            _ => {}
        }
    }
}
