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
#[expect(clippy::large_enum_variant, reason = "nearly every entry is an event, and a box would cost an allocation")]
pub enum Body {
    Event(Event, Outcome),
    Policy(Arc<[Source]>),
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
}

impl Entry {
    pub fn event(&self) -> Option<&Event> {
        match &self.body {
            Body::Event(event, _) => Some(event),
            _ => None,
        }
    }
}
