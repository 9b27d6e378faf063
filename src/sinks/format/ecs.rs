//! The Elastic Common Schema.

use serde_json::{Value, json};

use super::{Abridged, VERSION, native, without_nulls};
use crate::policy::Severity;
use crate::sinks::Notice;

pub fn render(abridged: &Abridged) -> Value {
    let notice = &abridged.notice;
    let mut message = vec![notice.headline()];
    message.extend(abridged.particulars());

    let users = notice.users();
    let target = users.first().map(|name| json!({"name": name}));
    let mut related = users.clone();
    related.extend(notice.actor());
    related.extend(notice.helpers());
    let names_someone = !related.is_empty();

    without_nulls(json!({
        "@timestamp": notice.time().to_string(),
        "ecs": {"version": "9.4.0"},
        "message": message.join("\n"),
        "event": event(notice),
        "rule": rule(notice),
        "user": names_someone.then(|| json!({"name": notice.actor(), "target": target})),
        "related": names_someone.then(|| json!({"user": related})),
        "observer": {"vendor": "reachd", "product": "reachd", "version": VERSION},
        "reachd": own_fields(abridged),
    }))
}

fn event(notice: &Notice) -> Value {
    // Elastic Security's own scale.
    let severity = notice.severity().map(|severity| match severity {
        Severity::Low => 21,
        Severity::Medium => 47,
        Severity::High => 73,
        Severity::Critical => 99,
    });
    let is_heartbeat = severity.is_none();
    json!({
        "kind": if is_heartbeat { "state" } else { "alert" },
        "category": ["iam"],
        "type": [if is_heartbeat { "info" } else { "change" }],
        "id": notice.uid(),
        "action": notice.kind(),
        "severity": severity,
        "sequence": notice.alert().map(|alert| alert.id),
        "dataset": "reachd.alerts",
    })
}

/// The invariant, if the notice is about one.
fn rule(notice: &Notice) -> Option<Value> {
    let name = notice.alert()?.invariant()?;
    let statement = notice.transition().map(|transition| &transition.statement);
    Some(json!({"id": name, "name": name, "description": statement}))
}

fn own_fields(abridged: &Abridged) -> Value {
    let mut fields = native::render(abridged);
    // A source's own time is any text, and Elasticsearch would fix the field's type from the first one that it saw.
    if let Some(time) = fields.pointer_mut("/event/time") {
        *time = format!("at {}", time.as_str().unwrap_or_default()).into();
    }
    fields
}
