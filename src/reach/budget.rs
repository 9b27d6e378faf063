//! What a question may use. The caller owns the clock: the core only asks whether it should stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// A limit on time, as a question that the caller answers, and a limit on memory.
#[derive(Clone)]
pub struct Budget {
    is_spent: Arc<dyn Fn() -> bool + Send + Sync>,
    /// Each method estimates its own use, and gives up beyond this.
    pub memory_bytes: usize,
}

impl Budget {
    /// `is_spent` is asked often and from several threads, so it must be cheap.
    pub fn new(memory_bytes: usize, is_spent: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self {
            is_spent: Arc::new(is_spent),
            memory_bytes,
        }
    }

    /// Whether the work should stop. Each call is one *poll*.
    pub fn is_spent(&self) -> bool {
        (self.is_spent)()
    }

    /// This budget, which also ends when `stop` says so.
    pub fn until(&self, stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        let outer = self.clone();
        Self::new(self.memory_bytes, move || stop() || outer.is_spent())
    }

    /// The share of one of several that work side by side.
    pub fn shared_by(self, workers: usize) -> Self {
        Self {
            memory_bytes: self.memory_bytes / workers,
            ..self
        }
    }

    /// This budget, which also ends after it has been asked `polls` times. It bounds work the same way on every run.
    pub fn at_most(&self, polls: usize) -> Self {
        let asked = AtomicUsize::new(0);
        self.until(move || asked.fetch_add(1, Ordering::Relaxed) >= polls)
    }
}

#[cfg(test)]
impl Budget {
    /// No limit on time, and more memory than a test needs.
    pub fn ample() -> Self {
        Self::new(1 << 30, || false)
    }
}
