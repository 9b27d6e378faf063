//! Budgets that end by the clock.

use std::time::{Duration, Instant};

use crate::reach::Budget;

/// A budget whose time starts now.
pub fn budget(time: Duration, memory_mib: usize) -> Budget {
    let began = Instant::now();
    Budget::new(memory_mib.saturating_mul(1 << 20), move || {
        began.elapsed() >= time
    })
}

/// Gives the budget that ends at a percentage of `time` from now. `within` makes one that starts when it is called.
pub fn deadlines(
    time: Duration,
    within: impl Fn(Duration) -> Budget + Sync,
) -> impl Fn(u32) -> Budget + Sync {
    let began = Instant::now();
    move |percent| within((time / 100 * percent).saturating_sub(began.elapsed()))
}

/// A number of seconds as a user writes it.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .filter(|time| !time.is_zero())
        .ok_or("give a number of seconds above zero, such as 10 or 0.5")
}
