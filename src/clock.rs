//! Budgets that end by the clock.

use std::time::{Duration, Instant};

use crate::reach::Budget;

/// A budget whose time starts now.
pub fn budget(time: Duration, memory_mib: usize) -> Budget {
    let began = Instant::now();
    Budget::new(memory_mib.saturating_mul(1 << 20), move || began.elapsed() >= time)
}

/// A number of seconds as a user writes it.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.filter(|time| !time.is_zero()).ok_or("give a number of seconds above zero, such as 10 or 0.5")
}
