//! An append-only, hash-chained sequence of records. The log is one, and the alerts are another.
//!
//! Records are packed into frames, since a sled key for each would be nine times slower. A frame is the chain's hash
//! before it, then for each record its length, its bytes and the first bytes of its hash. It is compressed with LZ4
//! and cut into sled values under the keys `[journal, first seq, part]`.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use prost::Message;

use super::StoreError;
use super::chain::{Hash, Head};
use super::disk::{Disk, VALUE_BYTES};

/// A frame is closed once it has this many bytes.
const FRAME_BYTES: usize = 48 << 10;
/// Enough of each record's hash to tell which one was altered.
pub const TAG_BYTES: usize = 8;
/// No LZ4 block grows by more than this factor.
const MAX_EXPANSION: usize = 256;

pub struct Journal {
    disk: Arc<Disk>,
    letter: u8,
    /// Readers see no record beyond it.
    head: Mutex<Head>,
}

/// Records on their way into a journal.
pub struct Records {
    head: Head,
    /// Each with its first `seq`.
    frames: Vec<(u64, Vec<u8>)>,
    encoded: Vec<u8>,
}

pub struct Frame {
    pub before: Head,
    bytes: Vec<u8>,
    records: Vec<Range<usize>>,
}

impl Records {
    pub fn head(&self) -> Head {
        self.head
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.frames.len() * FRAME_BYTES
    }

    /// The records so far. What is pushed afterwards follows them.
    pub fn take(&mut self) -> Self {
        Self {
            head: self.head,
            frames: std::mem::take(&mut self.frames),
            encoded: Vec::new(),
        }
    }

    pub fn push_message(&mut self, message: &impl Message) {
        let mut encoded = std::mem::take(&mut self.encoded);
        encoded.clear();
        // A vector never lacks room.
        let _ = message.encode(&mut encoded);
        self.push(&encoded);
        self.encoded = encoded;
    }

    pub fn push(&mut self, record: &[u8]) {
        if self
            .frames
            .last()
            .is_none_or(|(_, frame)| frame.len() >= FRAME_BYTES)
        {
            self.frames
                .push((self.head.seq + 1, self.head.hash.to_vec()));
        }
        self.head = self.head.after(record);
        if let Some((_, frame)) = self.frames.last_mut() {
            prost::encoding::encode_varint(record.len() as u64, frame);
            frame.extend_from_slice(record);
            frame.extend_from_slice(&self.head.hash[..TAG_BYTES]);
        }
    }
}

impl Frame {
    fn decode(first: u64, packed: &[u8]) -> Option<Self> {
        let (size, block) = packed.split_first_chunk()?;
        let size = Some(u32::from_le_bytes(*size) as usize)
            .filter(|size| *size <= block.len() * MAX_EXPANSION)?;
        let bytes = lz4_flex::decompress(block, size).ok()?;
        let (hash, mut rest): (&Hash, _) = bytes.split_first_chunk()?;
        let mut records = Vec::new();
        while !rest.is_empty() {
            let length = usize::try_from(prost::encoding::decode_varint(&mut rest).ok()?).ok()?;
            let start = bytes.len() - rest.len();
            rest = rest.get(length.checked_add(TAG_BYTES)?..)?;
            records.push(start..start + length);
        }
        let before = Head {
            seq: first.checked_sub(1)?,
            hash: *hash,
        };
        (!records.is_empty()).then_some(Self {
            before,
            bytes,
            records,
        })
    }

    pub fn last_seq(&self) -> u64 {
        self.before.seq + self.records.len() as u64
    }

    fn record(&self, seq: u64) -> &[u8] {
        &self.bytes[self.records[(seq - self.before.seq - 1) as usize].clone()]
    }

    /// Each record with its tag.
    pub fn records(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.records.iter().map(|range| {
            (
                &self.bytes[range.clone()],
                &self.bytes[range.end..range.end + TAG_BYTES],
            )
        })
    }

    fn head_at(&self, seq: u64) -> Head {
        self.records()
            .take((seq - self.before.seq) as usize)
            .fold(self.before, |head, (record, _)| head.after(record))
    }
}

