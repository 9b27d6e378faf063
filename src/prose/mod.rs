//! Events, plans and alerts as sentences. Names are spelled as in a policy, so none can pass for our own words.

pub mod fix;

use crate::monitor::{Alert, Detail, Transition, USERS_SHOWN};
use crate::policy::print::{self, name};
use crate::state::{Change, EntryKind, Event, Holder, Step, Verdict, Waiver, WaiverAction};
use crate::text::{count, number, printable};

/// "adds roomAcc 1.02 to alice". `user` stands for the change's user.
pub fn action(change: &Change, user: &str) -> String {
    let subject = |holder: &Holder| match holder {
        Holder::User(_) => user.to_owned(),
        Holder::Group(group) => format!("group {}", name(group)),
    };
    match change {
        Change::Value {
            holder,
            attribute,
            value,
            present,
        } => {
            let value = format!("{} {}", name(attribute), name(value));
            if *present {
                format!("adds {value} to {}", subject(holder))
            } else {
                format!("deletes {value} from {}", subject(holder))
            }
        }
        Change::Membership {
            group,
            present: true,
            ..
        } => format!("assigns {user} to group {}", name(group)),
        Change::Membership { group, .. } => format!("removes {user} from group {}", name(group)),
        Change::ReplaceMembers { group, .. } => {
            format!("leaves the members of group {} as they are", name(group))
        }
        Change::ReplaceValues {
            holder, attribute, ..
        } => format!("leaves {} of {} as it is", name(attribute), subject(holder)),
        Change::Stale { reason, .. } => format!("reports that {}", printable(reason)),
        Change::Create(_) => format!("creates the user {user}"),
        Change::Drop(_) => format!("drops the user {user}"),
        Change::InDirectory(inner) => action(inner, user),
    }
}

pub fn change(change: &Change) -> String {
    action(change, &name(change.user_name().unwrap_or_default()))
}

/// Who does what to `user`, by which rule, and what the user then holds.
pub fn step(step: &Step, user: &str) -> String {
    let values: Vec<_> = step
        .effective
        .iter()
        .map(|(attribute, value)| format!("{} {}", name(attribute), name(value)))
        .collect();
    let result = match (values.is_empty(), step.change.grants()) {
        (true, _) => String::new(),
        (false, true) => format!("; {user} then holds {}", values.join(", ")),
        (false, false) => format!("; {user} then no longer holds {}", values.join(", ")),
    };
    format!(
        "{} {} (rule {}){result}.",
        name(&step.role),
        action(&step.change, user),
        printable(&step.rule)
    )
}

/// Numbered sentences. Of a plan longer than `most`, the start and the end, and a line that says so.
pub fn plan(steps: &[Step], user: &str, most: usize) -> Vec<String> {
    let width = steps.len().to_string().len();
    let line = |(index, one): (usize, &Step)| format!("{:>width$}. {}", index + 1, step(one, user));
    let numbered = || steps.iter().enumerate();
    if steps.len() <= most {
        return numbered().map(line).collect();
    }
    let (head, tail) = (most - most / 4, most / 4);
    let gap = format!("… {} left out …", count(steps.len() - most, "step"));
    numbered()
        .take(head)
        .map(line)
        .chain([gap])
        .chain(numbered().skip(steps.len() - tail).map(line))
        .collect()
}

/// "bob, as RoomAdmin, adds roomAcc 1.02 to alice".
pub fn event(event: &Event) -> String {
    let who = match (&*event.actor, &*event.role) {
        ("", "") => "someone".into(),
        (one, "") | ("", one) => name(one).into_owned(),
        (actor, role) => format!("{}, as {},", name(actor), name(role)),
    };
    let mut actions: Vec<_> = event.changes.iter().take(3).map(change).collect();
    if event.changes.len() > actions.len() {
        actions.push("makes more changes".into());
    }
    format!("{who} {}", actions.join(", and "))
}

/// "alice, bob and 40 more".
pub fn users(shown: &[String], total: u64) -> String {
    let shown = &shown[..shown.len().min(USERS_SHOWN)];
    match total.saturating_sub(shown.len() as u64) {
        0 => print::names(shown),
        more => format!("{} and {} more", print::names(shown), number(more)),
    }
}

fn who(moved: &Transition) -> String {
    match &moved.users[..] {
        [only] if moved.user_count == 1 => name(only).into_owned(),
        _ => count(moved.user_count, "user"),
    }
}

fn waived(moved: &Transition) -> String {
    match moved.waived_count {
        0 => String::new(),
        _ if moved.is_waived() => "; waived".into(),
        some => format!("; {} waived", number(some)),
    }
}

fn transition(
    moved @ Transition {
        invariant,
        from,
        to,
        ..
    }: &Transition,
) -> String {
    let verb = if *to == Verdict::Withdrawn {
        "is"
    } else {
        "is now"
    };
    format!(
        "{} {verb} {to} for {} (was {from}{})",
        name(invariant),
        who(moved),
        waived(moved)
    )
}

/// A transition that has not happened.
pub fn forecast(
    moved @ Transition {
        invariant,
        from,
        to,
        ..
    }: &Transition,
) -> String {
    format!(
        "{} would be {to} for {} (from {from}{})",
        name(invariant),
        who(moved),
        waived(moved)
    )
}

