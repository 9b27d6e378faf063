//! The events that the log has, by source, id and change, so that one sent twice is logged once.
//!
//! Invariant: a key leads to the first entry that had it, and never changes. So the index as of an earlier entry is
//! this one without the later keys, and `whatif` can share the writer's table.

use std::sync::Arc;

use parking_lot::RwLock;
use sha2::{Digest, Sha256};
use smallvec::SmallVec;

use super::{Entry, Event};
use crate::ids::HashMap;

/// What an event is known by. A collision would lose an event; among a billion events, 96 bits make that a chance of
/// 1 in 10^11.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DedupKey(pub [u8; 12]);

impl DedupKey {
    /// `None` for an event without an id. Keys are stored, so the bytes that go into one must never change.
    pub fn of(event: &Event) -> Option<Self> {
        if event.id.is_empty() {
            return None;
        }
        let mut bytes = SmallVec::<[u8; 256]>::new();
        let mut push = |text: &str| {
            bytes.extend_from_slice(text.as_bytes());
            // No UTF-8 has this byte.
            bytes.push(0xFF);
        };
        push(&event.source);
        push(&event.id);
        for change in &event.changes {
            let fields = change.fields();
            push(fields.op.word());
            push(fields.user);
            push(fields.group);
            push(fields.attribute);
            push(fields.value);
            for value in fields.values {
                push(value);
            }
        }
        Sha256::digest(&bytes).first_chunk().copied().map(Self)
    }
}

/// An entry's number is kept as bytes, since a `u64` would pad each row from 20 bytes to 24.
type Shard = RwLock<HashMap<DedupKey, [u8; 8]>>;

/// Many small tables, so that no single growth holds up the writer.
#[derive(Clone)]
struct Table(Arc<[Shard; 256]>);

impl Table {
    fn shard(&self, key: &DedupKey) -> &Shard {
        &self.0[usize::from(key.0[0])]
    }

    fn get(&self, key: &DedupKey) -> Option<u64> {
        let seq = self.shard(key).read().get(key).copied();
        seq.map(u64::from_be_bytes)
    }

    fn insert(&self, key: DedupKey, seq: u64) {
        let mut shard = self.shard(&key).write();
        shard.entry(key).or_insert(seq.to_be_bytes());
    }
}

/// The index of one machine.
pub struct DedupIndex {
    table: Table,
    /// In a fork: the keys that it has added, which stay its own, and the last entry whose keys it shares.
    fork: Option<(HashMap<DedupKey, u64>, u64)>,
    /// The keys that the store has yet to see.
    new: Vec<(DedupKey, u64)>,
}

impl Default for DedupIndex {
    fn default() -> Self {
        Self {
            table: Table(Arc::new(std::array::from_fn(|_| Shard::default()))),
            fork: None,
            new: Vec::new(),
        }
    }
}

impl DedupIndex {
    /// The first entry that has this key.
    pub fn get(&self, key: &DedupKey) -> Option<u64> {
        let shared = self.table.get(key);
        match &self.fork {
            None => shared,
            Some((own, through)) => shared
                .filter(|seq| seq <= through)
                .or_else(|| own.get(key).copied()),
        }
    }

    pub(super) fn insert(&mut self, key: DedupKey, seq: u64) {
        match &mut self.fork {
            Some((own, _)) => {
                own.entry(key).or_insert(seq);
            }
            None => {
                self.table.insert(key, seq);
                self.new.push((key, seq));
            }
        }
    }

    /// Takes in the keys of an entry from the log.
    pub fn replay(&mut self, entry: &Entry) {
        if let Some(event) = entry.event() {
            for key in DedupKey::of(event).into_iter().chain(event.sent_as) {
                self.insert(key, entry.seq);
            }
        }
    }

    /// Takes in a key that the store has kept.
    pub fn restore(&mut self, key: DedupKey, seq: u64) {
        self.table.insert(key, seq);
    }

    /// The keys that were added since the last call, apart from restored ones.
    pub fn take_new(&mut self) -> impl Iterator<Item = (DedupKey, u64)> {
        self.new.drain(..)
    }

    pub fn reader(&self) -> DedupReader {
        DedupReader(self.table.clone())
    }
}

/// Lets another thread fork an index while its machine goes on.
#[derive(Clone)]
pub struct DedupReader(Table);

impl DedupReader {
    /// The index as it was after the entry `seq`. What is added to the fork is seen nowhere else.
    pub fn fork_at(&self, seq: u64) -> DedupIndex {
        DedupIndex {
            table: self.0.clone(),
            fork: Some((HashMap::default(), seq)),
            new: Vec::new(),
        }
    }
}
