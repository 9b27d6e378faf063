//! ArcSight's Common Event Format. The header holds none of a user's text.

use std::fmt::Write;

use super::Abridged;
use crate::policy::Severity;
use crate::sinks::Content;
use crate::text::{printable, shorten};

const TEXT_BYTES: usize = 1023;
const CUSTOM_BYTES: usize = 4000;

pub fn render(abridged: &Abridged) -> String {
    let (notice, moved) = (&abridged.notice, abridged.notice.transition());
    let severity = notice.severity().map_or(0, |severity| match severity {
        Severity::Low => 3,
        Severity::Medium => 5,
        Severity::High => 8,
        Severity::Critical => 10,
    });
    let (kind, version) = (notice.kind(), env!("CARGO_PKG_VERSION"));
    let mut line = format!(
        "CEF:0|reachd|reachd|{version}|{kind}|reachd {kind}|{severity}|rt={}",
        notice.time().as_millisecond()
    );
    let mut put = |key: &str, value: Option<&str>, most_bytes: usize| {
        if let Some(value) = value.filter(|value| !value.is_empty()) {
            let value = shorten(value, most_bytes)
                .replace('\\', "\\\\")
                .replace('=', "\\=")
                .replace('\n', "\\n")
                .replace('\r', "\\r");
            // CEF has no escape for other controls.
            let _ = write!(
                line,
                " {key}={}",
                value.replace(crate::text::is_unsafe, "\u{fffd}")
            );
        }
    };
    let (users, alert) = (notice.users(), notice.alert());
    let mut steps = abridged.steps();
    let is_too_long = steps.iter().map(|step| step.len() + 1).sum::<usize>() > CUSTOM_BYTES - 200;
    let apology = if is_too_long {
        Some(format!("Shortened from {} steps.", abridged.plan_steps))
    } else {
        abridged.apology()
    };
    steps.splice(0..0, apology);
    let cause = alert.map(crate::prose::cause);
    put("msg", Some(&notice.headline()), TEXT_BYTES);
    put("reason", cause.as_deref(), TEXT_BYTES);
    put("act", moved.map(|_| notice.activity().word()), TEXT_BYTES);
    put("outcome", moved.map(|moved| moved.to.word()), TEXT_BYTES);
    put("suser", notice.actor(), TEXT_BYTES);
    put("duser", users.first().copied(), TEXT_BYTES);
    let statement = moved
        .map(|moved| printable(&moved.statement).into_owned())
        .or(Some(abridged.particulars().join("\n")));
    let custom = [
        (
            "invariant",
            alert.and_then(|alert| alert.invariant()).map(String::from),
        ),
        (
            "statement",
            statement.filter(|_| alert.is_some_and(|alert| alert.invariant().is_some())),
        ),
        ("users", Some(crate::policy::print::names(&users))),
        ("steps", Some(steps.join("\n"))),
        ("finding", moved.map(|_| abridged.whole.finding())),
        (
            "heartbeat",
            matches!(notice.content, Content::Heartbeat(_)).then(|| abridged.json().to_string()),
        ),
    ];
    for ((label, value), number) in custom
        .into_iter()
        .zip(1..)
        .filter(|((_, value), _)| value.as_ref().is_some_and(|x| !x.is_empty()))
    {
        put(&format!("cs{number}Label"), Some(label), TEXT_BYTES);
        put(&format!("cs{number}"), value.as_deref(), CUSTOM_BYTES);
    }
    let count = if let Content::Summary(burst) = &notice.content {
        Some(burst.count)
    } else {
        moved.map(|moved| moved.user_count)
    };
    put(
        "cnt",
        count.map(|count| count.to_string()).as_deref(),
        TEXT_BYTES,
    );
    // Parsers lose trailing spaces, and this value has none.
    put("externalId", Some(&notice.uid()), TEXT_BYTES);
    line
}