pub fn terms(
    Waiver {
        owner,
        expires,
        reason,
        ..
    }: &Waiver,
) -> String {
    format!(
        "Owned by {} until {expires:.0}: {}",
        printable(owner),
        printable(reason)
    )
}

fn waiver_change(waiver: &Waiver, action: WaiverAction, finding: &Transition) -> String {
    let (id, invariant, verdict) = (waiver.id, name(&waiver.invariant), finding.to);
    let end = match action {
        WaiverAction::Granted if finding.user_count == 0 => "was granted",
        WaiverAction::Granted => {
            return format!("{invariant} is waived for {} by waiver {id}", who(finding));
        }
        WaiverAction::Expired => "has expired",
        WaiverAction::Revoked => "was revoked",
        WaiverAction::Lapsed => "has lapsed with its invariant's edit",
    };
    match finding.user_count {
        0 => format!("waiver {id} of {invariant} {end}, which changes no finding now"),
        _ => format!(
            "{invariant} is {verdict} for {}, and waiver {id} {end}",
            who(finding)
        ),
    }
}

pub fn silence(source: &str, seconds: u64) -> String {
    format!(
        "the source {} has sent no event for {}",
        name(source),
        count(seconds, "second")
    )
}

/// What the alert's entry did, and by whom.
pub fn cause(alert: &Alert) -> String {
    let what = match (&alert.event, alert.cause) {
        (Some(cause), _) => return event(cause),
        (None, EntryKind::Settled) => return "a later try of the solver decides it".into(),
        (None, EntryKind::Policy) => "puts a policy in force",
        (None, EntryKind::InvariantRegistered) => "registers an invariant",
        (None, EntryKind::InvariantRemoved) => "removes an invariant",
        (None, EntryKind::Sync) => "syncs the state with a snapshot",
        (None, _) => "adds to the log",
    };
    format!("{} {what}", printable(&alert.caller))
}

/// One line that says what happened.
pub fn headline(alert: &Alert) -> String {
    match &alert.detail {
        Detail::Verdict(moved) => transition(moved),
        Detail::Unauthorized => format!("no rule allows this change: {}", cause(alert)),
        Detail::Waiver {
            waiver,
            action,
            finding,
        } => waiver_change(waiver, *action, finding),
        Detail::Silence { source, seconds } => silence(source, *seconds),
        Detail::Drift { change_count, .. } => {
            format!(
                "a sync found {}, so a feed has missed something",
                count(*change_count, "difference")
            )
        }
        Detail::Stale { reason } => {
            format!(
                "import the directory again, since events cannot express this: {}",
                printable(reason)
            )
        }
        Detail::Denied => format!("this request was denied: {}", cause(alert)),
        Detail::Unmodelled { group, .. } if !group.is_empty() => {
            format!("the policy lacks the group {}", name(group))
        }
        Detail::Unmodelled {
            attribute, value, ..
        } if value.is_empty() => {
            format!("the policy lacks the attribute {}", name(attribute))
        }
        Detail::Unmodelled {
            attribute, value, ..
        } => {
            format!(
                "the policy lacks the value {} of {}",
                name(value),
                name(attribute)
            )
        }
        Detail::Invariant {
            name: invariant,
            after,
            ..
        } => {
            let verb = if after.is_empty() {
                "removed"
            } else {
                "edited"
            };
            format!(
                "the invariant {} was {verb} by {}",
                name(invariant),
                printable(&alert.caller)
            )
        }
    }
}

/// The lines that follow the headline, with at most `most_steps` of a plan.
pub fn particulars(alert: &Alert, most_steps: usize) -> Vec<String> {
    let cause = format!("Cause: {}.", cause(alert));
    let mut lines = Vec::new();
    let about = |moved: &Transition, cause: String| {
        let mut lines = vec![format!("Invariant: {}", printable(&moved.statement))];
        lines.extend(
            (moved.user_count > 1)
                .then(|| format!("Users: {}", users(&moved.users, moved.user_count))),
        );
        let unwaived = moved.user_count - moved.waived_count.min(moved.user_count);
        lines.extend(
            (!moved.unwaived_users.is_empty())
                .then(|| format!("Not waived: {}", users(&moved.unwaived_users, unwaived))),
        );
        lines.push(cause);
        lines.extend(plan(
            &moved.plan,
            &name(moved.users.first().map_or("", |user| user)),
            most_steps,
        ));
        lines
    };
    match &alert.detail {
        Detail::Verdict(moved) => lines = about(moved, cause),
        Detail::Waiver {
            waiver, finding, ..
        } if finding.user_count == 0 => lines.push(terms(waiver)),
        Detail::Waiver {
            waiver, finding, ..
        } => lines = about(finding, terms(waiver)),
        Detail::Unmodelled { .. } | Detail::Stale { .. } => lines.push(cause),
        Detail::Drift { changes, .. } => lines.extend(
            changes
                .iter()
                .map(|one| format!("The sync {}.", change(one))),
        ),
        Detail::Invariant { before, after, .. } => {
            lines.push(format!("Before: {}", printable(before)));
            lines.extend((!after.is_empty()).then(|| format!("After: {}", printable(after))));
        }
        Detail::Unauthorized | Detail::Denied | Detail::Silence { .. } => {}
    }
    lines
}
