//! The one thread that appends to the log. It judges, appends, syncs, and only then acknowledges.
//!
//! It takes all that is waiting and syncs once for it, so a lone event does not wait and a crowd shares the cost. It
//! keeps a world of its own, ahead of the monitor's, and never calls the solver.

use std::sync::Arc;

use jiff::Timestamp;
use tokio::sync::{mpsc, oneshot};

use super::errors::Error;
use super::{Failure, ITSELF, Shared};
use crate::policy::Source;
use crate::state::{Body, Change, Effect, Entry, Event, Outcome, PREFETCH_BATCH, SeedEdits, World};
use crate::store::{DedupIndex, Key, Records, Store, StoreError};
use crate::text::{cite, count, printable};
use crate::wire::{Numbered, v1};

const QUEUED_JOBS: usize = 64;
const BATCH_BYTES: usize = 1 << 20;

/// Does its part on the writer's thread, and gives what to do once the batch is on disk, or has failed to be.
type Job = Box<dyn FnOnce(&mut Writer) -> Reply + Send>;
type Reply = Box<dyn FnOnce(Result<(), &StoreError>)>;

pub struct Handle(mpsc::Sender<Job>);

/// An answer that will come once what it reports is on disk.
pub struct Promise<T>(oneshot::Receiver<Result<T, Error>>);

impl<T> Promise<T> {
    pub async fn kept(self) -> Result<T, Error> {
        self.0.await.unwrap_or(Err(Error::Stopping))
    }
}

impl Handle {
    /// Waits only for room in the queue, which is the back-pressure on clients.
    pub async fn submit<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Writer) -> Result<T, Error> + Send + 'static,
    ) -> Promise<T> {
        let (sender, receiver) = oneshot::channel();
        let job: Job = Box::new(|writer| {
            let result = work(writer);
            Box::new(|stored| {
                drop(sender.send(stored.map_err(|error| error.clone().into()).and(result)))
            })
        });
        let _ = self.0.send(job).await;
        Promise(receiver)
    }

    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Writer) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.submit(work).await.kept().await
    }

    /// Returns once all that was queued is on disk.
    pub async fn close(&self) {
        let close = |writer: &mut Writer| {
            writer.jobs.close();
            Ok(())
        };
        let _ = self.run(close).await;
    }

    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }
}

pub struct Writer {
    jobs: mpsc::Receiver<Job>,
    pub world: World,
    policy_seq: u64,
    seen: DedupIndex,
    records: Records,
    now: Timestamp,
    effects: Vec<Effect>,
    /// Of the batch so far.
    outcomes: [u64; Outcome::ALL.len()],
}

impl Writer {
    pub fn new(
        store: &Store,
        world: World,
        policy_seq: u64,
        seen: DedupIndex,
    ) -> Result<(Self, Handle), StoreError> {
        let (sender, jobs) = mpsc::channel(QUEUED_JOBS);
        let now = store
            .entry(store.log.head().seq)?
            .map_or(Timestamp::MIN, |last| last.time);
        let writer = Self {
            jobs,
            world,
            policy_seq,
            seen,
            records: store.log.records(),
            now,
            effects: Vec::new(),
            outcomes: Default::default(),
        };
        Ok((writer, Handle(sender)))
    }

    /// Starting with changed files is a reload, but one that fails stops the start.
    pub fn adopt_at_start(&mut self, store: &Store, sources: Arc<[Source]>) -> Result<(), Failure> {
        self.read_clock();
        self.end_expired_waivers();
        let adopted = self.load_policy(ITSELF, sources)?;
        adopted
            .warnings
            .iter()
            .for_each(|warning| tracing::warn!("{}", printable(warning)));
        Ok(self.commit(store)?)
    }

    pub fn run(mut self, shared: &Shared) -> Result<(), StoreError> {
        let mut replies = Vec::new();
        while let Some(first) = self.jobs.blocking_recv() {
            self.read_clock();
            self.end_expired_waivers();
            let mut next = Some(first);
            while let Some(job) = next {
                replies.push(job(&mut self));
                let has_room =
                    self.records.bytes() < BATCH_BYTES && replies.len() < 4 * QUEUED_JOBS;
                next = has_room.then(|| self.jobs.try_recv().ok()).flatten();
            }
            let began = (!self.records.is_empty()).then(std::time::Instant::now);
            let (stored, outcomes) = (
                self.commit(&shared.store),
                std::mem::take(&mut self.outcomes),
            );
            began
                .into_iter()
                .for_each(|began| shared.metrics.time_sync(began.elapsed()));
            match &stored {
                Ok(()) => shared.metrics.count_events(outcomes),
                Err(error) => shared.fail(error),
            }
            shared.wake_analyser();
            replies
                .drain(..)
                .for_each(|reply| reply(stored.as_ref().map(|_| ())));
        }
        Ok(())
    }

    /// Times never fall, so that the log can be searched by them.
    fn read_clock(&mut self) {
        let now = Timestamp::from_microsecond(Timestamp::now().as_microsecond());
        self.now = now.map_or(self.now, |now| now.max(self.now));
    }

    /// After a failure this world is ahead of the log for good, so even a batch without entries must fail: its
    /// `duplicate` could point to an entry that was never stored.
    fn commit(&mut self, store: &Store) -> Result<(), StoreError> {
        if self.records.is_empty() {
            return store.failure().map_or(Ok(()), Err);
        }
        store
            .append(self.records.take())
            .map(|head| self.seen.save(head))
    }

    /// The time of this batch's entries.
    pub fn now(&self) -> Timestamp {
        self.now
    }

    pub fn next_seq(&self) -> u64 {
        self.records.head().seq + 1
    }

