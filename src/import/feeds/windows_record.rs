//! The fields of a Windows event, wherever Winlogbeat, NXLog, `evtx_dump` or our XML reader puts
//! them.

use jiff::Timestamp;
use serde_json::Value;

use super::fields::{at, field_is, first_text, normalize_time, scalars, text, unwrapped};
use crate::import::ldif::{EntryClass, class_of, normalize_dn};

/// The bit of `Keywords` that marks a failed operation.
const AUDIT_FAILURE: u64 = 0x0010_0000_0000_0000;

const SYSTEM_PATHS: &[&str] = &["winlog", "Event.System", "System"];
const DATA_PATHS: &[&str] = &[
    "winlog.event_data",
    "Event.EventData",
    "EventData",
    "event_data",
];
const CODE_PATHS: &[&str] = &["event_id", "EventID", "EventID.#text"];
const PROVIDER_PATHS: &[&str] = &[
    "provider_name",
    "SourceName",
    "Provider",
    "Provider.#attributes.Name",
    "Provider_attributes.Name",
];
const TIME_PATHS: &[&str] = &[
    "SystemTime",
    "TimeCreated.#attributes.SystemTime",
    "TimeCreated_attributes.SystemTime",
    "time_created",
];
const COMPUTER_PATHS: &[&str] = &["computer_name", "Computer", "Hostname"];
const RECORD_NUMBER_PATHS: &[&str] = &[
    "record_id",
    "EventRecordID",
    "RecordNumber",
    "record_number",
];

/// One event. In a flat record, all three parts are the same object.
pub struct WindowsRecord<'a> {
    whole: &'a Value,
    /// The fields that every event has.
    system: &'a Value,
    /// The fields of this kind of event.
    pub data: &'a Value,
}

impl<'a> WindowsRecord<'a> {
    pub fn new(whole: &'a Value) -> Self {
        Self {
            whole,
            system: unwrapped(whole, SYSTEM_PATHS),
            data: unwrapped(whole, DATA_PATHS),
        }
    }

    /// The number that says what kind of event it is.
    pub fn code(&self) -> Option<String> {
        first_text(self.system, CODE_PATHS).or_else(|| text(self.whole, "event.code"))
    }

    pub fn provider(&self) -> Option<String> {
        first_text(self.system, PROVIDER_PATHS)
    }

    /// Empty if the record has none.
    pub fn time(&self) -> String {
        match first_text(self.system, TIME_PATHS).or_else(|| text(self.whole, "@timestamp")) {
            // NXLog's `EventTime` is local, so it is kept as it is.
            None => text(self.whole, "EventTime").unwrap_or_default(),
            written => normalize_time(written),
        }
    }

    /// The time is part of it, since record numbers start again when a log is cleared.
    pub fn id(&self, time: &str) -> Option<String> {
        let number = first_text(self.system, RECORD_NUMBER_PATHS)?;
        let computer = first_text(self.system, COMPUTER_PATHS).unwrap_or_default();
        Some(match time.parse::<Timestamp>() {
            // Whole seconds, since tools differ in the digits they keep.
            Ok(time) => format!("{computer}/{number}/{}", time.as_second()),
            Err(_) => format!("{computer}/{number}/{time}"),
        })
    }

    pub fn has_failed(&self) -> bool {
        let keywords = scalars(at(self.system, "Keywords"));
        keywords.iter().any(|keyword| marks_failure(keyword))
            || field_is(self.whole, "event.outcome", "failure")
            || field_is(self.whole, "EventType", "AUDIT_FAILURE")
    }

    /// A field of the data. Windows writes a dash for one that has no value.
    pub fn field(&self, name: &str) -> Option<String> {
        text(self.data, name).filter(|text| text != "-")
    }

    /// A field that holds a SID, perhaps as `%{…}`.
    pub fn sid(&self, name: &str) -> Option<String> {
        let written = self.field(name)?;
        Some(written.trim_matches(['%', '{', '}']).to_owned())
    }

    /// A field that holds a DN, in its normal form.
    pub fn dn(&self, name: &str) -> Option<String> {
        self.field(name).map(|dn| normalize_dn(&dn))
    }

    pub fn object_guid(&self) -> Option<String> {
        let written = self.field("ObjectGUID")?;
        Some(written.trim_matches(['{', '}']).to_lowercase())
    }

    /// An entry without a class is taken for a user, which hides nothing.
    pub fn object_class(&self) -> EntryClass {
        self.field("ObjectClass")
            .map_or(EntryClass::User, |class| class_of([class.as_str()]))
    }
}

fn marks_failure(keyword: &str) -> bool {
    keyword.eq_ignore_ascii_case("Audit Failure")
        || keyword_bits(keyword.trim()).is_some_and(|bits| bits & AUDIT_FAILURE != 0)
}

/// Tools write the mask in hex, or as a number with or without a sign.
fn keyword_bits(keyword: &str) -> Option<u64> {
    if let Some(digits) = keyword.strip_prefix("0x") {
        return u64::from_str_radix(digits, 16).ok();
    }
    let signed = || keyword.parse().ok().map(i64::cast_unsigned);
    keyword.parse().ok().or_else(signed)
}
