//! Records, packed into frames. A sled key for each record would be nine times slower.
//!
//! A frame is the chain's hash before it, then for each record its length, its bytes and its *tag*: the first bytes of
//! its hash. On disk it is compressed with LZ4.

use std::ops::Range;

use prost::Message;

use super::chain::{Hash, Head};
use crate::state::Entry;
use crate::wire::v1;

/// A frame is closed once it has this many bytes.
const FRAME_BYTES: usize = 48 << 10;
/// Enough of each record's hash to tell which one was altered.
const TAG_BYTES: usize = 8;
/// No LZ4 block grows by more than this factor.
const MAX_EXPANSION: usize = 256;

/// Records on their way into a journal.
pub struct Records {
    /// The head that the first of them follows.
    before: Head,
    head: Head,
    frames: Vec<OpenFrame>,
    /// Room to encode a message in, kept to spare each one an allocation.
    encoded: Vec<u8>,
}

struct OpenFrame {
    first_seq: u64,
    bytes: Vec<u8>,
}

impl Records {
    /// No records yet. Those that are pushed continue the chain from `head`.
    pub fn after(head: Head) -> Self {
        Self {
            before: head,
            head,
            frames: Vec::new(),
            encoded: Vec::new(),
        }
    }

    pub(super) fn before(&self) -> Head {
        self.before
    }

    pub(super) fn head(&self) -> Head {
        self.head
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    /// Their size, with what frames them.
    pub fn bytes(&self) -> usize {
        self.frames.iter().map(|frame| frame.bytes.len()).sum()
    }

    /// The records so far. What is pushed afterwards follows them.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::after(self.head))
    }

    pub fn push_entry(&mut self, entry: Entry) {
        self.push_message(&v1::Entry::from(entry));
    }

    pub(super) fn push_message(&mut self, message: &impl Message) {
        let mut encoded = std::mem::take(&mut self.encoded);
        encoded.clear();
        // A vector never lacks room.
        let _ = message.encode(&mut encoded);
        self.push(&encoded);
        self.encoded = encoded;
    }

    pub fn push(&mut self, record: &[u8]) {
        let last = self.frames.last();
        if last.is_none_or(|frame| frame.bytes.len() >= FRAME_BYTES) {
            self.frames.push(OpenFrame {
                first_seq: self.head.seq + 1,
                bytes: self.head.hash.to_vec(),
            });
        }
        self.head = self.head.after(record);
        if let Some(OpenFrame { bytes, .. }) = self.frames.last_mut() {
            prost::encoding::encode_varint(record.len() as u64, bytes);
            bytes.extend_from_slice(record);
            bytes.extend_from_slice(&self.head.hash[..TAG_BYTES]);
        }
    }

    /// A frame's length is stored in 32 bits. A longer one would be acknowledged, and could never be read.
    pub(super) fn fit_in_frames(&self) -> bool {
        let fits = |frame: &OpenFrame| u32::try_from(frame.bytes.len()).is_ok();
        self.frames.iter().all(fits)
    }

    /// Each frame as the disk has it, with the number of its first record.
    pub(super) fn packed_frames(&self) -> impl Iterator<Item = (u64, Vec<u8>)> {
        self.frames.iter().map(|frame| {
            let packed = lz4_flex::compress_prepend_size(&frame.bytes);
            (frame.first_seq, packed)
        })
    }
}

/// A frame that was read from disk. It has at least one record.
pub struct Frame {
    /// The head that its first record follows.
    pub before: Head,
    bytes: Vec<u8>,
    records: Vec<Range<usize>>,
}

/// One record of a frame.
pub struct Record<'a> {
    pub bytes: &'a [u8],
    tag: &'a [u8],
}

impl Record<'_> {
    /// Whether this was the chain's head when the record was written.
    pub fn was_written_with(&self, head: Head) -> bool {
        *self.tag == head.hash[..TAG_BYTES]
    }
}

impl Frame {
    /// `None` if the bytes are damaged.
    pub fn unpack(first_seq: u64, packed: &[u8]) -> Option<Self> {
        let (size, block) = packed.split_first_chunk()?;
        let size = u32::from_le_bytes(*size) as usize;
        if size > block.len() * MAX_EXPANSION {
            return None;
        }
        let bytes = lz4_flex::decompress(block, size).ok()?;
        let (hash, mut rest): (&Hash, _) = bytes.split_first_chunk()?;
        let mut records = Vec::new();
        while !rest.is_empty() {
            let length = prost::encoding::decode_varint(&mut rest).ok()?;
            let length = usize::try_from(length).ok()?;
            let start = bytes.len() - rest.len();
            rest = rest.get(length.checked_add(TAG_BYTES)?..)?;
            records.push(start..start + length);
        }
        if records.is_empty() || first_seq.checked_add(records.len() as u64).is_none() {
            return None;
        }
        let before = Head {
            seq: first_seq.checked_sub(1)?,
            hash: *hash,
        };
        Some(Self {
            before,
            bytes,
            records,
        })
    }

    pub fn last_seq(&self) -> u64 {
        self.before.seq + self.records.len() as u64
    }

    /// The record must be one of this frame's.
    pub fn record(&self, seq: u64) -> Record<'_> {
        let range = &self.records[(seq - self.before.seq - 1) as usize];
        Record {
            bytes: &self.bytes[range.clone()],
            tag: &self.bytes[range.end..range.end + TAG_BYTES],
        }
    }

    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        (self.before.seq + 1..=self.last_seq()).map(|seq| self.record(seq))
    }

    /// The chain's head after one of this frame's records, computed from the bytes as they are now.
    pub fn head_at(&self, seq: u64) -> Head {
        let mut head = self.before;
        while head.seq < seq {
            head = head.after(self.record(head.seq + 1).bytes);
        }
        head
    }
}
