//! The store's own types as messages of the API. `wire/` lies below the store, and cannot name them.

use super::{Head, InvalidHead, Verification};
use crate::wire::v1;

impl From<Head> for v1::Head {
    fn from(head: Head) -> Self {
        Self {
            seq: head.seq,
            hash: hex::encode(head.hash),
        }
    }
}

impl From<Verification> for v1::VerifyResponse {
    fn from(found: Verification) -> Self {
        let fault = found.fault.as_ref();
        Self {
            head: Some(found.log.into()),
            alert_head: Some(found.alerts.into()),
            fault: fault.map(ToString::to_string).unwrap_or_default(),
            first_bad_seq: found.first_bad_seq().unwrap_or_default(),
        }
    }
}

impl TryFrom<v1::Head> for Head {
    type Error = InvalidHead;

    fn try_from(head: v1::Head) -> Result<Self, InvalidHead> {
        format!("{}:{}", head.seq, head.hash).parse()
    }
}
