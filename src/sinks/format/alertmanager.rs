//! One alert of Alertmanager's API v2. Its labels are its identity, so all that changes goes into annotations.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{Abridged, without_nulls};
use crate::monitor::Alert;
use crate::sinks::notice::FindingActivity;
use crate::sinks::{Content, Notice};

/// Several reminders long, so that one that is late does not resolve the alert.
const FIRING: Duration = Duration::from_secs(300);

pub fn render(abridged: &Abridged) -> Value {
    let notice = abridged.whole;
    let now = Timestamp::now();
    let starts = notice.time().min(now);
    // An end that is not after the start of the firing alert would be taken for a separate, earlier one.
    let ends = if notice.activity() == FindingActivity::Close {
        now
    } else {
        now.checked_add(FIRING).unwrap_or(now)
    };
    without_nulls(json!({
        "labels": labels(notice),
        "annotations": {
            "summary": abridged.notice.headline(),
            "description": abridged.particulars().join("\n"),
        },
        "startsAt": starts.to_string(),
        "endsAt": ends.to_string(),
    }))
}

fn labels(notice: &Notice) -> Value {
    let invariant = match &notice.content {
        Content::Reminder { invariant, .. } => Some(invariant.as_str()),
        _ => notice.alert().and_then(Alert::invariant),
    };
    // All notices of one finding are one alert there, and so are all heartbeats. Others stand alone.
    let shared_name = match &notice.content {
        Content::Reminder { .. } => Some("ReachdFinding"),
        Content::Alert(alert) if alert.finding().is_some() => Some("ReachdFinding"),
        Content::Heartbeat(_) => Some("ReachdHeartbeat"),
        Content::Alert(_) | Content::Summary(_) => None,
    };
    let stands_alone = shared_name.is_none();
    json!({
        "alertname": shared_name.unwrap_or("ReachdAlert"),
        "invariant": invariant,
        "severity": notice.severity(),
        "kind": stands_alone.then(|| notice.kind()),
        "uid": stands_alone.then(|| notice.uid()),
        "log": notice.origin.0,
    })
}
