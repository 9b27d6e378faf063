//! One question to a plan or a proof.
//!
//! A question is grounded once into a [`Ground`], which serves any user. The cut shrinks that for one user's state,
//! the paper's algorithms take what falls into their classes, and a portfolio races on the rest.

mod budget;
mod certify;
mod cut;
mod paper;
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
pub use proof::{Frame, Proof};
pub use solve::{Tactics, shortest_plan, solve};
pub use trim::fit_plan;

use crate::policy::Condition;
use crate::state::{Authority, Flip};

/// Can requests that count lead to a state that meets the goal?
#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub goal: &'a Condition,
    pub authority: &'a Authority,
}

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
});
