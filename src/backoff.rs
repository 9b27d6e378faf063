//! The pauses between tries, for everything that retries.

use std::time::Duration;

/// However long a peer asks us to stay away, we come back after this.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);

/// Pauses that double from one failure to the next, up to a cap.
#[derive(Clone, Copy, Debug)]
pub struct Backoff {
    first: Duration,
    longest: Duration,
    next: Duration,
}

impl Backoff {
    pub const fn new(first: Duration, longest: Duration) -> Self {
        Self {
            first,
            longest,
            next: first,
        }
    }

    /// The pause after one more failure. Jitter keeps many clients from coming back at once.
    pub fn next_pause(&mut self) -> Duration {
        let pause = self.next.mul_f64(0.5 + fastrand::f64() / 2.0);
        self.next = self.longest.min(self.next.saturating_mul(2));
        pause
    }

    /// The same, but no shorter than the peer has asked for.
    pub fn next_pause_at_least(&mut self, retry_after: Option<Duration>) -> Duration {
        let asked = retry_after.unwrap_or_default().min(LONGEST_RETRY_AFTER);
        self.next_pause().max(asked)
    }

    /// After a success, the next failure gets the first pause again.
    pub fn reset(&mut self) {
        self.next = self.first;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST: Duration = Duration::from_millis(250);
    const LONGEST: Duration = Duration::from_secs(30);

    #[test]
    fn pauses_double_up_to_a_cap_and_start_again_after_a_success() {
        let mut backoff = Backoff::new(FIRST, LONGEST);
        let pauses: Vec<_> = (0..100).map(|_| backoff.next_pause()).collect();
        for (failures, longest) in [(1, FIRST), (3, 4 * FIRST), (100, LONGEST)] {
            let pause = pauses[failures - 1];
            assert!((longest / 2..=longest).contains(&pause), "{failures}");
        }
        backoff.reset();
        assert!(backoff.next_pause() <= FIRST);
    }

    #[test]
    fn a_peer_is_obeyed_within_reason() {
        let mut backoff = Backoff::new(FIRST, LONGEST);
        let asked = Duration::from_secs(90);
        assert_eq!(backoff.next_pause_at_least(Some(asked)), asked);
        assert_eq!(
            backoff.next_pause_at_least(Some(Duration::MAX)),
            LONGEST_RETRY_AFTER
        );
    }
}
