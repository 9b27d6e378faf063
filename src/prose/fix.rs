//! A fix as sentences.

use crate::advice::{Fix, Loss, Removal};
use crate::policy::print::{name, names};
use crate::state::{Change, Verdict};
use crate::text::{count, printable};

const USERS_SHOWN: usize = 4;

fn users(first: &[String], total: u64) -> String {
    super::users(&first[..first.len().min(USERS_SHOWN)], total)
}

/// How many rules the fix changes, and what is proven of it.
pub fn verdict(fix: &Fix) -> String {
    if fix.edits.is_empty() {
        return if fix.is_proven {
            "Nobody is reachable, so no rule needs to change.".into()
        } else {
            "Not proven: the time ended before a plan or a proof was found.".into()
        };
    }
    let rule_count: u64 = fix
        .edits
        .iter()
        .map(|edit| u64::from(edit.rule_count))
        .sum();
    let rules = count(rule_count, "rule");
    if !fix.is_proven {
        return format!(
            "Not proven: changing {rules} closes some plans, but the time ended before a proof, \
             and others may be left."
        );
    }
    let minimality = if fix.is_minimal {
        "No fewer would do."
    } else {
        "Not proven minimal: the time ended first, and fewer may do."
    };
    format!("Change {rules}, and it is proven that nobody is reachable. {minimality}")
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

/// Something harmless that the fix puts out of reach, and for whom.
pub fn loss(loss: &Loss) -> String {
    let users = users(&loss.users, loss.user_count);
    format!("{}, for {users}", printable(&loss.condition))
}

/// What to take from users who are violated already, since no change of rules helps them.
pub fn removal(removal: &Removal) -> String {
    let users = users(&removal.users, removal.users.len() as u64);
    let mut sentence = format!("{users}: {}", advice(removal));
    if !removal.worsens.is_empty() {
        let invariants = names(&removal.worsens);
        sentence += &format!("; but that makes {invariants} worse for them");
    }
    sentence
}

fn advice(removal: &Removal) -> String {
    if removal.changes.is_empty() {
        return if removal.verdict == Verdict::Violated {
            "no removal of their own values or groups ends the violation".into()
        } else {
            "the time ended before the fewest removals were found".into()
        };
    }
    let instructions: Vec<_> = removal.changes.iter().map(instruction).collect();
    let instructions = instructions.join(", and ");
    match removal.verdict {
        Verdict::Safe => instructions,
        verdict => {
            format!(
                "{instructions}; that leaves them {verdict}, so look for a fix again afterwards"
            )
        }
    }
}

/// A removal only ever deletes a value or ends a membership.
fn instruction(change: &Change) -> String {
    if let Change::Value {
        attribute, value, ..
    } = change
    {
        return format!("delete {} {}", name(attribute), name(value));
    }
    let group = change.group().unwrap_or_default();
    format!("remove from group {}", name(group))
}
