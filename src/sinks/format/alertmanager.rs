//! One alert of Alertmanager's API v2. Its labels are its identity, so all that changes goes into annotations.

use std::convert::Infallible;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{Abridged, fit, one_line, without_nulls};
use crate::monitor::Alert;
use crate::policy::print;
use crate::sinks::notice::FindingActivity;
use crate::sinks::{Content, Notice};

/// Several reminders long, so that one that is late does not resolve the alert.
const UNTIL_REMINDED: Duration = Duration::from_secs(300);

/// What a notice of a finding is sent as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// The finding as it stands.
    Current,
    /// An alert of its own, about something that is over already.
    Ended,
}

/// An alert that stands alone fires for `firing`.
pub fn render_within(notice: &Notice, role: Role, firing: Duration, max_bytes: usize) -> String {
    let write =
        |abridged: &Abridged| Ok::<_, Infallible>(one_line(&render(abridged, role, firing)));
    let Ok(text) = fit(notice, max_bytes, write);
    text
}

pub(super) fn render(abridged: &Abridged, role: Role, firing: Duration) -> Value {
    let notice = abridged.whole;
    let shared_name = shared_name(notice).filter(|_| role == Role::Current);
    let now = Timestamp::now();
    let starts = notice.time().min(now);
    // An end that is not after the start of the firing alert would be taken for a separate, earlier one.
    let lasts = match (shared_name, &notice.content) {
        (None, _) => firing,
        (_, Content::Alert(_)) if notice.activity() == FindingActivity::Close => Duration::ZERO,
        _ => UNTIL_REMINDED,
    };
    let mut summary = abridged.notice.headline();
    if role == Role::Ended {
        summary.insert_str(0, "Lasted only briefly: ");
    }
    let helpers = print::names(notice.helpers());
    without_nulls(json!({
        "labels": labels(notice, shared_name),
        "annotations": {
            "summary": summary,
            "description": abridged.particulars().join("\n"),
            "helpers": (!helpers.is_empty()).then_some(helpers),
        },
        "startsAt": starts.to_string(),
        "endsAt": now.checked_add(lasts).unwrap_or(now).to_string(),
    }))
}

/// All notices of one finding are one alert there, and so are all heartbeats. Others stand alone.
fn shared_name(notice: &Notice) -> Option<&'static str> {
    match &notice.content {
        Content::Reminder { .. } => Some("ReachdFinding"),
        Content::Alert(alert) if alert.finding().is_some() => Some("ReachdFinding"),
        Content::Heartbeat(_) => Some("ReachdHeartbeat"),
        Content::Alert(_) | Content::Summary(_) => None,
    }
}

fn labels(notice: &Notice, shared_name: Option<&str>) -> Value {
    let invariant = match &notice.content {
        Content::Reminder { invariant, .. } => Some(invariant.as_str()),
        _ => notice.alert().and_then(Alert::invariant),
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
