//! Fields of JSON records, read leniently: tools that pass records on change the case of keys and
//! the types of values.

use std::borrow::Cow;

use jiff::tz::TimeZone;
use jiff::{Timestamp, civil};
use serde_json::Value;

use super::NoEvent;
use super::reading::RecordError;
use crate::import::documents::{LenientFields, items};

/// The value at a path of keys joined by dots, or null. A key in the very same case comes first.
pub fn at<'a>(mut value: &'a Value, path: &str) -> &'a Value {
    for key in path.split('.') {
        match value.get(key).or_else(|| value.field(key)) {
            Some(inner) => value = inner,
            None => return &Value::Null,
        }
    }
    value
}

/// The object at the first of the paths that has one, or else the record. Tools wrap records.
pub fn unwrapped<'a>(record: &'a Value, paths: &[&str]) -> &'a Value {
    let mut candidates = paths.iter().map(|path| at(record, path));
    candidates.find(|inner| inner.is_object()).unwrap_or(record)
}

/// A string that is not empty, a number or a boolean, as text.
fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) if !text.is_empty() => Some(text.clone()),
        // Tools that hold every number as a float write `7.0`.
        Value::Number(number) => Some(number.to_string().trim_end_matches(".0").into()),
        Value::Bool(_) => Some(value.to_string()),
        _ => None,
    }
}

/// The strings, numbers and booleans of a list, as text.
pub fn scalars(value: &Value) -> Vec<String> {
    items(value).iter().filter_map(scalar).collect()
}

/// A name, an id or a keyword, of which no spaces at the ends are part.
pub fn text(value: &Value, path: &str) -> Option<String> {
    let written = scalar(at(value, path))?;
    let trimmed = written.trim();
    (!trimmed.is_empty()).then(|| trimmed.to_owned())
}

/// The [`text`] at the first of the paths that has one.
pub fn first_text(value: &Value, paths: &[&str]) -> Option<String> {
    paths.iter().find_map(|path| text(value, path))
}

/// Whether the field is this word, in any letter case.
pub fn field_is(value: &Value, path: &str, word: &str) -> bool {
    at(value, path)
        .as_str()
        .is_some_and(|text| text.trim().eq_ignore_ascii_case(word))
}

/// The JSON that a string holds, or else the value itself.
pub fn embedded(value: &Value) -> Cow<'_, Value> {
    if let Some(text) = value.as_str()
        && text.trim_start().starts_with(['{', '[', '"'])
        && let Ok(inner) = serde_json::from_str(text)
    {
        return Cow::Owned(inner);
    }
    Cow::Borrowed(value)
}

/// The field in which a format says whether an operation succeeded.
pub struct ResultField {
    pub path: &'static str,
    pub successes: &'static [&'static str],
    pub failures: &'static [&'static str],
}

impl ResultField {
    /// Lets the record's changes through, unless its operation failed. A result that is not known
    /// is refused, since it may be a success that got garbled.
    pub fn check<T>(&self, record: &Value, changes: Result<T, NoEvent>) -> Result<T, NoEvent> {
        // The result of a record that does not concern us may be anything.
        if matches!(changes, Err(NoEvent::Skipped(_))) {
            return changes;
        }
        let Some(result) = text(record, self.path) else {
            return changes;
        };
        let is_among = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(&result));
        if is_among(self.failures) {
            return Err(NoEvent::FAILED);
        }
        if !is_among(self.successes) {
            let field = self.path;
            return Err(RecordError::UnknownResult { field, result }.into());
        }
        changes
    }
}

/// A time in RFC 3339 if it comes in a usual other spelling, and as it is written otherwise.
pub fn normalize_time(written: Option<String>) -> String {
    let written = written.unwrap_or_default();
    match time_in_other_spelling(&written) {
        Some(time) => time.to_string(),
        None => written,
    }
}

/// Milliseconds since 1970, bare or in PowerShell's `/Date(…)/`, or a time without a zone.
fn time_in_other_spelling(written: &str) -> Option<Timestamp> {
    let in_date = written
        .strip_prefix("/Date(")
        .and_then(|rest| rest.strip_suffix(")/"));
    if let Ok(milliseconds) = in_date.unwrap_or(written).parse() {
        return Timestamp::from_millisecond(milliseconds).ok();
    }
    if written.parse::<Timestamp>().is_ok() {
        return None;
    }
    in_utc(written.trim_end_matches(" UTC").parse().ok()?)
}

/// All these sources mean UTC where they name no zone.
pub fn in_utc(time: civil::DateTime) -> Option<Timestamp> {
    TimeZone::UTC.to_timestamp(time).ok()
}
