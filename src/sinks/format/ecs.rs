//! The Elastic Common Schema.

use serde_json::{Value, json};

use super::{Abridged, without_nulls};
use crate::policy::Severity;

pub fn render(abridged: &Abridged) -> Value {
    let (notice, alert) = (&abridged.notice, abridged.notice.alert());
    // Elastic Security's own scale.
    let severity = notice.severity().map(|severity| match severity {
        Severity::Low => 21,
        Severity::Medium => 47,
        Severity::High => 73,
        Severity::Critical => 99,
    });
    let (users, statement) = (
        notice.users(),
        notice.transition().map(|moved| &moved.statement),
    );
    let related: Vec<_> = users.iter().copied().chain(notice.actor()).collect();
    let mut ours = abridged.json();
    // A source's own time is any text, and Elasticsearch would fix the field's type from the first one that it saw.
    if let Some(time) = ours.pointer_mut("/event/time") {
        *time = format!("at {}", time.as_str().unwrap_or_default()).into();
    }
    without_nulls(json!({
        "@timestamp": notice.time().to_string(),
        "ecs": {"version": "9.4.0"},
        "message": std::iter::once(notice.headline()).chain(abridged.particulars()).collect::<Vec<_>>().join("\n"),
        "event": {
            "kind": if severity.is_some() { "alert" } else { "state" },
            "category": ["iam"],
            "type": [if severity.is_some() { "change" } else { "info" }],
            "id": notice.uid(),
            "action": notice.kind(),
            "severity": severity,
            "sequence": alert.map(|alert| alert.id),
            "dataset": "reachd.alerts",
        },
        "rule": alert.and_then(|alert| alert.invariant()).map(|name| json!({"id": name, "name": name, "description": statement})),
        "user": (!related.is_empty()).then(|| json!({"name": notice.actor(), "target": users.first().map(|x| json!({"name": x}))})),
        "related": (!related.is_empty()).then(|| json!({"user": related})),
        "observer": {"vendor": "reachd", "product": "reachd", "version": env!("CARGO_PKG_VERSION")},
        "reachd": ours,
    }))
}
