//! A fix as sentences.

use crate::advice::{Fix, Loss, Removal};
use crate::policy::print::{name, names};
use crate::state::{Change, Verdict};
use crate::text::{count, printable};

const USERS_SHOWN: usize = 4;

fn users(first: &[String], total: u64) -> String {
    super::users(&first[..first.len().min(USERS_SHOWN)], total)
}

/// What is known about it.
pub fn verdict(fix: &Fix) -> String {
    let rules = count(
        fix.edits
            .iter()
            .map(|edit| u64::from(edit.rule_count))
            .sum::<u64>(),
        "rule",
    );
    match (fix.edits.is_empty(), fix.is_proven, fix.is_minimal) {
        (true, true, _) => "Nobody is reachable, so no rule needs to change.".into(),
        (true, false, _) => "Not proven: the time ended before a plan or a proof was found.".into(),
        (false, true, true) => {
            format!("Change {rules}, and it is proven that nobody is reachable. No fewer would do.")
        }
        (false, true, false) => format!(
            "Change {rules}, and it is proven that nobody is reachable. Not proven minimal: the time ended first, and fewer may do."
        ),
        (false, false, _) => {
            format!(
                "Not proven: changing {rules} closes some plans, but the time ended before a proof, and others may be left."
            )
        }
    }
}

/// What comes before the list of losses.
pub fn price(fix: &Fix) -> &'static str {
    match (fix.losses.is_empty(), fix.losses_are_complete) {
        (true, true) => "It puts no harmless value or group out of any user's reach.",
        (true, false) => {
            "The time ended before it was known whether it puts anything harmless out of reach."
        }
        (false, true) => "These are harmless, and it puts them out of reach:",
        (false, false) => {
            "These are harmless, and it puts them out of reach. The time ended first, so there may be more:"
        }
    }
}

pub fn loss(loss: &Loss) -> String {
    format!(
        "{}, for {}",
        printable(&loss.condition),
        users(&loss.users, loss.user_count)
    )
}

pub fn removal(removal: &Removal) -> String {
    let action = |change: &Change| match change {
        Change::Value {
            attribute, value, ..
        } => format!("delete {} {}", name(attribute), name(value)),
        _ => format!(
            "remove from group {}",
            name(change.group().unwrap_or_default())
        ),
    };
    let actions = removal
        .changes
        .iter()
        .map(action)
        .collect::<Vec<_>>()
        .join(", and ");
    let advice = match (removal.changes.is_empty(), removal.verdict) {
        (true, Verdict::Violated) => {
            "no removal of their own values or groups ends the violation".into()
        }
        (true, _) => "the time ended before the fewest removals were found".into(),
        (false, Verdict::Safe) => actions,
        (false, verdict) => {
            format!("{actions}; that leaves them {verdict}, so look for a fix again afterwards")
        }
    };
    let harm = match &removal.worsens[..] {
        [] => String::new(),
        others => format!("; but that makes {} worse for them", names(others)),
    };
    format!(
        "{}: {advice}{harm}",
        users(&removal.users, removal.users.len() as u64)
    )
}
