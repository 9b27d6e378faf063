//! A question as a planning task: literals that can be made true, under guards that are monotone circuits.
//!
//! A *literal* is a fact with a truth value, such as "is in Staff" or "is not in Staff". A *step* sets one literal,
//! which it may do while that literal's *guard* holds. It makes the *opposite* literal false, if the task has that one.
//!
//! Guards and the goal are circuits of `and` and `or` gates over literals. There is no `not`: a test for absence reads
//! the negative literal. So more true literals never hurt, which every method of the solver relies on. A task holds only
//! the literals that its goal or some guard asks for.
//!
//! Nodes are numbered: first the literals, then the constants true and false, then the other gates, each after the gates
//! that it reads.

mod builder;
mod graph;
mod lists;

use smallvec::SmallVec;

pub use builder::{LiteralSpec, TaskBuilder, Wire, Wires};
pub use graph::{GateKind, MAX_SIZE, Node, State, Task};

/// A set of literals, which stands for the states in which all of them are true. Most are pairs.
pub type Cube = SmallVec<[Node; 2]>;

/// A task and the state that it starts in.
#[derive(Clone, Debug)]
pub struct Problem {
    pub task: Task,
    pub start: State,
}

/// Why a problem has no plan: a set of states that holds the start, that no step leaves, and that misses the goal.
#[derive(Debug, Default)]
pub struct Closure {
    /// Sets of literals that are never true together.
    pub nogoods: Vec<Cube>,
    /// Where the first literal is true, so is the second.
    pub implications: Vec<(Node, Node)>,
    /// If there are any, the true literals of each state lie within one of these.
    pub cases: Vec<State>,
}

/// What a method makes of a problem, in that problem's own literals.
pub enum Solution {
    /// The literals to set, in order.
    Plan(Vec<Node>),
    Closed(Closure),
}

impl Solution {
    /// The closure that consists of these nogoods alone.
    pub fn nogoods(nogoods: Vec<Cube>) -> Self {
        Self::Closed(Closure {
            nogoods,
            ..Closure::default()
        })
    }
}
