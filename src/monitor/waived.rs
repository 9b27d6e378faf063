//! The users of one invariant whose finding a waiver covers.

use super::Counts;
use crate::ids::HashMap;
use crate::state::{UserId, Verdict};

#[derive(Clone, Default)]
pub struct Waived {
    users: HashMap<UserId, Verdict>,
    by_verdict: Counts,
}

impl Waived {
    pub fn verdict(&self, user: UserId) -> Option<Verdict> {
        self.users.get(&user).copied()
    }

    /// Records the user's waived verdict, or that they have none, and tells whether they had one.
    pub fn set(&mut self, user: UserId, verdict: Option<Verdict>) -> bool {
        let earlier = match verdict {
            Some(verdict) => self.users.insert(user, verdict),
            None => self.users.remove(&user),
        };
        let mut gone = Counts::default();
        earlier.into_iter().for_each(|verdict| gone.add(verdict, 1));
        verdict
            .into_iter()
            .for_each(|verdict| self.by_verdict.add(verdict, 1));
        self.by_verdict = self.by_verdict.minus(gone);
        earlier.is_some()
    }

    pub fn count(&self) -> u64 {
        self.users.len() as u64
    }

    /// Moves these users out of the counts of their verdicts.
    pub fn set_apart(&self, all: Counts) -> Counts {
        Counts {
            waived: self.count(),
            ..all.minus(self.by_verdict)
        }
    }
}
