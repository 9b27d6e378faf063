//! The fewest rules to tighten or drop so that nobody is `reachable`.
//!
//! Tightening a rule blocks no more than dropping it, so the least number is found by dropping alone. Each plan that
//! still works adds a demand: all the rules for one of its steps must go. The smallest set that meets every demand is
//! tried, until the solver proves that one leaves no plan. Then each dropped rule gets a guard instead, if the proof
//! survives that.

mod edits;
mod guards;
mod hitting;
mod losses;
mod removals;
#[cfg(test)]
mod tests;
mod trial;

use std::sync::Arc;

pub use edits::{Edit, mended};
pub use losses::Loss;
pub use removals::Removal;

use crate::policy::Invariant;
use crate::reach::Budget;
use crate::state::World;
use hitting::Demands;
use trial::{Mend, Mends, Outcome, Trial};

/// Gives the budget that ends at this percentage of the search's time.
pub type Deadlines<'a> = &'a (dyn Fn(u32) -> Budget + Sync);

/// Where each part of the search must end. One that ends early leaves its time to the next.
const FEWEST_BY: u32 = 40;
const GUARDS_BY: u32 = 75;
const PROOF_BY: u32 = 90;
const REMOVALS_BY: u32 = 95;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fix {
    pub edits: Vec<Edit>,
    /// Nobody is `reachable` after the edits.
    pub is_proven: bool,
    pub is_minimal: bool,
    pub losses: Vec<Loss>,
    pub losses_are_complete: bool,
    pub removals: Vec<Removal>,
}

pub fn find_fix(world: &World, invariants: &[Arc<Invariant>], deadlines: Deadlines<'_>) -> Fix {
    let mut trial = Trial::new(world, invariants, &deadlines(FEWEST_BY));
    let mut demands = Demands::default();
    let (mut mends, mut is_minimal) = (Mends::new(), true);
    let is_proven = loop {
        match trial.run(&mends, &deadlines(PROOF_BY)) {
            Outcome::Proven => break true,
            Outcome::Undecided => break false,
            Outcome::Plan(plan) => demands.add(trial.demand_of(&plan)),
        }
        is_minimal &= demands.meet_with_fewest(&deadlines(FEWEST_BY));
        mends = demands.chosen().map(|unit| (unit, Mend::Drop)).collect();
    };
    if is_proven {
        guards::soften(&mut trial, &mut mends, &demands, &deadlines(GUARDS_BY));
    }
    let after = trial.variant(&mends);
    let removals = removals::find(world, &after, invariants, &deadlines(REMOVALS_BY));
    let (losses, losses_are_complete) = losses::find(world, &trial, &mends, &deadlines(100));
    let edits = edits::of(world.policy(), &mends);
    Fix {
        edits,
        is_proven,
        is_minimal: is_minimal && is_proven,
        losses,
        losses_are_complete,
        removals,
    }
}
