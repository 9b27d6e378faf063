//! One question to a plan or a proof.
//!
//! Every request flips one fact under a condition, so "can this user come to meet the goal?" is a planning problem.
//! A question takes this route, which `solve` steers:
//!
//! 1. It is *grounded* once into a `task`: literals, and the guards under which they can be set. That [`Ground`] serves
//!    every user.
//! 2. The `cut` shrinks the task for one user's state, and splits it into independent parts.
//! 3. The algorithms of the `paper` take the parts that fall into their classes, and a `portfolio` races on the rest.
//! 4. A plan is trimmed (`trim`) and replayed. A closed set of states is lifted to a [`Proof`] about the whole policy,
//!    which [`certify()`] can check without any of the above.
//!
//! Where helpers or impersonation let other people take part, `party` takes the question, and uses 2 and 3 for its parts.
//!
//! Every method gives the right answer or none. When the [`Budget`] ends the answer is `Unknown`, never `Safe`.

mod budget;
mod certify;
mod cut;
mod paper;
mod party;
mod portfolio;
mod proof;
mod shortest;
mod solve;
mod task;
#[cfg(test)]
mod tests;
mod trim;

pub use budget::Budget;
pub use certify::{Flaw, certify, contains};
pub use cut::Ground;
pub use party::{ClassId, LateAnswer, PartyChecker, PartyPlan, PartySolver};
pub use proof::{HolderBound, Proof};
pub use solve::{Tactics, shortest_plan, solve};
pub use trim::fit_plan;

use crate::policy::Condition;
use crate::state::{Authority, Flip};

/// Can requests that count lead to a state that meets the goal?
#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub goal: &'a Condition,
    /// Whose requests count.
    pub authority: &'a Authority,
}

/// The answer to a [`Question`] for one user, with its evidence.
#[derive(Clone, Debug)]
pub enum Answer {
    /// With a plan that has been replayed.
    Reachable {
        plan: Vec<Flip>,
        method: Method,
    },
    Safe {
        proof: Proof,
        method: Method,
    },
    /// The budget ended first.
    Unknown,
}

/// What settled a question. If several had a part, the one that comes last here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Method {
    Cut,
    Algorithm1,
    Algorithm3,
    Algorithm2,
    Search,
    Pairs,
    Sat,
    Pdr,
    /// The question involved other people.
    Party,
}

crate::string_enum::string_enum!(Method {
    Cut = "cut",
    Algorithm1 = "algorithm-1",
    Algorithm3 = "algorithm-3",
    Algorithm2 = "algorithm-2",
    Search = "search",
    Pairs = "pairs",
    Sat = "sat",
    Pdr = "pdr",
    Party = "party",
});
