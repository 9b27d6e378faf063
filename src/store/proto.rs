//! The store's own types as messages of the API. `wire/` lies below the store, and cannot name them.

use super::{EarlierHeads, Head, InvalidHead, Verification};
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
            has_earlier_alert: found.has_earlier_alert,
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

impl From<EarlierHeads> for v1::VerifyRequest {
    fn from(earlier: EarlierHeads) -> Self {
        Self {
            earlier: earlier.log.map(Into::into),
            earlier_alert: earlier.alerts.map(Into::into),
        }
    }
}

impl TryFrom<v1::VerifyRequest> for EarlierHeads {
    type Error = InvalidHead;

    fn try_from(request: v1::VerifyRequest) -> Result<Self, InvalidHead> {
        Ok(Self {
            log: request.earlier.map(Head::try_from).transpose()?,
            alerts: request.earlier_alert.map(Head::try_from).transpose()?,
        })
    }
}
