//! Independent pieces of work on every core.

use std::sync::OnceLock;
use std::thread;

use parking_lot::Mutex;

/// How many threads can run at once. The system is asked only the first time.
pub fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| thread::available_parallelism().map_or(1, usize::from))
}

/// Does `work` on each item, and gives the results in the order of the items.
///
/// The caller's thread takes part, so a single item starts no thread.
pub fn map<T: Send, R: Send>(items: Vec<T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let extra_threads = if items.len() > 1 {
        cores().min(items.len()) - 1
    } else {
        0
    };
    let queue = Mutex::new(items.into_iter().enumerate());
    let results = Mutex::new(Vec::new());
    // A closure of its own, so that the queue is unlocked during the work.
    let take_next = || queue.lock().next();
    let work_off_queue = || {
        while let Some((index, item)) = take_next() {
            let result = work(item);
            results.lock().push((index, result));
        }
    };
    thread::scope(|scope| {
        for _ in 0..extra_threads {
            let builder = thread::Builder::new().name("solver".into());
            // If the system has no thread to give, the others do its share.
            let _ = builder.spawn_scoped(scope, work_off_queue);
        }
        work_off_queue();
    });
    let mut results = results.into_inner();
    results.sort_unstable_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}
