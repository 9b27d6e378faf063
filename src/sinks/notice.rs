//! What a sink sends, before it has a format.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::ids::IndexSet;
use crate::monitor::{Alert, Counts, Transition, USERS_SHOWN};
use crate::policy::Severity;
use crate::policy::print::name;
use crate::prose;
use crate::state::{Change, Event};
use crate::text::count;

/// The id of the log that a notice comes from, so that ids from several daemons do not meet.
#[derive(Clone, Debug)]
pub struct Origin(pub String);

impl Origin {
    /// The id under which receivers know the invariant's finding.
    pub fn finding(&self, invariant: &str) -> String {
        let digest = Sha256::digest(invariant);
        format!("{}-f{}", self.0, hex::encode(&digest[..8]))
    }
}

/// One message to a sink.
#[derive(Clone)]
pub struct Notice {
    pub origin: Origin,
    pub content: Content,
}

/// What a notice tells.
#[derive(Clone)]
pub enum Content {
    Alert(Alert),
    Summary(Burst),
    Heartbeat(Heartbeat),
    /// A finding that is still open, for a receiver that forgets.
    Reminder {
        invariant: String,
        statement: String,
        severity: Severity,
        counts: Counts,
        /// The latest alert that added to it, if that is known.
        latest: Option<Alert>,
    },
}

/// `unauthorized` alerts of one actor that were held back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Burst {
    pub actor: String,
    pub count: u64,
    pub first_alert: u64,
    /// That of the first alert.
    #[serde(default)]
    pub uid_prefix: String,
    pub last_alert: u64,
    /// When the burst ends, in milliseconds since the epoch.
    pub until_ms: i64,
}

/// A sign of life, by which a receiver can tell a quiet daemon from a dead one.
#[derive(Clone)]
pub struct Heartbeat {
    pub time: Timestamp,
    /// The last entry of the log.
    pub seq: u64,
    /// That entry's hash, in hex.
    pub head: String,
    /// The last alert.
    pub alerts: u64,
    /// That alert's hash, in hex.
    pub alert_head: String,
    /// How many entries are still to be analysed.
    pub lag: u64,
    pub verdicts: Counts,
    /// Each source's name, with the seconds since its last event if it has had one.
    pub sources: Vec<(String, Option<u64>)>,
}

/// What a notice does to its finding.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FindingActivity {
    Open,
    Update,
    Close,
}

crate::string_enum::string_enum!(FindingActivity {
    Open = "open",
    Update = "update",
    Close = "close",
});

impl Notice {
    /// The alert that it carries, or that it reminds of.
    pub fn alert(&self) -> Option<&Alert> {
        match &self.content {
            Content::Alert(alert) => Some(alert),
            Content::Reminder { latest, .. } => latest.as_ref(),
            Content::Summary(_) | Content::Heartbeat(_) => None,
        }
    }

    /// The event that caused its alert.
    pub fn event(&self) -> Option<&Event> {
        self.alert()?.event.as_ref()
    }

    /// The users whom its alert moves, by a verdict or by a waiver.
    pub fn transition(&self) -> Option<&Transition> {
        self.alert()?.finding()
    }

    /// The id by which a receiver can drop a repeat.
    ///
    /// It has at most 40 characters, for CEF, and no dot, for Standard Webhooks.
    pub fn uid(&self) -> String {
        let Origin(log) = &self.origin;
        let prefix = |own: &str| {
            if own.is_empty() {
                log.clone()
            } else {
                own.into()
            }
        };
        match &self.content {
            Content::Alert(alert) => format!("{}-{}", prefix(&alert.uid_prefix), alert.id),
            Content::Summary(burst) => {
                format!("{}-s{}", prefix(&burst.uid_prefix), burst.first_alert)
            }
            Content::Heartbeat(beat) => format!("{log}-h{}", beat.time.as_millisecond()),
            Content::Reminder { invariant, .. } => self.origin.finding(invariant),
        }
    }

    /// An id that is the same from the opening of a finding to its close. Other notices stand alone.
    pub fn finding(&self) -> String {
        match self.transition() {
            Some(transition) => self.origin.finding(&transition.invariant),
            None => self.uid(),
        }
    }

    /// A notice that stands alone opens a finding of its own.
    pub fn activity(&self) -> FindingActivity {
        match self.transition() {
            Some(transition) if transition.open_count == 0 => FindingActivity::Close,
            Some(transition) if transition.open_count_before > 0 => FindingActivity::Update,
            _ => FindingActivity::Open,
        }
    }

    /// The word for its kind: that of an alert, `summary` or `heartbeat`.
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

    /// When it happened, or else the present.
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

    /// Who made the change, if its source says.
    pub fn actor(&self) -> Option<&str> {
        let actor = match &self.content {
            Content::Summary(burst) => &burst.actor,
            _ => &self.event()?.actor,
        };
        (!actor.is_empty()).then_some(actor)
    }

    /// The first few of those whose verdict or state changed, each once.
    pub fn users(&self) -> Vec<&str> {
        let mut users = IndexSet::default();
        if let Some(transition) = self.transition() {
            users.extend(transition.users.iter().map(String::as_str));
        } else if let Some(event) = self.event() {
            users.extend(event.changes.iter().filter_map(Change::user_name));
        }
        users.into_iter().take(USERS_SHOWN).collect()
    }

    /// Those who must be willing to help with the plan.
    pub fn helpers(&self) -> Vec<&str> {
        self.transition()
            .map(Transition::helpers)
            .unwrap_or_default()
    }

    /// What it tells, in one line.
    pub fn headline(&self) -> String {
        match &self.content {
            Content::Alert(alert) => prose::headline(alert),
            Content::Summary(burst) => burst.headline(),
            Content::Heartbeat(beat) => beat.headline(),
            Content::Reminder {
                invariant, counts, ..
            } => format!("{}: {}", name(invariant), open_verdicts(counts)),
        }
    }
}

impl Burst {
    fn headline(&self) -> String {
        let changes = count(self.count, "more unauthorized change");
        let actor = if self.actor.is_empty() {
            "unnamed actors".into()
        } else {
            name(&self.actor)
        };
        format!(
            "{changes} by {actor}, among alerts {} to {}",
            self.first_alert, self.last_alert
        )
    }
}

impl Heartbeat {
    /// Both heads, as `verify --head` takes them.
    pub fn heads(&self) -> String {
        format!(
            "{}:{}+{}:{}",
            self.seq, self.head, self.alerts, self.alert_head
        )
    }

    fn headline(&self) -> String {
        let heads = self.heads();
        let lag = self.lag;
        let verdicts = open_verdicts(&self.verdicts);
        format!("reachd is at {heads}, lags by {lag}; {verdicts}")
    }
}

fn open_verdicts(counts: &Counts) -> String {
    format!(
        "{} violated, {} reachable, {} unknown",
        counts.violated, counts.reachable, counts.unknown
    )
}