impl Journal {
    pub(super) fn open(disk: Arc<Disk>, letter: u8) -> Result<Self, StoreError> {
        let journal = Self {
            disk,
            letter,
            head: Mutex::default(),
        };
        if let Some(last) = journal.frame_at_or_before(u64::MAX)? {
            *journal.head.lock() = last.head_at(last.last_seq());
        }
        Ok(journal)
    }

    pub fn head(&self) -> Head {
        *self.head.lock()
    }

    /// What is pushed onto this continues the journal.
    pub fn records(&self) -> Records {
        Records {
            head: self.head(),
            frames: Vec::new(),
            encoded: Vec::new(),
        }
    }

    pub(super) fn append(
        &self,
        records: Records,
        mut batch: sled::Batch,
        must_last: bool,
    ) -> Result<Head, StoreError> {
        for (first, frame) in &records.frames {
            for (part, bytes) in
                (0..).zip(lz4_flex::compress_prepend_size(frame).chunks(VALUE_BYTES))
            {
                batch.insert(&self.key(*first, part)[..], bytes);
            }
        }
        self.disk.commit(batch, must_last)?;
        *self.head.lock() = records.head;
        Ok(records.head)
    }

    fn key(&self, first: u64, part: u32) -> Vec<u8> {
        [
            &[self.letter][..],
            &first.to_be_bytes(),
            &part.to_be_bytes(),
        ]
        .concat()
    }

    fn unreadable(&self, seq: u64) -> StoreError {
        self.disk
            .place
            .damaged(format!("{} {seq} cannot be read", self.noun()))
    }

    pub fn noun(&self) -> &'static str {
        if self.letter == b'e' {
            "entry"
        } else {
            "alert"
        }
    }

    fn frame_at_or_before(&self, seq: u64) -> Result<Option<Frame>, StoreError> {
        let Some(key) = self
            .disk
            .last_key(self.key(0, 0)..=self.key(seq, u32::MAX))?
        else {
            return Ok(None);
        };
        let first = key[1..]
            .first_chunk()
            .map(|first| u64::from_be_bytes(*first))
            .ok_or_else(|| self.unreadable(seq))?;
        let frame = Frame::decode(first, &self.disk.values(&key[..9])?.concat());
        frame.map(Some).ok_or_else(|| self.unreadable(first))
    }

    /// The frame that has this record, which must not lie beyond the head.
    pub(super) fn frame(&self, seq: u64) -> Result<Frame, StoreError> {
        self.frame_at_or_before(seq)?
            .filter(|frame| seq <= frame.last_seq())
            .ok_or_else(|| self.unreadable(seq))
    }

    pub fn head_at(&self, seq: u64) -> Result<Option<Head>, StoreError> {
        match seq {
            0 => Ok(Some(Head::default())),
            _ if seq > self.head().seq => Ok(None),
            _ => self.frame(seq).map(|frame| Some(frame.head_at(seq))),
        }
    }

    /// Whether the tag stored with that record is this head's. `head_at` would hash an altered frame as it now is.
    pub(super) fn was_written_with(&self, head: Head) -> Result<bool, StoreError> {
        if head.seq == 0 {
            return Ok(true);
        }
        let frame = self.frame(head.seq)?;
        let stored = frame
            .records()
            .nth((head.seq - frame.before.seq - 1) as usize);
        Ok(stored.is_some_and(|(_, tag)| *tag == head.hash[..TAG_BYTES]))
    }

    /// The records after this one, up to the head as it is now. It ends after an error.
    pub fn read<T>(
        &self,
        after: u64,
        decode: impl Fn(&[u8]) -> Option<T>,
    ) -> impl Iterator<Item = Result<T, StoreError>> {
        let (mut seqs, mut held) = (after.saturating_add(1)..=self.head().seq, None::<Frame>);
        let mut failed = false;
        std::iter::from_fn(move || {
            let seq = seqs.next().filter(|_| !failed)?;
            let frame = match &mut held {
                Some(frame) if seq <= frame.last_seq() => Ok(frame),
                stale => self.frame(seq).map(|frame| stale.insert(frame)),
            };
            let record = frame
                .and_then(|frame| decode(frame.record(seq)).ok_or_else(|| self.unreadable(seq)));
            failed = record.is_err();
            Some(record)
        })
    }

    pub fn messages<W: Message + Default>(
        &self,
        after: u64,
    ) -> impl Iterator<Item = Result<W, StoreError>> {
        self.read(after, |record| W::decode(record).ok())
    }
}
