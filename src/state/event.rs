//! Administrative events, and their outcomes.

use smallvec::SmallVec;

use super::{Change, DedupKey, Op};
use crate::limits;
use crate::text::normalize;

/// Changes that happened, or are asked for, as one. An empty text is an absent one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Event {
    pub changes: SmallVec<[Change; 1]>,
    pub id: String,
    pub source: String,
    pub actor: String,
    pub role: String,
    /// As the source wrote it. The log orders by `seq` alone.
    pub time: String,
    /// Whether it asks for the change, and does not report it.
    pub request: bool,
    /// In the log: its key before primary names were put in place of aliases, if it has one and they were.
    pub sent_as: Option<DedupKey>,
}

/// What became of an event. Ordered so that an event with several changes takes the greatest of their outcomes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Outcome {
    Redundant,
    Recorded,
    Authorized,
    Unmodelled,
    Unauthorized,
    Denied,
    Duplicate,
    Invalid,
}

crate::string_enum::string_enum!(Outcome {
    Redundant = "redundant",
    Recorded = "recorded",
    Authorized = "authorized",
    Unmodelled = "unmodelled",
    Unauthorized = "unauthorized",
    Denied = "denied",
    Duplicate = "duplicate",
    Invalid = "invalid",
});

/// Why an event has the outcome `invalid`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidEvent {
    #[error("the event has no change")]
    NoChange,
    #[error("a request asks for one change; send each by itself")]
    SeveralRequests,
    #[error("`replace` and `stale` are reports, and cannot be requests")]
    ReportAsRequest,
    #[error("`{0}` is longer than the limit of {limit} bytes", limit = limits::NAME_BYTES)]
    TooLong(&'static str),
    #[error("`values` goes with `replace` only, and neither it nor `aka` may hold an empty name")]
    BadList,
    #[error(
        "the log would repeat this event's names for each of its values, at over {} times its size; \
         send each value as a change of its own",
        limits::EVENT_GROWTH
    )]
    TooWide,
    #[error("`{0}` needs {fields}", fields = needed_fields(*.0))]
    Shape(Op),
}

fn needed_fields(op: Op) -> &'static str {
    match op {
        Op::Add | Op::Delete => "`attribute`, `value`, and either `user` or `group`",
        Op::Assign | Op::Remove => "`user` and `group`, and no value",
        Op::Create | Op::Drop | Op::Impersonate => "`user` alone",
        Op::Replace => {
            "`values`, with `attribute` and either `user` or `group`, or with `group` alone"
        }
        Op::Stale => "a description in `value`, and no `user`",
    }
}

fn check_length(field: &'static str, text: &str) -> Result<(), InvalidEvent> {
    if text.len() > limits::NAME_BYTES {
        return Err(InvalidEvent::TooLong(field));
    }
    Ok(())
}

/// The normal form can be the longer one, so the length is checked on both sides.
fn prepare_name(field: &'static str, name: &mut String) -> Result<(), InvalidEvent> {
    check_length(field, name)?;
    normalize(name);
    check_length(field, name)
}

/// A feed builds its changes from another system's records, in which any name may be empty.
fn prepare_change(change: &mut Change) -> Result<(), InvalidEvent> {
    let op = change.op();
    change.try_each_text(|field, name| match field {
        _ if !name.is_empty() => prepare_name(field, name),
        "aka" | "values" => Err(InvalidEvent::BadList),
        _ => Err(InvalidEvent::Shape(op)),
    })
}

impl Event {
    /// The most that its changes may come to, under primary names and with each `replace` spelled out.
    pub(super) fn most_bytes_spelled_out(&self) -> usize {
        let sent: usize = self.changes.iter().map(Change::bytes).sum();
        sent.saturating_mul(limits::EVENT_GROWTH)
    }

    /// Brings names to their normal form, or says why the event is invalid.
    pub fn prepare(&mut self) -> Result<(), InvalidEvent> {
        match &self.changes[..] {
            [] => return Err(InvalidEvent::NoChange),
            [_, _, ..] if self.request => return Err(InvalidEvent::SeveralRequests),
            [only] if self.request && matches!(only.op(), Op::Replace | Op::Stale) => {
                return Err(InvalidEvent::ReportAsRequest);
            }
            _ => {}
        }
        check_length("id", &self.id)?;
        check_length("source", &self.source)?;
        check_length("time", &self.time)?;
        prepare_name("actor", &mut self.actor)?;
        prepare_name("role", &mut self.role)?;
        self.changes.iter_mut().try_for_each(prepare_change)
    }
}

impl From<Change> for Event {
    fn from(change: Change) -> Self {
        Self {
            changes: [change].into(),
            ..Self::default()
        }
    }
}
