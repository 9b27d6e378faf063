//! Budgets that end by the clock, which the core never reads itself.

use std::time::{Duration, Instant};

use crate::reach::Budget;

const MIB: usize = 1 << 20;

/// A text that is not a usable number of seconds.
#[derive(Debug, thiserror::Error)]
#[error("give a number of seconds above zero, such as 10 or 0.5")]
pub struct InvalidSeconds;

/// A budget whose time starts now.
pub fn budget(time: Duration, memory_mib: usize) -> Budget {
    let began = Instant::now();
    let memory_bytes = memory_mib.saturating_mul(MIB);
    Budget::new(memory_bytes, move || began.elapsed() >= time)
}

/// For work in stages: gives the budget that ends at a percentage of `time` from now.
///
/// `within` makes a budget that starts when it is called.
pub fn deadlines(
    time: Duration,
    within: impl Fn(Duration) -> Budget + Sync,
) -> impl Fn(u32) -> Budget + Sync {
    let began = Instant::now();
    move |percent| {
        let share = time / 100 * percent;
        within(share.saturating_sub(began.elapsed()))
    }
}

/// Reads a number of seconds as a user writes it.
pub fn seconds(text: &str) -> Result<Duration, InvalidSeconds> {
    let seconds = text.parse().map_err(|_| InvalidSeconds)?;
    match Duration::try_from_secs_f64(seconds) {
        Ok(time) if !time.is_zero() => Ok(time),
        _ => Err(InvalidSeconds),
    }
}
