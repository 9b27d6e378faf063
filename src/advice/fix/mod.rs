//! The fewest rules to tighten or drop so that nobody is `reachable`.
//!
//! Tightening a rule blocks no more than dropping it, so the least number is found by dropping alone. Each plan that
//! still works adds a demand: all the rules for one of its steps must go. The smallest set that meets every demand is
//! tried, until the solver proves that one leaves no plan. Then each dropped rule gets a guard instead, if the proof
//! survives that.

mod edits;
mod guards;
mod guesses;
mod hitting;
mod losses;
mod mend;
mod removals;
#[cfg(test)]
mod tests;
mod trial;

use std::sync::Arc;

pub use edits::{RuleEdit, mended};
pub use losses::Loss;
pub use removals::Removal;

use super::lint_helpers;
use crate::policy::Invariant;
use crate::reach::Budget;
use crate::state::World;
use hitting::HittingSet;
use mend::{Mend, Mends};
use trial::{Trial, TrialResult};

/// Gives the budget that ends at this percentage of the search's time.
pub type Deadlines<'a> = &'a (dyn Fn(u32) -> Budget + Sync);

/// Where each part of the search must end. One that ends early leaves its time to the next.
const FEWEST_BY: u32 = 40;
const GUARDS_BY: u32 = 75;
const PROOF_BY: u32 = 90;
const REMOVALS_BY: u32 = 95;
const WARNINGS_BY: u32 = 97;
const LOSSES_BY: u32 = 100;

/// What to change in the rules and in users' holdings, and at what price.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fix {
    pub edits: Vec<RuleEdit>,
    /// Nobody is `reachable` after the edits.
    pub is_proven: bool,
    /// No change of fewer rules would do.
    pub is_minimal: bool,
    pub losses: Vec<Loss>,
    /// False if the budget ended before all losses were found.
    pub losses_are_complete: bool,
    /// For those who are `violated`, whom no change of rules helps.
    pub removals: Vec<Removal>,
    /// Ways around the mended rules through helpers whom the invariants do not allow for.
    pub warnings: Vec<String>,
}

/// One fix for all of these invariants. If time runs short, the fix says what has not been established.
pub fn find_fix(world: &World, invariants: &[Arc<Invariant>], deadlines: Deadlines<'_>) -> Fix {
    let mut trial = Trial::new(world, invariants, &deadlines(FEWEST_BY));
    let mut hitting_set = HittingSet::default();
    let mut mends = Mends::new();
    let mut is_minimal = true;
    let is_proven = loop {
        match trial.run(&mends, &deadlines(PROOF_BY)) {
            TrialResult::Proven => break true,
            TrialResult::Undecided => break false,
            TrialResult::Refuted(plan) => hitting_set.add(trial.demand_of(&plan)),
        }
        is_minimal &= hitting_set.meet_with_fewest(&deadlines(FEWEST_BY));
        mends = hitting_set
            .chosen()
            .map(|unit| (unit, Mend::Drop))
            .collect();
    };
    if is_proven {
        guards::soften(&mut trial, &mut mends, &hitting_set, &deadlines(GUARDS_BY));
    }
    let after = trial.variant(&mends);
    let removals = removals::find(world, &after, invariants, &deadlines(REMOVALS_BY));
    let invariants: Vec<_> = invariants.iter().collect();
    let warnings = lint_helpers(&world.under(after), &invariants, &deadlines(WARNINGS_BY));
    let price = losses::find(world, &trial, &mends, &deadlines(LOSSES_BY));
    Fix {
        edits: edits::of(world.policy(), &mends),
        is_proven,
        is_minimal: is_minimal && is_proven,
        losses: price.losses,
        losses_are_complete: price.is_complete,
        removals,
        warnings: warnings.in_lines(),
    }
}