    /// Applies an entry to the world, and adds it.
    pub fn enact(&mut self, caller: &str, body: Body) -> Result<u64, Error> {
        self.world.apply(&body, &mut Vec::new())?;
        Ok(self.append(caller, body))
    }

    /// Adds an entry that has been applied to the world.
    pub fn append(&mut self, caller: &str, body: Body) -> u64 {
        let seq = self.next_seq();
        let entry = Entry {
            seq,
            time: self.now,
            caller: caller.into(),
            body,
        };
        self.world.hear(&entry);
        self.records.push_message(&v1::Entry::from(entry));
        self.effects.clear();
        seq
    }

    pub fn ingest(&mut self, caller: &str, events: Vec<v1::Event>) -> Vec<v1::Receipt> {
        let (mut receipts, mut events) = (Vec::with_capacity(events.len()), events.into_iter());
        while events.len() > 0 {
            self.world.prefetch(
                events
                    .as_slice()
                    .iter()
                    .filter_map(|event| Some(&*event.changes.first()?.user)),
            );
            receipts.extend(
                events
                    .by_ref()
                    .take(PREFETCH_BATCH)
                    .map(|event| self.ingest_one(caller, event)),
            );
        }
        receipts
    }

    fn ingest_one(&mut self, caller: &str, event: v1::Event) -> v1::Receipt {
        // An id past the limit would make a receipt too large for the client to take.
        let id = crate::text::shorten(&event.id, crate::limits::NAME_BYTES).into();
        let (seq, outcome, error) = match crate::wire::prepared(event) {
            Ok(event) => {
                let (seq, outcome) = self.log_event(caller, event);
                (seq, outcome, String::new())
            }
            Err(error) => (0, Outcome::Invalid, error.to_string()),
        };
        self.outcomes[outcome as usize] += 1;
        v1::Receipt {
            id,
            seq,
            outcome: outcome.number(),
            error,
        }
    }

    /// Puts primary names into the event. A rename may have come between two copies, so an event is known both as it was
    /// sent and by primary names.
    fn keys(&self, event: &mut Event) -> [Option<Key>; 2] {
        let as_sent = DedupIndex::key(event);
        [
            as_sent,
            if self.world.use_primary_names(event) {
                DedupIndex::key(event)
            } else {
                as_sent
            },
        ]
    }

    /// Which of the events would be duplicates if they were logged now.
    pub fn duplicates_among(&self, events: &[Event]) -> Vec<bool> {
        let mut earlier = crate::ids::HashSet::default();
        let is_duplicate = |event: &Event| {
            let keys = self.keys(&mut event.clone()).into_iter().flatten();
            let is_known = keys
                .clone()
                .any(|key| self.seen.get(&key).is_some() || earlier.contains(&key));
            earlier.extend(keys);
            is_known
        };
        events.iter().map(is_duplicate).collect()
    }

    fn log_event(&mut self, caller: &str, mut event: Event) -> (u64, Outcome) {
        let [as_sent, key] = self.keys(&mut event);
        let other_key = as_sent.filter(|_| as_sent != key);
        if let Some(first) = key
            .iter()
            .chain(&other_key)
            .find_map(|key| self.seen.get(key))
        {
            return (first, Outcome::Duplicate);
        }
        let is_plain = event.changes.iter().all(Change::is_plain);
        let outcome = self.world.admit(&mut event, &mut self.effects);
        // A restart knows an event by what the log has of it.
        let key = if is_plain {
            key
        } else {
            DedupIndex::key(&event)
        };
        event.sent_as = as_sent.filter(|_| as_sent != key);
        let keys = [key, event.sent_as];
        let seq = self.append(caller, Body::Event(event, outcome));
        keys.into_iter()
            .flatten()
            .for_each(|key| self.seen.insert(key, seq));
        (seq, outcome)
    }

    pub fn load_policy(
        &mut self,
        caller: &str,
        sources: Arc<[Source]>,
    ) -> Result<v1::ReloadResponse, crate::state::Refusal> {
        if sources == self.world.policy().sources {
            return Ok(v1::ReloadResponse {
                seq: self.policy_seq,
                changed: false,
                warnings: Vec::new(),
            });
        }
        let SeedEdits { users, groups } =
            self.world.load_policy(sources.clone(), &mut self.effects)?;
        self.policy_seq = self.append(caller, Body::Policy(sources));
        self.effects = Vec::new();
        let warnings = [("user", users), ("group", groups)].into_iter().filter_map(|(kind, names)| {
            let (first, all) = (cite(names.first()?), count(names.len(), kind));
            Some(format!(
                "the files give {all} ({first}{}) other values or groups than the log has. That changes nothing, since \
                 the log owns the state; send events, or run `reachd sync`",
                if names.len() > 1 { ", …" } else { "" }
            ))
        });
        Ok(v1::ReloadResponse {
            seq: self.policy_seq,
            changed: true,
            warnings: warnings.collect(),
        })
    }

    /// Registering the same invariant again logs nothing.
    pub fn register(&mut self, caller: &str, statement: &str, replace: bool) -> Result<u64, Error> {
        let invariant = self.world.read_invariant(statement)?;
        let (name, statement) = (invariant.name.clone(), statement.to_owned());
        let text = |invariant| self.world.policy().invariant_text(invariant);
        match self.world.registered.get(&name) {
            Some((_, old)) if text(old) == text(&invariant) => return Ok(self.records.head().seq),
            Some(_) if !replace => {
                let name = cite(&name);
                return Err(Error::Exists(format!(
                    "another invariant {name} is registered; ask to replace it, or rename this one"
                )));
            }
            _ => {}
        }
        self.world
            .register(statement.clone(), invariant, &mut self.effects);
        Ok(self.append(caller, Body::Register { name, statement }))
    }
}
