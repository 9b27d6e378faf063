//! Our own form of a notice: the format `json`, which some other formats carry inside them.

use serde_json::{Map, Value, json};

use super::Abridged;
use crate::sinks::{Content, Heartbeat, Notice};
use crate::wire::json::Json;

pub fn render(abridged: &Abridged) -> Value {
    let notice = &abridged.notice;
    let head = json!({
        "kind": notice.kind(),
        "severity": notice.severity(),
        "time": notice.time().to_string(),
    });
    let is_finding = notice.transition().is_some();
    let is_shortened = abridged.is_shortened;
    let plan_steps = abridged.plan_steps;
    // A shortened plan may have lost the step of one.
    let helpers = abridged.whole.helpers();
    let tail = json!({
        "uid": notice.uid(),
        "message": notice.headline(),
        "finding": is_finding.then(|| abridged.whole.finding()),
        "activity": is_finding.then(|| notice.activity()),
        "helpers": (!helpers.is_empty()).then_some(helpers),
        "shortened": is_shortened.then_some(true),
        "plan_steps": (is_shortened && plan_steps > 0).then_some(plan_steps),
    });
    // A reminder without an alert has no content, and gets only the head.
    let Value::Object(content) = content(notice) else {
        return head;
    };
    let mut fields = Map::new();
    for part in [head, Value::Object(content), tail] {
        if let Value::Object(part) = part {
            fields.extend(part);
        }
    }
    fields.retain(|_, field| !field.is_null());
    Value::Object(fields)
}

fn content(notice: &Notice) -> Value {
    match &notice.content {
        Content::Alert(_) | Content::Reminder { .. } => json!(notice.alert().map(Json)),
        Content::Summary(burst) => json!({
            "actor": burst.actor,
            "count": burst.count,
            "first_alert_id": burst.first_alert,
            "last_alert_id": burst.last_alert,
        }),
        Content::Heartbeat(beat) => heartbeat(beat),
    }
}

fn heartbeat(beat: &Heartbeat) -> Value {
    let mut sources = Vec::new();
    for (name, age_seconds) in &beat.sources {
        sources.push(json!({"source": name, "age_seconds": age_seconds}));
    }
    json!({
        "seq": beat.seq,
        "head": beat.head,
        "alerts": beat.alerts,
        "alert_head": beat.alert_head,
        "heads": beat.heads(),
        "lag": beat.lag,
        "verdicts": Json(&beat.verdicts),
        "sources": sources,
    })
}
