//! What a sink sends, before it has a format.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::monitor::{Alert, Counts, Detail, Transition};
use crate::policy::Severity;
use crate::policy::print::name;
use crate::prose;
use crate::state::{Change, EntryKind, Event, Step, UserRef, Verdict};
use crate::text::count;

/// Which log a notice comes from, so that ids from several daemons do not meet.
#[derive(Clone, Debug)]
pub struct Origin(pub String);

#[derive(Clone)]
pub struct Notice {
    pub origin: Origin,
    pub content: Content,
}

#[derive(Clone)]

pub enum Content {
    Alert(Alert),
    Summary(Burst),
    Heartbeat(Heartbeat),
    /// A finding that is still open, for a receiver that forgets. With the latest alert that added to it, if known.
    Reminder {
        invariant: String,
        statement: String,
        severity: Severity,
        counts: Counts,
        latest: Option<Alert>,
    },
}

/// `unauthorized` alerts of one actor that were held back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Burst {
    pub actor: String,
    pub count: u64,
    pub first_alert: u64,
    pub last_alert: u64,
    /// When the burst ends, in milliseconds since the epoch.
    pub until_ms: i64,
}

#[derive(Clone)]
pub struct Heartbeat {
    pub time: Timestamp,
    pub seq: u64,
    pub head: String,
    pub lag: u64,
    pub verdicts: Counts,
    /// Each with the seconds since its last event, if it has had one.
    pub sources: Vec<(String, Option<u64>)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Activity {
    Open,
    Update,
    Close,
}

crate::string_enum::string_enum!(Activity { Open = "open", Update = "update", Close = "close" });

impl Origin {
    pub fn finding(&self, invariant: &str) -> String {
        format!(
            "{}-f{}",
            self.0,
            hex::encode(&Sha256::digest(invariant)[..8])
        )
    }
}

impl Notice {
    pub fn alert(&self) -> Option<&Alert> {
        match &self.content {
            Content::Alert(alert) => Some(alert),
            Content::Reminder { latest, .. } => latest.as_ref(),
            Content::Summary(_) | Content::Heartbeat(_) => None,
        }
    }

    pub fn transition(&self) -> Option<&Transition> {
        self.alert()?.finding()
    }

    /// At most 40 characters, for CEF, and without a dot, for Standard Webhooks.
    pub fn uid(&self) -> String {
        let Origin(log) = &self.origin;
        match &self.content {
            Content::Alert(alert) => format!("{log}-{}", alert.id),
            Content::Summary(burst) => format!("{log}-s{}", burst.first_alert),
            Content::Heartbeat(beat) => format!("{log}-h{}", beat.time.as_millisecond()),
            Content::Reminder { invariant, .. } => self.origin.finding(invariant),
        }
    }

    /// The same from the opening of a finding to its close. Other notices stand alone.
    pub fn finding(&self) -> String {
        self.transition()
            .map_or_else(|| self.uid(), |moved| self.origin.finding(&moved.invariant))
    }

    pub fn activity(&self) -> Activity {
        match self.transition() {
            Some(moved) if moved.open_count == 0 => Activity::Close,
            Some(moved) if moved.open_count_before > 0 => Activity::Update,
            _ => Activity::Open,
        }
    }

    pub fn kind(&self) -> &'static str {
        match &self.content {
            Content::Alert(alert) => alert.kind().word(),
            Content::Summary(_) => "summary",
            Content::Heartbeat(_) => "heartbeat",
            Content::Reminder { .. } => "verdict",
        }
    }

    /// `None` for a heartbeat.
    pub fn severity(&self) -> Option<Severity> {
        match &self.content {
            Content::Alert(alert) => Some(alert.severity),
            Content::Summary(_) => Some(Severity::High),
            Content::Heartbeat(_) => None,
            Content::Reminder { severity, .. } => Some(*severity),
        }
    }

    pub fn time(&self) -> Timestamp {
        match &self.content {
            Content::Summary(burst) => {
                Timestamp::from_millisecond(burst.until_ms).unwrap_or_default()
            }
            Content::Heartbeat(beat) => beat.time,
            Content::Alert(_) | Content::Reminder { .. } => {
                self.alert().map_or_else(Timestamp::now, |alert| alert.time)
            }
        }
    }

    pub fn actor(&self) -> Option<&str> {
        let of_event = || Some(&*self.alert()?.event.as_ref()?.actor);
        if let Content::Summary(burst) = &self.content {
            Some(&*burst.actor)
        } else {
            of_event()
        }
        .filter(|x| !x.is_empty())
    }

    /// Those whose verdict or state changed.
    pub fn users(&self) -> Vec<&str> {
        let changes = self
            .alert()
            .and_then(|alert| alert.event.as_ref())
            .into_iter()
            .flat_map(|event| &event.changes);
        let users: crate::ids::IndexSet<&str> = match self.transition() {
            Some(moved) => moved.users.iter().map(String::as_str).collect(),
            None => changes.filter_map(Change::user_name).collect(),
        };
        users
            .into_iter()
            .take(crate::monitor::USERS_SHOWN)
            .collect()
    }

    pub fn headline(&self) -> String {
        let tally = |x: &Counts| {
            format!(
                "{} violated, {} reachable, {} unknown",
                x.violated, x.reachable, x.unknown
            )
        };
        match &self.content {
            Content::Alert(alert) => prose::headline(alert),
            Content::Summary(Burst {
                actor,
                count: more,
                first_alert,
                last_alert,
                ..
            }) => {
                let who = if actor.is_empty() {
                    "unnamed actors".into()
                } else {
                    name(actor)
                };
                format!(
                    "{} by {who}, among alerts {first_alert} to {last_alert}",
                    count(*more, "more unauthorized change")
                )
            }
            Content::Heartbeat(beat) => {
                format!(
                    "reachd is at {}:{}, lags by {}; {}",
                    beat.seq,
                    beat.head,
                    beat.lag,
                    tally(&beat.verdicts)
                )
            }
            Content::Reminder {
                invariant, counts, ..
            } => format!("{}: {}", name(invariant), tally(counts)),
        }
    }
}

/// What `reachd sink test` sends.
pub fn sample() -> Notice {
    let change = |group: &str| Change::Membership {
        user: UserRef::named("sample-user"),
        group: group.into(),
        present: true,
    };
    let step = Step {
        change: change("Approvers"),
        role: "Helpdesk".into(),
        rule: "sample-rule".into(),
        effective: Vec::new(),
    };
    let transition = Transition {
        invariant: "reachd-sink-test".into(),
        statement: "never in Payers and in Approvers".into(),
        from: Verdict::Safe,
        to: Verdict::Reachable,
        user_count: 1,
        users: vec!["sample-user".into()],
        open_count: 1,
        plan: vec![step],
        ..Transition::default()
    };
    let (time, event) = (
        Timestamp::now(),
        Some(Event {
            actor: "sample-actor".into(),
            ..change("Payers").into()
        }),
    );
    let alert = Alert {
        id: 1,
        seq: 1,
        time,
        caller: "reachd".into(),
        cause: EntryKind::Event,
        event,
        severity: Severity::Low,
        detail: Detail::Verdict(transition),
    };
    Notice {
        origin: Origin(format!("test{}", time.as_millisecond())),
        content: Content::Alert(alert),
    }
}
