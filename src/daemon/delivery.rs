//! One thread for each sink: it follows the stored alerts, retries, and stores its cursor.
//!
//! Invariant: the cursor passes an alert only once that is delivered, set aside or filtered out. So a crash or a reload
//! sends some alerts again, and loses none.

use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::progress::Progress;
use super::shared::Shared;
use super::sink_batch;
use super::sink_inquiry::{Inquiry, Outcome, Scout};
use super::sink_state::SinkState;
use crate::backoff::Backoff;
use crate::ids::IndexSet;
use crate::monitor::{Alert, Counts, Kind};
use crate::sinks::{Attempt, Content, Cursor, Heartbeat, Notice, SendError, Sink};
use crate::store::{Heads, StoreError};

const BACKOFF: Backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(30));
/// How often a receiver that lets findings lapse is told of them again.
const REMINDERS: Duration = Duration::from_secs(60);
/// How often an idle sink looks at its timers. A new alert wakes it at once.
const TICK: Duration = Duration::from_millis(200);

/// Delivers to each sink that is handed over under this name, until analysis has ended and nothing is left.
pub fn run(shared: &Shared, state: &SinkState) -> Result<(), StoreError> {
    let mut last_heartbeat = Instant::now();
    loop {
        if let Some(sink) = state.take_handover() {
            let mut worker = SinkWorker::new(shared, state, sink, last_heartbeat);
            worker.deliver()?;
            last_heartbeat = worker.last_heartbeat;
        } else if shared.has_analysis_ended() {
            return shared.store.sync();
        } else {
            std::thread::park();
        }
    }
}

struct SinkWorker<'a> {
    shared: &'a Shared,
    state: &'a SinkState,
    sink: Sink,
    /// The uids of notices ahead of the cursor that need not be sent again, from a batch that failed part of the way.
    settled: IndexSet<String>,
    inquiry: Inquiry,
    /// Whether the last try failed.
    is_failing: bool,
    backoff: Backoff,
    /// Owed before the next try.
    pause: Option<Duration>,
    last_heartbeat: Instant,
    last_reminders: Option<Instant>,
}

impl<'a> SinkWorker<'a> {
    fn new(shared: &'a Shared, state: &'a SinkState, sink: Sink, last_heartbeat: Instant) -> Self {
        Self {
            shared,
            state,
            sink,
            settled: IndexSet::default(),
            inquiry: Inquiry::default(),
            is_failing: false,
            backoff: BACKOFF,
            pause: None,
            last_heartbeat,
            last_reminders: None,
        }
    }

    /// Returns when a reload has replaced or removed the sink, or the daemon stops.
    fn deliver(&mut self) -> Result<(), StoreError> {
        // The cursor first passes what is settled, or the next sink would send that again.
        while !self.state.is_superseded() || !self.settled.is_empty() {
            // What the last events raised is still sent, for as long as the daemon waits.
            let is_last_pass = self.shared.has_analysis_ended();
            // Ahead of any backlog, or a flood of other alerts would let open findings resolve.
            self.remind_if_due()?;
            if self.deliver_next()? {
                continue;
            }
            if is_last_pass || self.state.is_superseded() {
                break;
            }
            self.send_heartbeat_if_due();
            std::thread::park_timeout(TICK);
        }
        Ok(())
    }

    /// Tries the next batch once, or pauses after a failure. False if there is none, or the pause was cut short.
    fn deliver_next(&mut self) -> Result<bool, StoreError> {
        let before = self.state.cursor_with_requests();
        let mut cursor = before.clone();
        let mut batch = sink_batch::next(
            self.shared,
            &self.sink.config,
            &mut cursor,
            self.batch_size(),
        )?;
        if cursor == before {
            let mut summaries = Vec::new();
            cursor.end_bursts(Timestamp::now(), &mut summaries);
            batch = sink_batch::notices(self.shared, summaries);
        }
        if cursor == before {
            self.settled.clear();
            return Ok(false);
        }
        let uids: IndexSet<_> = batch.iter().map(Notice::uid).collect();
        batch.retain(|notice| !self.settled.contains(&notice.uid()));
        if !batch.is_empty() {
            if let Some(pause) = self.pause.take() {
                return Ok(self.wait(pause));
            }
            self.try_once(&batch, &cursor)?;
        }
        if uids.is_subset(&self.settled) {
            self.settled.retain(|uid| !uids.contains(uid));
            if let Err(error) = self.state.advance(&self.shared.store, cursor) {
                self.shared.fail(&error);
            }
        }
        Ok(true)
    }

    /// After a failure the cursor goes one notice at a time, so that it stops just before the one that fails.
    fn batch_size(&self) -> usize {
        if self.is_failing || !self.settled.is_empty() || self.inquiry.has_witness() {
            1
        } else {
            self.sink.batch_size()
        }
    }

