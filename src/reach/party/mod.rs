//! Questions that involve several people: a user, their helpers, and the accounts that those can take over.
//!
//! People bear on each other in three ways only: one holds a role whose rules serve another, one is impersonated, and
//! all share the groups' values. So the question is grounded once for *a* person, with an input for each role that
//! says "someone in the party holds it" (`circuit`). Folded for one user's facts, that leaves a small task (`person`).
//! Users with the same task are interchangeable, and form a *class* (`census`).
//!
//! The user of a class is then decided in up to three stages, which `decide` steers:
//!
//! 1. **Bound.** Let a party keep every role that any member can ever come to hold (`closure`). No real run does
//!    better, so if no allowed party wins even then, the user is safe.
//! 2. **Plan.** Otherwise the few people on whom that win rests are put into one task (`joint`), which the ordinary
//!    solver takes. Where nobody must give up a role to get another, this finds a plan.
//! 3. **Exhaust.** Otherwise every party that the bound lets through gets its full joint task.
//!
//! `solver` keeps the answers, and knows which of them a change to the census can spoil. `check` certifies a `safe`
//! without any of the above.

mod bounds;
mod census;
mod check;
mod circuit;
mod closure;
mod copy;
mod decide;
mod joint;
mod parties;
mod person;
mod solver;
#[cfg(test)]
mod tests;

pub use census::ClassId;
pub use check::PartyChecker;
pub use joint::PartyPlan;
pub use solver::{LateAnswer, PartySolver};
