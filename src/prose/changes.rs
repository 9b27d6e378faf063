//! Changes and events as sentences.

use crate::policy::print::name;
use crate::state::{Change, Event, Holder, Naming};
use crate::text::printable;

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
        Change::Impersonate(_) => format!("takes over the account of {user}"),
        Change::InDirectory(inner) => action(inner, user),
    }
}

pub(super) fn attribute_value(attribute: &str, value: &str) -> String {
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
