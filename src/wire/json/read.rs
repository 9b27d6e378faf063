//! Reads one event from a line of JSON.

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::limits;
use crate::state::{Change, ChangeFields, Event, InvalidEvent, Op};
use crate::text::{printable, shorten};

/// Text that is no event: why, and its `id` if that much could be read. Other systems' records give one too.
#[derive(Debug, PartialEq)]
pub struct UnreadableEvent {
    pub id: String,
    pub reason: String,
}

impl From<String> for UnreadableEvent {
    fn from(reason: String) -> Self {
        Self {
            id: String::new(),
            reason,
        }
    }
}

/// What is wrong with an event that is sound JSON.
#[derive(Debug, thiserror::Error)]
enum FieldError {
    #[error("`{0}` has a bad escape")]
    BadEscape(&'static str),
    #[error("`{0}` must be a string or a number")]
    NotText(&'static str),
    #[error("`op` is missing; for another system's log, give --format")]
    NoOp,
    #[error("`op`: {0}")]
    UnknownOp(<Op as std::str::FromStr>::Err),
    #[error("`replace` needs `values`, which may be `[]`")]
    NoValues,
    #[error(transparent)]
    Invalid(#[from] InvalidEvent),
}

/// Values stay raw until they are read, so that a number keeps its spelling and an error can name its field.
#[derive(Deserialize)]
#[serde(expecting = "an event, as a JSON object")]
struct RawEvent<'a> {
    #[serde(borrow)]
    op: Option<&'a RawValue>,
    user: Option<&'a RawValue>,
    group: Option<&'a RawValue>,
    attribute: Option<&'a RawValue>,
    value: Option<&'a RawValue>,
    aka: Option<Vec<&'a RawValue>>,
    values: Option<Vec<&'a RawValue>>,
    directory: Option<bool>,
    changes: Option<Vec<RawEvent<'a>>>,
    id: Option<&'a RawValue>,
    source: Option<&'a RawValue>,
    actor: Option<&'a RawValue>,
    role: Option<&'a RawValue>,
    time: Option<&'a RawValue>,
    request: Option<bool>,
}

/// A field as text, which is empty if the field is absent.
fn text(field: &'static str, raw: Option<&RawValue>) -> Result<String, FieldError> {
    let Some(raw) = raw.map(RawValue::get) else {
        return Ok(String::new());
    };
    match raw.as_bytes() {
        [b'"', inner @ .., b'"'] if !inner.contains(&b'\\') => Ok(raw[1..raw.len() - 1].into()),
        [b'"', ..] => serde_json::from_str(raw).map_err(|_| FieldError::BadEscape(field)),
        [b'-' | b'0'..=b'9', ..] => Ok(raw.into()),
        _ => Err(FieldError::NotText(field)),
    }
}

fn texts(field: &'static str, raw: Option<&[&RawValue]>) -> Result<Vec<String>, FieldError> {
    let items = raw.unwrap_or_default().iter();
    items.map(|item| text(field, Some(item))).collect()
}

impl RawEvent<'_> {
    fn op(&self) -> Result<Op, FieldError> {
        match &*text("op", self.op)? {
            "" => Err(FieldError::NoOp),
            "replace" if self.values.is_none() => Err(FieldError::NoValues),
            word => word.parse().map_err(FieldError::UnknownOp),
        }
    }

    fn change(&self) -> Result<Change, FieldError> {
        let fields = ChangeFields {
            op: self.op()?,
            user: text("user", self.user)?,
            group: text("group", self.group)?,
            attribute: text("attribute", self.attribute)?,
            value: text("value", self.value)?,
            aka: texts("aka", self.aka.as_deref())?,
            values: texts("values", self.values.as_deref())?,
            directory: self.directory.unwrap_or_default(),
        };
        Ok(fields.try_into()?)
    }

    fn event(&self) -> Result<Event, FieldError> {
        let changes = match (&self.changes, self.op) {
            (Some(changes), None) => changes.iter().map(Self::change).collect::<Result<_, _>>()?,
            _ => [self.change()?].into(),
        };
        let mut event = Event {
            changes,
            id: text("id", self.id)?,
            source: text("source", self.source)?,
            actor: text("actor", self.actor)?,
            role: text("role", self.role)?,
            time: text("time", self.time)?,
            request: self.request.unwrap_or_default(),
            sent_as: None,
        };
        event.prepare()?;
        Ok(event)
    }
}

/// Reads one event, with its names in their normal form.
pub fn read_event(json: &str) -> Result<Event, UnreadableEvent> {
    if !json.trim_start().starts_with('{') {
        return Err(String::from("an event is a JSON object, which starts with `{`").into());
    }
    let raw: RawEvent<'_> = serde_json::from_str(json).map_err(|error| describe(&error))?;
    raw.event().map_err(|error| {
        let id = text("id", raw.id).unwrap_or_default();
        UnreadableEvent {
            id: shorten(&id, limits::NAME_BYTES).into(),
            reason: error.to_string(),
        }
    })
}

/// Without serde's line, which counts from the start of the record and not of the file.
pub fn describe(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let cause = message
        .rsplit_once(" at line ")
        .map_or(&*message, |(cause, _)| cause);
    format!(
        "bad JSON at column {}: {}",
        error.column(),
        printable(&shorten(cause, 200))
    )
}
