//! The thread that runs the monitor over the log, and stores its alerts together with its place.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use parking_lot::RwLockWriteGuard;

use super::{Shared, short_budgets};
use crate::ids::IndexMap;
use crate::monitor::{Alert, Counts, Monitor, Work};
use crate::policy::{Invariant, Policy};
use crate::state::{Body, Entry, Heard, PREFETCH_BATCH, Waivers};
use crate::store::{Past, Snapshot, StoreError};

/// How long alerts may wait for others to share their sync.
const BATCH_TIME: Duration = Duration::from_millis(8);
/// Behind by this many entries, the analyser gains more by fewer syncs than the alerts lose by waiting for them.
const BACKLOG: u64 = 5_000;
const BATCHES_IN_A_BACKLOG: usize = 12;
/// A snapshot costs time by the user, so the entries between two grow with the users too.
const SNAPSHOT_ENTRIES: u64 = 20_000;
const SNAPSHOT_ENTRIES_PER_USER: u64 = 3;

/// How far analysis has come. All that it reflects is stored.
#[derive(Clone, Default)]
pub struct Progress {
    /// False until all that the log had at the start is analysed.
    pub is_ready: bool,
    pub seq: u64,
    pub alert_id: u64,
    pub policy: Arc<Policy>,
    pub invariants: Arc<[(Arc<Invariant>, Counts)]>,
    /// The invariants with a user who is `unknown`, waived or not.
    pub undecided: Vec<Arc<Invariant>>,
    pub waivers: Arc<Waivers>,
    pub work: Work,
    pub sources: Arc<IndexMap<String, Heard>>,
    pub failure: Option<String>,
}

struct Analyser<'a> {
    shared: &'a Arc<Shared>,
    /// The log's last entry at the start.
    start_seq: u64,
    policy_seq: u64,
    snapshot_seq: u64,
    saving: Option<JoinHandle<()>>,
    /// Read from the log, and not analysed yet.
    next: VecDeque<Entry>,
}

pub fn run(
    shared: &Arc<Shared>,
    Past {
        seq,
        policy_seq,
        alert_id,
        world,
        recorded,
    }: Past,
) -> Result<(), StoreError> {
    let (store, start_seq) = (&shared.store, shared.store.log.head().seq);
    let (monitor, corrections) = Monitor::resume(
        world,
        &recorded,
        store.entry(seq)?.as_ref(),
        alert_id,
        short_budgets(&shared.config, &shared.metrics),
    );
    drop(recorded);
    *shared.monitor.write() = monitor;
    let mut analyser = Analyser {
        shared,
        start_seq,
        policy_seq,
        snapshot_seq: 0,
        saving: None,
        next: VecDeque::new(),
    };
    let mut seq = analyser.publish(corrections)?;
    loop {
        let is_last_pass = shared.writer.is_closed();
        let mut entries = store.entries(seq).peekable();
        while entries.peek().is_some() || !analyser.next.is_empty() {
            let mut alerts = Vec::new();
            for _ in 0..BATCHES_IN_A_BACKLOG {
                if store.log.head().seq < analyser.analyse(&mut entries, &mut alerts)? + BACKLOG {
                    break;
                }
            }
            seq = analyser.publish(alerts)?;
            analyser.snapshot(false);
        }
        if is_last_pass {
            analyser.snapshot(true);
            return Ok(());
        }
        if store.log.head().seq == seq {
            std::thread::park();
        }
    }
}

impl Analyser<'_> {
    /// Holds the monitor for one batch, and gives its last entry.
    fn analyse(
        &mut self,
        entries: &mut impl Iterator<Item = Result<Entry, StoreError>>,
        alerts: &mut Vec<Alert>,
    ) -> Result<u64, StoreError> {
        let (mut monitor, began) = (self.shared.monitor.write(), Instant::now());
        while began.elapsed() < BATCH_TIME {
            if self.next.is_empty() {
                entries
                    .take(PREFETCH_BATCH)
                    .try_for_each(|entry| entry.map(|entry| self.next.push_back(entry)))?;
                monitor.prefetch(self.next.make_contiguous());
            }
            let Some(entry) = self.next.pop_front() else {
                break;
            };
            monitor
                .analyse(&entry, alerts)
                .map_err(|error| self.shared.store.refused(entry.seq, &error))?;
            if matches!(entry.body, Body::Policy(_)) {
                self.policy_seq = entry.seq;
            }
        }
        let seq = monitor.seq;
        // Readers who are waiting go first, or the next batch could shut them out.
        RwLockWriteGuard::unlock_fair(monitor);
        Ok(seq)
    }

    /// Stores the alerts, and only then lets anyone know of them.
    fn publish(&self, alerts: Vec<Alert>) -> Result<u64, StoreError> {
        let monitor = self.shared.monitor.read();
        let (has_alerts, sources) = (!alerts.is_empty(), monitor.world.sources().clone());
        self.shared.store.record(alerts, monitor.seq)?;
        let invariants = monitor
            .invariant_monitors()
            .iter()
            .map(|watch| (watch.invariant().clone(), watch.counts()))
            .collect();
        let undecided = monitor
            .invariant_monitors()
            .iter()
            .filter(|watch| watch.verdicts().unknown > 0);
        let (undecided, waivers) = (
            undecided.map(|watch| watch.invariant().clone()).collect(),
            monitor.world.waivers().clone(),
        );
        self.shared.progress.send_modify(|progress| {
            let Monitor {
                seq,
                alert_id,
                work,
                ..
            } = *monitor;
            let (policy, failure) = (monitor.world.policy().clone(), progress.failure.take());
            let is_ready = seq >= self.start_seq;
            *progress = Progress {
                is_ready,
                seq,
                alert_id,
                policy,
                invariants,
                undecided,
                waivers,
                work,
                sources,
                failure,
            };
        });
        if has_alerts {
            self.shared.wake_couriers();
        }
        Ok(monitor.seq)
    }

    /// Takes a snapshot if one is due, or if this is the end. A failure costs only time at the next start.
    fn snapshot(&mut self, at_the_end: bool) {
        let monitor = self.shared.monitor.read();
        let interval = SNAPSHOT_ENTRIES
            .max(SNAPSHOT_ENTRIES_PER_USER * monitor.world.seen_user_count() as u64);
        let is_busy = self
            .saving
            .as_ref()
            .is_some_and(|saving| !saving.is_finished());
        if !at_the_end && (is_busy || monitor.seq < self.snapshot_seq + interval) {
            return;
        }
        let finish = |saving: Option<JoinHandle<()>>| drop(saving.map(JoinHandle::join));
        finish(self.saving.take());
        self.snapshot_seq = monitor.seq;
        let snapshot = Snapshot::of(&monitor, self.policy_seq);
        let save = |shared: &Arc<Shared>| {
            shared
                .store
                .save_snapshot(snapshot)
                .err()
                .into_iter()
                .for_each(|error| tracing::warn!("no snapshot: {error}"));
            Ok(())
        };
        self.saving = self.shared.spawn("snapshot", save).ok();
        finish(self.saving.take_if(|_| at_the_end));
    }
}
