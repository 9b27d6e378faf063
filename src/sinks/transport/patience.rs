//! How long to wait for a receiver.
//!
//! One that is slower than the wait takes a message and gets it again, without end. So the wait grows until it is enough.

use std::time::Duration;

/// The wait grows no further than this, unless it was configured to be longer.
const LONGEST: Duration = Duration::from_secs(600);

pub struct Patience {
    configured: Duration,
    limit: Duration,
}

impl Patience {
    pub fn new(configured: Duration) -> Self {
        Self {
            configured,
            limit: configured,
        }
    }

    pub fn limit(&self) -> Duration {
        self.limit
    }

    /// Doubles the next wait, and gives the one that was too short.
    pub fn ran_out(&mut self) -> Duration {
        let longer = LONGEST.min(2 * self.limit).max(self.configured);
        std::mem::replace(&mut self.limit, longer)
    }

    /// The wait shrinks back slowly, and not below twice what this answer took.
    pub fn answered_after(&mut self, took: Duration) {
        let enough = self.limit.min(2 * took).max(self.configured);
        self.limit = enough.max(self.limit.mul_f64(0.9));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_stays_long_while_the_receiver_is_slow_and_then_returns() {
        let seconds = Duration::from_secs;
        let mut patience = Patience::new(seconds(60));
        for _ in 0..10 {
            patience.ran_out();
        }
        assert_eq!(patience.limit(), LONGEST);
        for (took, limit) in [(100, 200), (1, 60)] {
            for _ in 0..100 {
                patience.answered_after(seconds(took));
            }
            assert_eq!(patience.limit(), seconds(limit));
        }
    }
}
