//! ARBAC97 role reachability, in the format of the VAC and Mohawk tools: our problem with one
//! attribute and no groups.
//!
//! In ARBAC an administrative role acts only while some user holds it. Here a role acts if some
//! user holds it or can come to, and is `trusted` otherwise. That never gives a false `safe`.

mod error;
mod problem;
mod read;
mod words;

use std::collections::BTreeSet;
use std::sync::Arc;

pub use self::error::ArbacError;
use self::problem::ArbacProblem;
use super::Imported;
use crate::ids::IndexSet;
use crate::monitor::{BatchOptions, BatchSolver};
use crate::policy::Source;
use crate::reach::Budget;
use crate::state::{QuestionText, Verdict, World};
use crate::text::{count, nfc};

const CAVEAT: &str = "A role acts if some user holds it or can come to; the others are `trusted`. \
    That never hides a path, but it can show one that ARBAC lacks, where a role's only holder \
    would have to give it up.";

/// Translates one problem, which may be spread over several files. `budgets` bounds each search
/// for a user who can get an administrative role.
pub fn import(
    sources: &[Source],
    budgets: &(dyn Fn() -> Budget + Sync),
) -> Result<Imported, ArbacError> {
    // Names are compared as a policy compares them.
    let sources: Vec<Source> = sources
        .iter()
        .map(|source| Source::new(&source.name, nfc(&source.text)))
        .collect();
    let problem = ArbacProblem::read(&sources)?;
    let acting = acting_roles(&problem, budgets)?;
    let summary = format!(
        "Read {}, {} and {}. Administrative roles that can act: {} of {}.\n{CAVEAT}",
        count(problem.users.len(), "user"),
        count(problem.roles.len(), "role"),
        count(problem.can_assign.len() + problem.can_revoke.len(), "rule"),
        acting.len(),
        problem.administrative_roles().len(),
    );
    let caveat = CAVEAT.replace(". ", ".\n# ");
    let statements = problem.policy_text(&acting);
    let policy = format!("# Imported from ARBAC.\n# {caveat}\n\n{statements}");
    Ok(Imported { policy, summary })
}

/// The administrative roles that someone holds, then those that these can hand out, and so on.
fn acting_roles<'a>(
    problem: &ArbacProblem<'a>,
    budgets: &(dyn Fn() -> Budget + Sync),
) -> Result<IndexSet<&'a str>, ArbacError> {
    let held: BTreeSet<&str> = problem.users.values().flatten().copied().collect();
    let mut idle = problem.administrative_roles();
    let mut acting = idle.clone();
    acting.retain(|role| held.contains(role));
    idle.retain(|role| !held.contains(role));
    while !idle.is_empty() {
        let source = Source::new("the imported policy", problem.policy_text(&acting));
        let world =
            World::of([source].into()).map_err(|refusal| ArbacError::Refused(Box::new(refusal)))?;
        let acting_before = acting.len();
        for &role in &idle {
            if can_be_met(&problem.membership_condition(role), &world, budgets) {
                acting.insert(role);
            }
        }
        if acting.len() == acting_before {
            break;
        }
        idle.retain(|role| !acting.contains(role));
    }
    Ok(acting)
}

/// Whether some user can come to meet the condition. What cannot be decided is taken as possible.
fn can_be_met(condition: &str, world: &World, budgets: &(dyn Fn() -> Budget + Sync)) -> bool {
    let Ok(question) = world.read_question(&QuestionText::never(condition)) else {
        return true;
    };
    let mut solver = BatchSolver::new(world, Arc::new(question), BatchOptions::default(), budgets);
    world
        .live_users()
        .any(|user| solver.verdict(user) != Verdict::Safe)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn import_text(text: &str) -> Result<Imported, ArbacError> {
        import(&[Source::new("test.arbac", text)], &Budget::ample)
    }

    #[test]
    fn names_are_compared_and_bounded_as_in_a_policy() {
        let two_spellings = "Roles e\u{301} \u{e9}; Users e\u{301} \u{e9}; Goal \u{e9};";
        let policy = import_text(two_spellings).unwrap().policy;
        assert_eq!(World::from_text(&policy).live_users().count(), 1);

        let long = "x".repeat(crate::limits::NAME_BYTES + 1);
        let error = import_text(&format!("Roles {long}; Users u;")).unwrap_err();
        assert!(error.to_string().contains("line 1: this name is longer"));
    }
}
