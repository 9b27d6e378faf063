//! Times, as flags take them.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::wire::{self, v1};

/// A flag's value that is not of the kind which the flag takes.
#[derive(Debug, thiserror::Error)]
pub enum TimeError {
    #[error("give a time such as 2026-01-05T09:30:00Z, or a date")]
    Time,
    #[error("give an entry's seq, or a time such as 2026-01-05T09:30:00Z")]
    Moment,
    #[error("give a time such as 2027-03-31T18:00:00Z, a date, or a span such as 30d")]
    Expiry,
}

/// An instant, or a date and time in this machine's zone.
pub fn parse_time(text: &str) -> Result<Timestamp, TimeError> {
    if let Ok(instant) = text.parse() {
        return Ok(instant);
    }
    let local = text.parse().map_err(|_| TimeError::Time)?;
    TimeZone::system()
        .to_timestamp(local)
        .map_err(|_| TimeError::Time)
}

/// A place in the log: an entry's seq, or a time.
pub fn parse_moment(text: &str) -> Result<v1::Moment, TimeError> {
    let at = if let Ok(seq) = text.parse() {
        v1::moment::At::Seq(seq)
    } else {
        let time = parse_time(text).map_err(|_| TimeError::Moment)?;
        v1::moment::At::Time(wire::stamp(time))
    };
    Ok(v1::Moment { at: Some(at) })
}

/// A time, or a span from now.
pub fn parse_expiry(text: &str) -> Result<Timestamp, TimeError> {
    parse_time(text).or_else(|_| from_now(text).map_err(|_| TimeError::Expiry))
}

fn from_now(span: &str) -> Result<Timestamp, jiff::Error> {
    let span: jiff::Span = span.parse()?;
    // Days and months can only be added on a calendar.
    let now = TimeZone::UTC.to_datetime(Timestamp::now());
    TimeZone::UTC.to_timestamp(now.checked_add(span)?)
}
