//! Fields of JSON records, read leniently: tools that pass records on change the case of keys and the types of values.

use std::borrow::Cow;

use jiff::tz::TimeZone;
use jiff::{Timestamp, civil};
use serde_json::Value;

use super::{FAILED, NoEvent};
use crate::text::cite;

/// The value at a path of keys joined by dots, or null.
pub fn at<'a>(value: &'a Value, path: &str) -> &'a Value {
    let member = |value: &'a Value, key: &str| {
        value.get(key).or_else(|| {
            Some(
                value
                    .as_object()?
                    .iter()
                    .find(|(name, _)| name.eq_ignore_ascii_case(key))?
                    .1,
            )
        })
    };
    path.split('.')
        .try_fold(value, member)
        .unwrap_or(&Value::Null)
}

pub fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()).filter(|text| !text.is_empty()),
        // Tools that hold every number as a float write `7.0`.
        Value::Number(number) => Some(number.to_string().trim_end_matches(".0").into()),
        Value::Bool(_) => Some(value.to_string()),
        _ => None,
    }
}

/// A name, an id or a keyword, of which no spaces at the ends are part.
pub fn text(value: &Value, path: &str) -> Option<String> {
    scalar(at(value, path))
        .map(|text| text.trim().to_owned())
        .filter(|text| !text.is_empty())
}

pub fn first(value: &Value, paths: &[&str]) -> Option<String> {
    paths.iter().find_map(|path| text(value, path))
}

pub fn is(value: &Value, path: &str, word: &str) -> bool {
    at(value, path)
        .as_str()
        .is_some_and(|text| text.trim().eq_ignore_ascii_case(word))
}

/// The elements of an array. PowerShell writes an array of one as the element alone.
pub fn list(value: &Value) -> &[Value] {
    match value {
        Value::Array(elements) => elements,
        Value::Null => &[],
        one => std::slice::from_ref(one),
    }
}

pub fn scalars(value: &Value) -> Vec<String> {
    list(value).iter().filter_map(scalar).collect()
}

/// The JSON that a string holds, or else the value itself.
pub fn embedded(value: &Value) -> Cow<'_, Value> {
    let json = value
        .as_str()
        .filter(|text| text.trim_start().starts_with(['{', '[', '"']));
    json.and_then(|text| serde_json::from_str(text).ok())
        .map_or(Cow::Borrowed(value), Cow::Owned)
}

pub fn lacks(what: &str) -> NoEvent {
    format!("the record does not name {what}; export it again with all of its fields").into()
}

/// Skips a failed operation. A result that is not known is refused, since it may be a success that got garbled.
pub fn check_result(
    record: &Value,
    path: &str,
    successes: &[&str],
    failures: &[&str],
) -> Result<(), NoEvent> {
    let is_among =
        |words: &[&str], result: &str| words.iter().any(|word| word.eq_ignore_ascii_case(result));
    match text(record, path) {
        Some(result) if is_among(failures, &result) => Err(FAILED),
        Some(result) if !is_among(successes, &result) => Err(format!(
            "`{path}` is {}, neither a success nor a failure; export it again",
            cite(&result)
        )
        .into()),
        _ => Ok(()),
    }
}

pub fn foreign(kind: &str, field: &str) -> NoEvent {
    format!("this is not {kind}, since it has no `{field}`; check --format").into()
}

/// A time in RFC 3339 if it comes in a usual other spelling. All these sources mean UTC where they name no zone.
pub fn time(written: Option<String>) -> String {
    let written = written.unwrap_or_default();
    let millis = written
        .strip_prefix("/Date(")
        .and_then(|rest| rest.strip_suffix(")/"))
        .unwrap_or(&written);
    let parsed = match millis.parse() {
        Ok(millis) => Timestamp::from_millisecond(millis).ok(),
        Err(_) if written.parse::<Timestamp>().is_ok() => None,
        Err(_) => written
            .trim_end_matches(" UTC")
            .parse()
            .ok()
            .and_then(in_utc),
    };
    parsed.map_or(written, |time| time.to_string())
}

pub fn in_utc(time: civil::DateTime) -> Option<Timestamp> {
    TimeZone::UTC.to_timestamp(time).ok()
}

/// Whether a profile field names or reaches a person, or is bookkeeping. Such values would only crowd the log.
pub fn is_personal(field: &str) -> bool {
    const PARTS: [&str; 16] = [
        "firstname",
        "lastname",
        "middlename",
        "givenname",
        "surname",
        "displayname",
        "nickname",
        "principalname",
        "login",
        "mail",
        "phone",
        "address",
        "authentication",
        "time",
        "assignedplan",
        "assignedlicense",
    ];
    let field = field.to_lowercase();
    PARTS.iter().any(|part| field.contains(part))
}
