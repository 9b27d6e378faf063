//! The logic of tests whose result may be unknown.

use crate::import::directory::Guard;

/// When a test can be true, and when it can be false. Every user meets at least one of the two.
pub struct Bounds {
    pub may_hold: Guard,
    pub may_fail: Guard,
}

impl Bounds {
    /// A test that may go either way for anyone.
    pub const UNKNOWN: Self = Self {
        may_hold: Guard::TRUE,
        may_fail: Guard::TRUE,
    };

    /// A test that holds just when the guard does.
    pub fn exactly(guard: Guard) -> Self {
        Self {
            may_fail: guard.negated(),
            may_hold: guard,
        }
    }

    pub fn negated(self) -> Self {
        Self {
            may_hold: self.may_fail,
            may_fail: self.may_hold,
        }
    }

    /// The `or` of the parts.
    pub fn any(parts: Vec<Self>) -> Self {
        let mut may_hold = Vec::new();
        let mut may_fail = Vec::new();
        for part in parts {
            may_hold.push(part.may_hold);
            may_fail.push(part.may_fail);
        }
        Self {
            may_hold: Guard::any(may_hold),
            may_fail: Guard::all(may_fail),
        }
    }

    /// The `and` of the parts, which fails if any of them does.
    pub fn all(parts: Vec<Self>) -> Self {
        Self::any(parts.into_iter().map(Self::negated).collect()).negated()
    }
}