    /// Settles the first notices, or all of them. `cursor` stands after the last.
    fn try_once(&mut self, notices: &[Notice], cursor: &Cursor) -> Result<(), StoreError> {
        if self.inquiry.is_witness(&notices[0]) {
            self.note_delivered(&notices[..1]);
            return Ok(());
        }
        let Attempt { taken, error } = self.sink.send(notices);
        let (delivered, rest) = notices.split_at(taken);
        self.note_delivered(delivered);
        let (Some(error), [notice, later @ ..]) = (error, rest) else {
            return Ok(());
        };
        if !error.is_refusal {
            self.inquiry.drop_witness();
            self.note_failure(&error);
            return Ok(());
        }
        let later = Scout::new(later, cursor);
        match self
            .inquiry
            .examine(self.shared, &mut self.sink, notice, error, &later)?
        {
            Outcome::Delivered => self.note_delivered(&rest[..1]),
            Outcome::AtFault(reason) => {
                self.state.set_aside(notice, reason);
                self.settled.insert(notice.uid());
            }
            Outcome::Undecided(error) => self.note_failure(&error),
        }
        Ok(())
    }

    fn note_delivered(&mut self, notices: &[Notice]) {
        if notices.is_empty() {
            return;
        }
        self.settled.extend(notices.iter().map(Notice::uid));
        self.state.record_try(notices.len(), None);
        // A witness that has overtaken these is sent again in its turn, so the receiver ends in the right state.
        self.inquiry = Inquiry::default();
        self.is_failing = false;
        self.backoff.reset();
    }

    fn note_failure(&mut self, error: &SendError) {
        self.state.record_try(0, Some(error));
        self.is_failing = true;
        self.pause = Some(self.backoff.next_pause_at_least(error.retry_after));
    }

    /// False if the daemon stops meanwhile, or the sink is reloaded.
    fn wait(&self, time: Duration) -> bool {
        let began = Instant::now();
        while !self.shared.has_analysis_ended() && !self.state.is_superseded() {
            match time.checked_sub(began.elapsed()) {
                Some(left) => std::thread::park_timeout(left),
                None => return true,
            }
        }
        false
    }

    /// For what is out of date by the time of a retry. One that is refused does not hold up the others.
    fn send_once(&mut self, contents: Vec<Content>) {
        let mut delivered = 0;
        let mut last_error = None;
        for notice in sink_batch::notices(self.shared, contents) {
            match self.sink.send_one(&notice) {
                Ok(()) => delivered += 1,
                Err(error) if error.is_refusal => last_error = Some(error),
                Err(error) => {
                    last_error = Some(error);
                    break;
                }
            }
        }
        self.state.record_try(delivered, last_error.as_ref());
    }

    fn send_heartbeat_if_due(&mut self) {
        let interval = Duration::from_secs(self.shared.config.heartbeat_seconds.into());
        let is_wanted = !interval.is_zero() && self.sink.config.wants_heartbeats();
        if !is_wanted || self.last_heartbeat.elapsed() < interval {
            return;
        }
        let progress = self.shared.progress.borrow().clone();
        if progress.is_ready {
            self.last_heartbeat = Instant::now();
            self.send_once(vec![Content::Heartbeat(self.heartbeat(&progress))]);
        }
    }

    fn heartbeat(&self, progress: &Progress) -> Heartbeat {
        let counts = progress.invariants.iter().map(|(_, counts)| *counts);
        let Heads { log: head, alerts } = self.shared.store.heads();
        Heartbeat {
            time: Timestamp::now(),
            seq: head.seq,
            head: hex::encode(head.hash),
            alerts: alerts.seq,
            alert_head: hex::encode(alerts.hash),
            lag: head.seq.saturating_sub(progress.seq),
            verdicts: counts.fold(Counts::default(), Counts::plus),
            sources: self.shared.source_ages(),
        }
    }

    /// Sends every open finding again, unless the counts are older than what was sent, and could undo a close.
    fn remind_if_due(&mut self) -> Result<(), StoreError> {
        let is_due = self
            .last_reminders
            .is_none_or(|last| last.elapsed() >= REMINDERS);
        if !self.sink.needs_reminders() || !is_due {
            return Ok(());
        }
        let progress = self.shared.progress.borrow().clone();
        let cursor = self.state.cursor();
        if !progress.is_ready || progress.alert_id < cursor.alert_id {
            return Ok(());
        }
        let reminders = self.reminders(&progress, &cursor)?;
        if !reminders.is_empty() {
            self.send_once(reminders);
        }
        self.last_reminders = Some(Instant::now());
        Ok(())
    }

    fn reminders(&self, progress: &Progress, cursor: &Cursor) -> Result<Vec<Content>, StoreError> {
        let mut reminders = Vec::new();
        for (invariant, counts) in progress.invariants.iter() {
            let name = &invariant.name;
            if counts.open() == 0
                || !self
                    .sink
                    .config
                    .passes(Kind::Verdict, invariant.severity, Some(name))
            {
                continue;
            }
            let latest = match cursor.latest.get(name) {
                Some(id) => self.shared.store.stored_alerts(id - 1).next().transpose()?,
                None => None,
            };
            reminders.push(Content::Reminder {
                invariant: name.clone(),
                statement: progress.policy.invariant_body(invariant),
                severity: invariant.severity,
                counts: *counts,
                latest: latest.and_then(Alert::without_waived),
            });
        }
        Ok(reminders)
    }
}
