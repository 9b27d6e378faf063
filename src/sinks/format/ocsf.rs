//! OCSF 1.8.0: a Detection Finding, or a Base Event for a heartbeat.

use serde_json::{Value, json};

use super::{Abridged, VERSION, native, without_nulls};
use crate::policy::Severity;
use crate::sinks::Notice;
use crate::sinks::notice::FindingActivity;
use crate::wire::json::Json;

const DETECTION_FINDING: u32 = 2004;
const OTHER_ACTIVITY: u32 = 99;
/// Our own fields that have a place in a Detection Finding, and so stay out of `unmapped`.
const MAPPED_FIELDS: [&str; 8] = [
    "plan",
    "event",
    "users",
    "message",
    "uid",
    "time",
    "severity",
    "statement",
];

pub fn render(abridged: &Abridged) -> Value {
    without_nulls(match abridged.notice.severity() {
        Some(severity) => detection_finding(abridged, severity),
        None => heartbeat(abridged),
    })
}

fn heartbeat(abridged: &Abridged) -> Value {
    let notice = &abridged.notice;
    json!({
        "class_uid": 0,
        "class_name": "Base Event",
        "category_uid": 0,
        "category_name": "Uncategorized",
        "activity_id": OTHER_ACTIVITY,
        "activity_name": "Heartbeat",
        "type_uid": OTHER_ACTIVITY,
        "time": notice.time().as_millisecond(),
        "severity_id": 1,
        "severity": "Informational",
        "message": notice.headline(),
        "metadata": metadata(notice),
        "unmapped": native::render(abridged),
    })
}

fn detection_finding(abridged: &Abridged, severity: Severity) -> Value {
    let notice = &abridged.notice;
    let (severity_id, severity_name) = match severity {
        Severity::Low => (2, "Low"),
        Severity::Medium => (3, "Medium"),
        Severity::High => (4, "High"),
        Severity::Critical => (5, "Critical"),
    };
    let (activity_id, activity_name) = match notice.activity() {
        FindingActivity::Open => (1, "Create"),
        FindingActivity::Update => (2, "Update"),
        FindingActivity::Close => (3, "Close"),
    };
    let headline = notice.headline();
    json!({
        "class_uid": DETECTION_FINDING,
        "class_name": "Detection Finding",
        "category_uid": 2,
        "category_name": "Findings",
        "activity_id": activity_id,
        "activity_name": activity_name,
        "type_uid": 100 * DETECTION_FINDING + activity_id,
        "time": notice.time().as_millisecond(),
        "severity_id": severity_id,
        "severity": severity_name,
        "is_alert": notice.activity() != FindingActivity::Close,
        "message": headline,
        "metadata": metadata(notice),
        "finding_info": finding_info(abridged, &headline),
        "resources": resources(notice),
        "evidences": [evidence(notice)],
        "unmapped": unmapped(abridged),
    })
}

fn metadata(notice: &Notice) -> Value {
    json!({
        "version": "1.8.0",
        "uid": notice.uid(),
        "sequence": notice.alert().map(|alert| alert.id),
        "correlation_uid": event_id(notice),
        "product": {"name": "reachd", "vendor_name": "reachd", "version": VERSION},
    })
}

/// The id that its source gave to the event behind the notice.
fn event_id(notice: &Notice) -> Option<&str> {
    let id = notice.event()?.id.as_str();
    (!id.is_empty()).then_some(id)
}

fn finding_info(abridged: &Abridged, title: &str) -> Value {
    let notice = &abridged.notice;
    let finding_type = match notice.transition() {
        Some(transition) => transition.to.word(),
        None => notice.kind(),
    };
    json!({
        "uid": abridged.whole.finding(),
        "title": title,
        "desc": abridged.shortening_note(),
        "types": [finding_type],
        "analytic": analytic(notice),
        "related_events": event_id(notice).map(|id| json!([{"uid": id}])),
    })
}

/// The invariant, if the notice is about one.
fn analytic(notice: &Notice) -> Option<Value> {
    let name = notice.alert()?.invariant()?;
    let statement = notice.transition().map(|transition| &transition.statement);
    Some(json!({
        "type_id": 1,
        "type": "Rule",
        "uid": name,
        "name": name,
        "desc": statement,
    }))
}

/// The users, if there are any.
fn resources(notice: &Notice) -> Option<Vec<Value>> {
    let mut resources = Vec::new();
    for user in notice.users() {
        resources.push(json!({"type": "user", "uid": user, "name": user}));
    }
    (!resources.is_empty()).then_some(resources)
}

fn evidence(notice: &Notice) -> Value {
    let actor = notice.actor().map(|name| json!({"user": {"name": name}}));
    let plan = notice.transition().map(|transition| &transition.plan[..]);
    json!({
        "actor": actor,
        "data": {"event": notice.event().map(Json), "steps": plan.map(Json)},
    })
}

fn unmapped(abridged: &Abridged) -> Value {
    let mut own = native::render(abridged);
    if let Value::Object(fields) = &mut own {
        fields.retain(|key, _| !MAPPED_FIELDS.contains(&key.as_str()));
    }
    own
}
