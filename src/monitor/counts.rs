//! Users by verdict.

use crate::state::Verdict;

/// Each user is in exactly one of these: a waived one is not counted under their verdict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub safe: u64,
    pub reachable: u64,
    pub violated: u64,
    pub unknown: u64,
    pub waived: u64,
}

impl Counts {
    /// The users who have the verdict and are not waived.
    pub fn of(&self, verdict: Verdict) -> u64 {
        match verdict {
            Verdict::Safe => self.safe,
            Verdict::Reachable => self.reachable,
            Verdict::Violated => self.violated,
            Verdict::Unknown => self.unknown,
            Verdict::Withdrawn => 0,
        }
    }

    /// The users who are neither safe nor waived.
    pub fn open(&self) -> u64 {
        self.reachable + self.violated + self.unknown
    }

    /// The worst verdict of any user who is not waived.
    pub fn worst(&self) -> Verdict {
        let verdicts = Verdict::ALL.iter().copied();
        let present = verdicts.filter(|verdict| self.of(*verdict) > 0);
        present.max().unwrap_or(Verdict::Safe)
    }

    /// Sorts the invariants that need attention last.
    pub fn urgency(&self) -> (Verdict, bool) {
        (self.worst(), self.waived > 0)
    }

    /// Counts in this many users who are not waived.
    pub fn add(&mut self, verdict: Verdict, users: u64) {
        match verdict {
            Verdict::Safe => self.safe += users,
            Verdict::Reachable => self.reachable += users,
            Verdict::Violated => self.violated += users,
            Verdict::Unknown => self.unknown += users,
            Verdict::Withdrawn => {}
        }
    }

    /// Counts out this many users who are not waived.
    pub fn remove(&mut self, verdict: Verdict, users: u64) {
        let mut gone = Self::default();
        gone.add(verdict, users);
        *self = self.minus(gone);
    }

    pub fn add_user(&mut self, verdict: Verdict, is_waived: bool) {
        if is_waived {
            self.waived += 1;
        } else {
            self.add(verdict, 1);
        }
    }

    pub fn plus(self, other: Self) -> Self {
        self.combine(other, u64::saturating_add)
    }

    pub fn minus(self, other: Self) -> Self {
        self.combine(other, u64::saturating_sub)
    }

    fn combine(self, other: Self, join: fn(u64, u64) -> u64) -> Self {
        Self {
            safe: join(self.safe, other.safe),
            reachable: join(self.reachable, other.reachable),
            violated: join(self.violated, other.violated),
            unknown: join(self.unknown, other.unknown),
            waived: join(self.waived, other.waived),
        }
    }
}
