//! An append-only, hash-chained sequence of records in sled. The log is one, and the alerts are another.
//!
//! Each frame is cut into sled values under the keys `[letter, first seq, part]`.
//!
//! Invariant: every record up to `head` is on disk, and readers see none beyond it.

use std::sync::Arc;

use parking_lot::Mutex;
use prost::Message;

use super::StoreError;
use super::chain::{Chain, Head};
use super::disk::{Batch, Disk, Durability};
use super::frame::{Frame, Records};

pub struct Journal {
    disk: Arc<Disk>,
    chain: Chain,
    head: Mutex<Head>,
    /// Held from the check of the head to its update. Readers take only `head`, and so never wait for the disk.
    appending: Mutex<()>,
}

impl Journal {
    pub(super) fn open(disk: Arc<Disk>, chain: Chain) -> Result<Self, StoreError> {
        let journal = Self {
            disk,
            chain,
            head: Mutex::default(),
            appending: Mutex::default(),
        };
        if let Some(last) = journal.frame_at_or_before(u64::MAX)? {
            *journal.head.lock() = last.head_at(last.last_seq());
        }
        Ok(journal)
    }

    pub(super) fn chain(&self) -> Chain {
        self.chain
    }

    pub fn head(&self) -> Head {
        *self.head.lock()
    }

    /// Commits the records together with `batch`, if they follow the head, and returns once they are on disk.
    pub(super) fn append(&self, records: Records, mut batch: Batch) -> Result<Head, StoreError> {
        let _appending = self.appending.lock();
        self.disk.check()?;
        let head = self.head();
        if records.before() != head {
            return Err(StoreError::Overtaken {
                expected: records.before().seq,
                found: head.seq,
            });
        }
        if records.is_empty() {
            return Ok(head);
        }
        if !records.fit_in_frames() {
            let cause = format!("an {} is larger than 4 GiB", self.chain.noun());
            return Err(self.disk.fail(self.disk.path.io(cause)));
        }
        for (first_seq, packed) in records.packed_frames() {
            batch.insert_parts(&self.frame_prefix(first_seq), &packed);
        }
        self.disk.commit(batch, Durability::Synced)?;
        *self.head.lock() = records.head();
        Ok(records.head())
    }

    fn frame_prefix(&self, first_seq: u64) -> Vec<u8> {
        let letter = match self.chain {
            Chain::Entries => b'e',
            Chain::Alerts => b'a',
        };
        [&[letter][..], &first_seq.to_be_bytes()].concat()
    }

    fn unreadable(&self, seq: u64) -> StoreError {
        let noun = self.chain.noun();
        self.disk
            .path
            .damaged(format!("{noun} {seq} cannot be read"))
    }

    fn frame_at_or_before(&self, seq: u64) -> Result<Option<Frame>, StoreError> {
        let last_part = [self.frame_prefix(seq), u32::MAX.to_be_bytes().into()].concat();
        let Some(key) = self.disk.last_key(self.frame_prefix(0)..=last_part)? else {
            return Ok(None);
        };
        let first_seq = key[1..].first_chunk().ok_or_else(|| self.unreadable(seq))?;
        let first_seq = u64::from_be_bytes(*first_seq);
        let packed = self.disk.values(&self.frame_prefix(first_seq))?.concat();
        let frame = Frame::unpack(first_seq, &packed).ok_or_else(|| self.unreadable(first_seq))?;
        Ok(Some(frame))
    }

    /// The frame that has this record, which must not lie beyond the head.
    pub(super) fn frame(&self, seq: u64) -> Result<Frame, StoreError> {
        match self.frame_at_or_before(seq)? {
            Some(frame) if seq <= frame.last_seq() => Ok(frame),
            _ => Err(self.unreadable(seq)),
        }
    }

    /// The head as it was after this record. `None` if that lies in the future.
    pub fn head_at(&self, seq: u64) -> Result<Option<Head>, StoreError> {
        if seq == 0 {
            return Ok(Some(Head::default()));
        }
        if seq > self.head().seq {
            return Ok(None);
        }
        Ok(Some(self.frame(seq)?.head_at(seq)))
    }

    /// Whether the tag stored with that record is this head's. `head_at` would hash an altered frame as it now is.
    pub(super) fn was_written_with(&self, head: Head) -> Result<bool, StoreError> {
        if head.seq == 0 {
            return Ok(true);
        }
        let frame = self.frame(head.seq)?;
        Ok(frame.record(head.seq).was_written_with(head))
    }

    /// The records after this one, up to the head as it is now. It ends after an error.
    pub fn read<T>(
        &self,
        after: u64,
        decode: impl Fn(&[u8]) -> Option<T>,
    ) -> impl Iterator<Item = Result<T, StoreError>> {
        let mut seqs = after.saturating_add(1)..=self.head().seq;
        let mut held: Option<Frame> = None;
        let mut read_one = move |seq| {
            let frame = match &mut held {
                Some(frame) if seq <= frame.last_seq() => frame,
                outdated => outdated.insert(self.frame(seq)?),
            };
            decode(frame.record(seq).bytes).ok_or_else(|| self.unreadable(seq))
        };
        let mut has_failed = false;
        std::iter::from_fn(move || {
            if has_failed {
                return None;
            }
            let record = read_one(seqs.next()?);
            has_failed = record.is_err();
            Some(record)
        })
    }

    /// The same, decoded as messages.
    pub fn messages<W: Message + Default>(
        &self,
        after: u64,
    ) -> impl Iterator<Item = Result<W, StoreError>> {
        self.read(after, |record| W::decode(record).ok())
    }
}
