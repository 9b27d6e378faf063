//! OCSF 1.8.0: a Detection Finding, or a Base Event for a heartbeat.

use serde_json::{Value, json};

use super::{Abridged, without_nulls};
use crate::policy::Severity;
use crate::sinks::notice::Activity;
use crate::wire::json::Json;

const DETECTION_FINDING: u32 = 2004;
const OTHER_ACTIVITY: u32 = 99;

pub fn render(abridged: &Abridged) -> Value {
    let (notice, alert, moved) = (
        &abridged.notice,
        abridged.notice.alert(),
        abridged.notice.transition(),
    );
    let event = alert.and_then(|alert| alert.event.as_ref());
    let event_id = event.map(|event| &event.id).filter(|id| !id.is_empty());
    let metadata = json!({
        "version": "1.8.0",
        "uid": notice.uid(),
        "sequence": alert.map(|alert| alert.id),
        "correlation_uid": event_id,
        "product": {"name": "reachd", "vendor_name": "reachd", "version": env!("CARGO_PKG_VERSION")},
    });
    let (time, message) = (notice.time().as_millisecond(), notice.headline());
    let (severity_id, severity) = match notice.severity() {
        Some(Severity::Low) => (2, "Low"),
        Some(Severity::Medium) => (3, "Medium"),
        Some(Severity::High) => (4, "High"),
        Some(Severity::Critical) => (5, "Critical"),
        None => {
            return without_nulls(json!({
                "class_uid": 0, "class_name": "Base Event", "category_uid": 0, "category_name": "Uncategorized",
                "activity_id": OTHER_ACTIVITY, "activity_name": "Heartbeat", "type_uid": OTHER_ACTIVITY,
                "time": time, "severity_id": 1, "severity": "Informational", "message": message,
                "metadata": metadata, "unmapped": abridged.json(),
            }));
        }
    };
    let (activity_id, activity_name) = match notice.activity() {
        Activity::Open => (1, "Create"),
        Activity::Update => (2, "Update"),
        Activity::Close => (3, "Close"),
    };
    let mut unmapped = abridged.json();
    if let Value::Object(fields) = &mut unmapped {
        fields.retain(|key, _| {
            ![
                "plan",
                "event",
                "users",
                "message",
                "uid",
                "time",
                "severity",
                "statement",
            ]
            .contains(&key.as_str())
        });
    }
    let users: Vec<_> = notice
        .users()
        .into_iter()
        .map(|user| json!({"type": "user", "uid": user, "name": user}))
        .collect();
    let analytic = |name| json!({"type_id": 1, "type": "Rule", "uid": name, "name": name, "desc": moved.map(|x| &x.statement)});
    without_nulls(json!({
        "class_uid": DETECTION_FINDING, "class_name": "Detection Finding", "category_uid": 2, "category_name": "Findings",
        "activity_id": activity_id, "activity_name": activity_name, "type_uid": 100 * DETECTION_FINDING + activity_id,
        "time": time, "severity_id": severity_id, "severity": severity,
        "is_alert": notice.activity() != Activity::Close,
        "message": message,
        "metadata": metadata,
        "finding_info": {
            "uid": abridged.whole.finding(),
            "title": message,
            "desc": abridged.apology(),
            "types": [moved.map_or(notice.kind(), |moved| moved.to.word())],
            "analytic": alert.and_then(|alert| alert.invariant()).map(analytic),
            "related_events": event_id.map(|id| json!([{"uid": id}])),
        },
        "resources": (!users.is_empty()).then_some(users),
        "evidences": [{
            "actor": notice.actor().map(|actor| json!({"user": {"name": actor}})),
            "data": {"event": event.map(Json), "steps": moved.map(|moved| Json(&moved.plan[..]))},
        }],
        "unmapped": unmapped,
    }))
}
