//! What a question may use. The caller owns the clock: the core only asks whether it should stop.

use std::sync::Arc;

#[derive(Clone)]
pub struct Budget {
    is_spent: Arc<dyn Fn() -> bool + Send + Sync>,
    pub memory_bytes: usize,
}

impl Budget {
    pub fn new(memory_bytes: usize, is_spent: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self {
            is_spent: Arc::new(is_spent),
            memory_bytes,
        }
    }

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
        let asked = std::sync::atomic::AtomicUsize::new(0);
        self.until(move || asked.fetch_add(1, std::sync::atomic::Ordering::Relaxed) >= polls)
    }
}

#[cfg(test)]
impl Budget {
    pub fn ample() -> Self {
        Self::new(1 << 30, || false)
    }
}
