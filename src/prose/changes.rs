//! Changes as sentences: those of an event, and the steps of a plan.

use crate::policy::print::name;
use crate::state::{Change, Event, Holder, Naming, Step};
use crate::text::{count, printable};

/// How many of an event's changes its sentence spells out.
const CHANGES_SHOWN: usize = 3;

/// "adds roomAcc 1.02 to alice". `user` stands for the change's user, and must be printable.
pub fn action(change: &Change, user: &str) -> String {
    match change {
        Change::Value {
            holder,
            attribute,
            value,
            present,
        } => {
            let value = attribute_value(attribute, value);
            let holder = holder_name(holder, user);
            if *present {
                format!("adds {value} to {holder}")
            } else {
                format!("deletes {value} from {holder}")
            }
        }
        Change::Membership { group, present, .. } => {
            if *present {
                format!("assigns {user} to group {}", name(group))
            } else {
                format!("removes {user} from group {}", name(group))
            }
        }
        // A replacement that changes something is logged as additions and removals.
        Change::ReplaceMembers { group, .. } => {
            format!("leaves the members of group {} as they are", name(group))
        }
        Change::ReplaceValues {
            holder, attribute, ..
        } => {
            let holder = holder_name(holder, user);
            format!("leaves {} of {holder} as it is", name(attribute))
        }
        Change::Stale { reason, .. } => format!("reports that {}", printable(reason)),
        Change::Create(_) => format!("creates the user {user}"),
        Change::Drop(_) => format!("drops the user {user}"),
        Change::InDirectory(inner) => action(inner, user),
    }
}

fn attribute_value(attribute: &str, value: &str) -> String {
    format!("{} {}", name(attribute), name(value))
}

fn holder_name(holder: &Holder, user: &str) -> String {
    match holder {
        Holder::User(_) => user.into(),
        Holder::Group(group) => format!("group {}", name(group)),
    }
}

/// The [`action`], with the user whom the change itself names.
pub fn change(change: &Change) -> String {
    let user = change.user_name().unwrap_or_default();
    action(change, &name(user))
}

/// "bob, as RoomAdmin, adds roomAcc 1.02 to alice".
pub fn event(event: &Event) -> String {
    let subject = match (event.actor.as_str(), event.role.as_str()) {
        ("", "") => "someone".into(),
        (only, "") | ("", only) => name(only).into_owned(),
        (actor, role) => format!("{}, as {},", name(actor), name(role)),
    };
    let shown = event.changes.iter().take(CHANGES_SHOWN);
    let mut actions: Vec<_> = shown.map(change).collect();
    if event.changes.len() > CHANGES_SHOWN {
        actions.push("makes more changes".into());
    }
    format!("{subject} {}", actions.join(", and "))
}

/// "alice and S-1-5-7 are one user, alice", or "jsmith is renamed to jdoe".
pub fn naming(naming: &Naming) -> String {
    let user = name(&naming.user);
    let list = |names: &[String]| super::users(names, names.len() as u64);
    let mut parts = Vec::new();
    match &naming.was[..] {
        [] => parts.push(format!("{user} is a new user")),
        [_] if naming.keeps_record() => {}
        [old] => parts.push(format!("{} is renamed to {user}", name(old))),
        several => parts.push(format!("{} merge into one user, {user}", list(several))),
    }
    if !naming.taken.is_empty() {
        parts.push(format!(
            "{user} takes over {} from another user",
            list(&naming.taken)
        ));
    } else if parts.is_empty() {
        parts.push(format!("{user} is also known as {}", list(&naming.aka)));
    }
    parts.join(", and ")
}

/// Who does what to `user`, by which rule, and what the user then holds.
pub fn step(step: &Step, user: &str) -> String {
    let role = name(&step.role);
    let action = action(&step.change, user);
    let rule = printable(&step.rule);
    format!("{role} {action} (rule {rule}){}.", effect(step, user))
}

/// "; alice then holds roomAcc 1.02", or nothing.
fn effect(step: &Step, user: &str) -> String {
    if step.effective.is_empty() {
        return String::new();
    }
    let mut values = Vec::new();
    for (attribute, value) in &step.effective {
        values.push(attribute_value(attribute, value));
    }
    let verb = if step.change.grants() {
        "holds"
    } else {
        "no longer holds"
    };
    format!("; {user} then {verb} {}", values.join(", "))
}

/// Numbered sentences. Of a plan longer than `max_steps`, the start and the end, and a line that says so.
pub fn plan(steps: &[Step], user: &str, max_steps: usize) -> Vec<String> {
    let width = steps.len().to_string().len();
    let line = |index: usize| format!("{:>width$}. {}", index + 1, step(&steps[index], user));
    if steps.len() <= max_steps {
        return (0..steps.len()).map(line).collect();
    }
    let last_steps = max_steps / 4;
    let first_steps = max_steps - last_steps;
    let left_out = count(steps.len() - max_steps, "step");
    let mut lines: Vec<_> = (0..first_steps).map(line).collect();
    lines.push(format!("… {left_out} left out …"));
    lines.extend((steps.len() - last_steps..steps.len()).map(line));
    lines
}
