//! ArcSight's Common Event Format. The header holds none of a user's text.

use super::{Abridged, VERSION, native};
use crate::policy::{Severity, print};
use crate::prose;
use crate::sinks::{Content, Notice};
use crate::text::{is_unsafe, printable, shorten};

/// The limit of a standard field.
const MAX_TEXT_BYTES: usize = 1023;
/// The limit of the custom strings, `cs1` to `cs6`.
const MAX_CUSTOM_BYTES: usize = 4000;
/// A plan longer than this is announced as shortened.
const MAX_STEPS_BYTES: usize = MAX_CUSTOM_BYTES - 200;

pub fn render(abridged: &Abridged) -> String {
    let notice = &abridged.notice;
    let mut line = CefLine::new(notice);
    line.add("msg", &notice.headline());
    if let Some(alert) = notice.alert() {
        line.add("reason", &prose::cause(alert));
    }
    if let Some(transition) = notice.transition() {
        line.add("act", notice.activity().word());
        line.add("outcome", transition.to.word());
    }
    if let Some(actor) = notice.actor() {
        line.add("suser", actor);
    }
    let users = notice.users();
    if let Some(user) = users.first() {
        line.add("duser", user);
    }
    add_custom_strings(&mut line, abridged, &users);
    if let Content::Summary(burst) = &notice.content {
        line.add("cnt", &burst.count.to_string());
    } else if let Some(transition) = notice.transition() {
        line.add("cnt", &transition.user_count.to_string());
    }
    // It comes last since parsers lose trailing spaces, and this value has none.
    line.add("externalId", &notice.uid());
    line.text
}

fn add_custom_strings(line: &mut CefLine, abridged: &Abridged, users: &[&str]) {
    let notice = &abridged.notice;
    if let Some(alert) = notice.alert()
        && let Some(invariant) = alert.invariant()
    {
        let statement = match notice.transition() {
            Some(transition) => printable(&transition.statement).into_owned(),
            None => abridged.particulars().join("\n"),
        };
        line.add_custom(1, "invariant", invariant);
        line.add_custom(2, "statement", &statement);
    }
    line.add_custom(3, "users", &print::names(users));
    line.add_custom(4, "steps", &steps(abridged));
    if notice.transition().is_some() {
        line.add_custom(5, "finding", &abridged.whole.finding());
    }
    if let Content::Heartbeat(_) = notice.content {
        line.add_custom(6, "heartbeat", &native::render(abridged).to_string());
    } else {
        line.add_custom(6, "helpers", &print::names(abridged.whole.helpers()));
    }
}

/// The plan. A note that it is shortened comes first, where the field's limit cannot cut it off.
fn steps(abridged: &Abridged) -> String {
    let mut lines = abridged.steps();
    let bytes: usize = lines.iter().map(|line| line.len() + 1).sum();
    if bytes > MAX_STEPS_BYTES {
        lines.insert(0, format!("Shortened from {} steps.", abridged.plan_steps));
    } else if let Some(note) = abridged.shortening_note() {
        lines.insert(0, note);
    }
    lines.join("\n")
}

/// A header, and the fields that have been added to it. Empty values are left out.
struct CefLine {
    text: String,
}

impl CefLine {
    fn new(notice: &Notice) -> Self {
        let severity = match notice.severity() {
            None => 0,
            Some(Severity::Low) => 3,
            Some(Severity::Medium) => 5,
            Some(Severity::High) => 8,
            Some(Severity::Critical) => 10,
        };
        let kind = notice.kind();
        let time_ms = notice.time().as_millisecond();
        let text =
            format!("CEF:0|reachd|reachd|{VERSION}|{kind}|reachd {kind}|{severity}|rt={time_ms}");
        Self { text }
    }

    fn add(&mut self, key: &str, value: &str) {
        if !value.is_empty() {
            self.push(key, &shorten(value, MAX_TEXT_BYTES));
        }
    }

    fn add_custom(&mut self, number: u8, label: &str, value: &str) {
        if !value.is_empty() {
            self.push(&format!("cs{number}Label"), label);
            self.push(&format!("cs{number}"), &shorten(value, MAX_CUSTOM_BYTES));
        }
    }

    fn push(&mut self, key: &str, value: &str) {
        let escaped = value
            .replace('\\', "\\\\")
            .replace('=', "\\=")
            .replace('\n', "\\n")
            .replace('\r', "\\r")
            // CEF has no escape for other controls.
            .replace(is_unsafe, "\u{fffd}");
        self.text += &format!(" {key}={escaped}");
    }
}
