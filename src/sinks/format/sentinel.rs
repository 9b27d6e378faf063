//! One row of a Log Analytics table. `docs/sinks.md` lists the columns, which the table must declare.

use serde_json::{Value, json};

use super::{Abridged, native, without_nulls};
use crate::monitor::Alert;

pub fn render(abridged: &Abridged) -> Value {
    let notice = &abridged.notice;
    let is_finding = notice.transition().is_some();
    without_nulls(json!({
        "TimeGenerated": format!("{:.6}", notice.time()),
        "Uid": notice.uid(),
        "AlertKind": notice.kind(),
        "Severity": notice.severity(),
        "Message": notice.headline(),
        "Invariant": notice.alert().and_then(Alert::invariant),
        "Finding": is_finding.then(|| abridged.whole.finding()),
        "Activity": is_finding.then(|| notice.activity()),
        "Actor": notice.actor(),
        "Users": notice.users(),
        "Alert": native::render(abridged),
    }))
}
