//! Notices as text. Every format gives one line, with no control character in it.

mod alertmanager;
mod cef;
mod chat;
mod ecs;
mod ocsf;

use serde_json::{Value, json};

use super::{Content, Format, Notice};
use crate::monitor::{Detail, USERS_SHOWN};
use crate::prose;
use crate::text::{printable, shorten};
use crate::wire::json::Json;

/// A notice that has been cut down to some size.
struct Abridged<'a> {
    notice: Notice,
    /// What identifies a finding comes from here, since the invariant's name may have been cut.
    whole: &'a Notice,
    /// The length of the whole plan.
    plan_steps: usize,
    is_shortened: bool,
}

/// The fullest form that fits, or else the smallest there is.
pub fn render(notice: &Notice, format: Format, max_bytes: usize) -> String {
    let plan_steps = notice.transition().map_or(0, |moved| moved.plan.len());
    let mut abridged = Abridged {
        notice: notice.clone(),
        whole: notice,
        plan_steps,
        is_shortened: false,
    };
    // No step or change takes fewer bytes than this in any format.
    let mut room = max_bytes / 32;
    loop {
        abridged.cut(room);
        let text = match format {
            Format::Cef => cef::render(&abridged),
            Format::Json => line(&abridged.json()),
            Format::Ocsf => line(&ocsf::render(&abridged)),
            Format::Ecs => line(&ecs::render(&abridged)),
            Format::Slack => line(&chat::slack(&abridged)),
            Format::Teams => line(&chat::teams(&abridged)),
            Format::Alertmanager => line(&alertmanager::render(&abridged)),
        };
        if text.len() <= max_bytes || room == 0 {
            return text;
        }
        room = room * 2 / 3;
    }
}

fn line(value: &Value) -> String {
    printable(&value.to_string()).into_owned()
}

/// Schemas refuse `null`, so what is absent is left out.
fn without_nulls(mut value: Value) -> Value {
    match &mut value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields
                .values_mut()
                .for_each(|field| *field = without_nulls(field.take()));
        }
        Value::Array(items) => items
            .iter_mut()
            .for_each(|item| *item = without_nulls(item.take())),
        _ => {}
    }
    value
}

