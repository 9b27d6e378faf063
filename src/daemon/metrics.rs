//! The figures that are counted as things happen. All others are read from the daemon's state in `scrape.rs`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};

use crate::state::Outcome;

const OUTCOMES: usize = Outcome::ALL.len();

pub struct Metrics {
    events: [AtomicU64; OUTCOMES],
    solver_nanoseconds: AtomicU64,
    commits: Histogram,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            events: Default::default(),
            solver_nanoseconds: AtomicU64::new(0),
            commits: Histogram::new(exponential_buckets(0.000_25, 2.0, 14)),
        }
    }
}

impl Metrics {
    pub fn count_events(&self, outcomes: impl Iterator<Item = Outcome>) {
        let mut counts = [0; OUTCOMES];
        for outcome in outcomes {
            counts[outcome as usize] += 1;
        }
        for (total, count) in self.events.iter().zip(counts) {
            total.fetch_add(count, Ordering::Relaxed);
        }
    }

    pub fn events(&self, outcome: Outcome) -> u64 {
        self.events[outcome as usize].load(Ordering::Relaxed)
    }

    pub fn observe_commit(&self, took: Duration) {
        self.commits.observe(took.as_secs_f64());
    }

    pub fn commits(&self) -> Histogram {
        self.commits.clone()
    }

    pub fn solver_time(&self) -> Duration {
        Duration::from_nanos(self.solver_nanoseconds.load(Ordering::Relaxed))
    }
}

/// Adds its own lifetime to the solver's time. It rides in a budget, since the core reads no clock.
pub struct SolverTimer {
    metrics: Arc<Metrics>,
    began: Instant,
}

impl SolverTimer {
    pub fn start(metrics: Arc<Metrics>) -> Self {
        Self {
            metrics,
            began: Instant::now(),
        }
    }
}

impl Drop for SolverTimer {
    fn drop(&mut self) {
        let nanoseconds = self.began.elapsed().as_nanos() as u64;
        let total = &self.metrics.solver_nanoseconds;
        total.fetch_add(nanoseconds, Ordering::Relaxed);
    }
}
