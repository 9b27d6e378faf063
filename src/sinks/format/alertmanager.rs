//! One alert of Alertmanager's API v2. Its labels are its identity, so all that changes goes into annotations.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{Abridged, without_nulls};
use crate::sinks::Content;
use crate::sinks::notice::Activity;

/// Several reminders long, so that one that is late does not resolve the alert.
const FIRING: Duration = Duration::from_secs(300);

pub fn render(abridged: &Abridged) -> Value {
    let notice = abridged.whole;
    let (alertname, invariant, uid) = match &notice.content {
        Content::Reminder { invariant, .. } => ("ReachdFinding", Some(&**invariant), None),
        Content::Alert(alert) if alert.finding().is_some() => {
            ("ReachdFinding", alert.invariant(), None)
        }
        Content::Heartbeat(_) => ("ReachdHeartbeat", None, None),
        _ => (
            "ReachdAlert",
            notice.alert().and_then(|alert| alert.invariant()),
            Some(notice.uid()),
        ),
    };
    let now = Timestamp::now();
    let starts = notice.time().min(now);
    // An end that is not after the start of the firing alert would be taken for a separate, earlier one.
    let ends = if notice.activity() == Activity::Close {
        now
    } else {
        now.checked_add(FIRING).unwrap_or(now)
    };
    without_nulls(json!({
        "labels": {
            "alertname": alertname,
            "invariant": invariant,
            "severity": notice.severity(),
            "kind": uid.as_ref().map(|_| notice.kind()),
            "uid": uid,
            "log": notice.origin.0,
        },
        "annotations": {"summary": abridged.notice.headline(), "description": abridged.particulars().join("\n")},
        "startsAt": starts.to_string(),
        "endsAt": ends.to_string(),
    }))
}
