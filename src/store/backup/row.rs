//! The lines of an export.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::store::Head;

/// The data format of the records. The lines around them are the same in every format so far.
pub const FORMAT: u64 = crate::store::folder::FORMAT;

/// One line. A `record` is in base64, and a `hash` in hexadecimal.
#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
pub enum ExportRow<'a> {
    ReachdExport {
        format: u64,
    },
    Entry {
        seq: u64,
        hash: String,
        #[serde(borrow)]
        record: Cow<'a, str>,
    },
    Alert {
        id: u64,
        hash: String,
        #[serde(borrow)]
        record: Cow<'a, str>,
    },
    End {
        entries: u64,
        alerts: u64,
        analysed: u64,
        hash: String,
    },
}

/// The last line's hash, which covers both heads and the monitor's place.
pub fn end_hash(log: Head, alerts: Head, analysed: u64) -> String {
    let rest = [&alerts.hash[..], &analysed.to_be_bytes()].concat();
    hex::encode(log.after(&rest).hash)
}
