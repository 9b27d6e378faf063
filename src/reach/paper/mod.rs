//! Algorithms 1 to 3 of Gupta and Sandhu, "Reachability Analysis for Attributes in ABAC with Group Hierarchy".
//!
//! They run on what the cut leaves, where a user's value, a group's value and a membership are all literals, and a
//! strict query is a goal that also asks for absences. As printed they answer "false" on some reachable questions, so
//! each gives that answer here only with a closure that proves it, and otherwise passes the problem on.

mod ordering;
mod saturation;

pub use ordering::{algorithm_2, algorithm_3};
pub use saturation::algorithm_1;

use super::task::Node;

/// What the algorithms need to know of the facts behind a problem's literals.
pub trait LiteralFacts {
    /// Whether the literal says that its fact is present.
    fn is_positive(&self, literal: Node) -> bool;
    /// Whether its fact is the user's membership of a group.
    fn is_membership(&self, literal: Node) -> bool;
    /// Whether the whole policy, and not only the problem, lacks a rule that undoes the literal.
    fn is_permanent(&self, literal: Node) -> bool;
}