impl Abridged<'_> {
    /// Keeps `room` steps and changes. When that is very few, it cuts users and texts too.
    fn cut(&mut self, room: usize) {
        let text_bytes = if room < 16 { 40 << room } else { usize::MAX };
        let (mut texts, mut is_shortened): (Vec<&mut String>, _) = (Vec::new(), self.is_shortened);
        let mut keep = |length: usize, most: usize| {
            is_shortened |= length > most;
            most
        };
        let alert = match &mut self.notice.content {
            Content::Alert(alert) => Some(alert),
            Content::Reminder {
                invariant,
                statement,
                latest,
                ..
            } => {
                texts.extend([invariant, statement]);
                latest.as_mut()
            }
            Content::Summary(burst) => {
                texts.push(&mut burst.actor);
                None
            }
            Content::Heartbeat(beat) => {
                beat.sources.truncate(keep(beat.sources.len(), room));
                None
            }
        };
        if let Some(alert) = alert {
            let mut changes = Vec::new();
            texts.push(&mut alert.caller);
            if let Some(event) = &mut alert.event {
                event
                    .changes
                    .truncate(keep(event.changes.len(), room.max(1)));
                texts.extend([
                    &mut event.id,
                    &mut event.source,
                    &mut event.actor,
                    &mut event.role,
                    &mut event.time,
                ]);
                changes.extend(&mut event.changes);
            }
            let mut finding = None;
            match &mut alert.detail {
                Detail::Verdict(moved) => finding = Some(moved),
                Detail::Waiver {
                    waiver,
                    finding: covered,
                    ..
                } => {
                    texts.extend([&mut waiver.invariant, &mut waiver.reason, &mut waiver.owner]);
                    finding = Some(covered);
                }
                Detail::Unmodelled {
                    group,
                    attribute,
                    value,
                } => texts.extend([group, attribute, value]),
                Detail::Stale { reason } => texts.push(reason),
                Detail::Drift { changes: made, .. } => {
                    made.truncate(keep(made.len(), room));
                    changes.extend(made);
                }
                Detail::Invariant {
                    name,
                    before,
                    after,
                } => texts.extend([name, before, after]),
                Detail::Silence { source, .. } => texts.push(source),
                Detail::Unauthorized | Detail::Denied => {}
            }
            if let Some(moved) = finding {
                moved.plan.truncate(keep(moved.plan.len(), room));
                moved.users.truncate(USERS_SHOWN);
                moved.users.truncate(keep(moved.users.len(), 1 + 4 * room));
                texts.extend(
                    moved
                        .users
                        .iter_mut()
                        .chain([&mut moved.invariant, &mut moved.statement]),
                );
                changes.extend(moved.plan.iter_mut().map(|step| &mut step.change));
            }
            for change in changes {
                if let Some(user) = change.user_mut() {
                    user.aka.truncate(keep(user.aka.len(), room));
                }
                let Ok(()) = change.try_each_text(|field, text| {
                    if !["aka", "values"].contains(&field) {
                        *text = shorten(text, keep(text.len(), text_bytes)).into_owned();
                    }
                    Ok::<_, std::convert::Infallible>(())
                });
            }
        }
        for text in texts {
            *text = shorten(text, keep(text.len(), text_bytes)).into_owned();
        }
        self.is_shortened = is_shortened;
    }

    /// The plan as numbered sentences.
    fn steps(&self) -> Vec<String> {
        let Some(moved) = self.notice.transition() else {
            return Vec::new();
        };
        prose::plan(
            &moved.plan,
            &crate::policy::print::name(moved.users.first().map_or("", |user| user)),
            usize::MAX,
        )
    }

    fn apology(&self) -> Option<String> {
        let shown = self.notice.transition().map_or(0, |moved| moved.plan.len());
        let plan = (shown < self.plan_steps)
            .then(|| format!(", to the first {shown} of {} steps", self.plan_steps));
        self.is_shortened.then(|| {
            format!(
                "This message is shortened{}; `reachd alerts` has all of it.",
                plan.unwrap_or_default()
            )
        })
    }

    /// The sentences that follow the headline.
    fn particulars(&self) -> Vec<String> {
        let mut lines = match (&self.notice.content, self.notice.alert()) {
            (_, Some(alert)) => prose::particulars(alert, usize::MAX),
            (Content::Reminder { statement, .. }, None) => {
                vec![format!("Invariant: {}", printable(statement))]
            }
            _ => Vec::new(),
        };
        lines.extend(self.apology());
        lines
    }

    /// Our own form.
    fn json(&self) -> Value {
        let notice = &self.notice;
        let mut value = json!({"kind": notice.kind(), "severity": notice.severity(), "time": notice.time().to_string()});
        let more = match &notice.content {
            Content::Alert(_) | Content::Reminder { .. } => json!(notice.alert().map(Json)),
            Content::Summary(x) => {
                json!({"actor": x.actor, "count": x.count, "first_alert_id": x.first_alert, "last_alert_id": x.last_alert})
            }
            Content::Heartbeat(beat) => {
                let sources: Vec<_> = beat
                    .sources
                    .iter()
                    .map(|(name, age)| json!({"source": name, "age_seconds": age}))
                    .collect();
                json!({"seq": beat.seq, "head": beat.head, "lag": beat.lag, "verdicts": Json(&beat.verdicts), "sources": sources})
            }
        };
        let is_finding = notice.transition().is_some();
        let ours = json!({
            "uid": notice.uid(),
            "message": notice.headline(),
            "finding": is_finding.then(|| self.whole.finding()),
            "activity": is_finding.then(|| notice.activity()),
            "shortened": self.is_shortened.then_some(true),
            "plan_steps": (self.is_shortened && self.plan_steps > 0).then_some(self.plan_steps),
        });
        if let (Value::Object(all), Value::Object(more), Value::Object(ours)) =
            (&mut value, more, ours)
        {
            all.extend(more.into_iter().chain(ours));
            all.retain(|_, field| !field.is_null());
        }
        value
    }
}
