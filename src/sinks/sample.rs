//! A made-up alert, for trying a sink without a daemon.

use jiff::Timestamp;

use super::{Content, Notice, Origin};
use crate::monitor::{Alert, Detail, Transition};
use crate::policy::Severity;
use crate::state::{Change, EntryKind, Event, Step, UserRef, Verdict};

const USER: &str = "sample-user";

/// What `reachd sink test` sends. Each has an id of its own, so no receiver drops it as a repeat.
pub fn sample() -> Notice {
    notice_of(transition())
}

/// The alert that would close the sample's finding.
pub fn closing_sample() -> Notice {
    notice_of(Transition {
        from: Verdict::Reachable,
        to: Verdict::Safe,
        open_count: 0,
        open_count_before: 1,
        plan: Vec::new(),
        ..transition()
    })
}

fn notice_of(transition: Transition) -> Notice {
    let time = Timestamp::now();
    let event = Event {
        actor: "sample-actor".into(),
        ..assignment_to("Payers").into()
    };
    let alert = Alert {
        id: 1,
        uid_prefix: String::new(),
        seq: 1,
        time,
        caller: "reachd".into(),
        cause: EntryKind::Event,
        event: Some(event),
        severity: Severity::Low,
        detail: Detail::Verdict(transition),
    };
    Notice {
        origin: Origin(format!("test{}", time.as_millisecond())),
        content: Content::Alert(alert),
    }
}

fn transition() -> Transition {
    let step = Step::new(assignment_to("Approvers"), "Helpdesk", "sample-rule");
    Transition {
        invariant: "reachd-sink-test".into(),
        statement: "never in Payers and in Approvers".into(),
        from: Verdict::Safe,
        to: Verdict::Reachable,
        user_count: 1,
        users: vec![USER.into()],
        open_count: 1,
        plan: vec![step],
        ..Transition::default()
    }
}

fn assignment_to(group: &str) -> Change {
    Change::Membership {
        user: UserRef::named(USER),
        group: group.into(),
        present: true,
    }
}
