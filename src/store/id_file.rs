//! The file `ids`, which caches the index of duplicates.
//!
//! It is a run of chunks, each with the keys of one stretch of the log and the head at that stretch's end. What it
//! lacks, or has for another log, is read from the log again.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom, Write};

use super::chain::{seal, unseal};
use super::folder::private_file;
use super::{Head, Store, StoreError};
use crate::state::{DedupIndex, DedupKey};

/// A key and its entry.
const ROW_BYTES: usize = size_of::<DedupKey>() + 8;
const CHUNK_ENTRIES: u64 = 50_000;

#[derive(Default)]
pub struct IdFile {
    /// `None` once a write has failed. That costs only time at the next start.
    file: Option<File>,
    /// How much of the file was of use when it was loaded.
    good_bytes: u64,
    unsaved_rows: Vec<u8>,
    saved_through: u64,
}

struct Chunk<'a> {
    /// The entry before its stretch.
    after: u64,
    through: Head,
    rows: &'a [u8],
}

impl<'a> Chunk<'a> {
    fn unpack(sealed: &'a [u8]) -> Option<Self> {
        let (after, rest) = unseal(sealed)?.split_first_chunk()?;
        let (seq, rest) = rest.split_first_chunk()?;
        let (hash, rows) = rest.split_first_chunk()?;
        Some(Self {
            after: u64::from_be_bytes(*after),
            through: Head {
                seq: u64::from_be_bytes(*seq),
                hash: *hash,
            },
            rows,
        })
    }

    fn pack(&self) -> Vec<u8> {
        let after = self.after.to_be_bytes();
        let seq = self.through.seq.to_be_bytes();
        seal(&[&after[..], &seq, &self.through.hash, self.rows].concat())
    }
}

impl IdFile {
    /// Gives the index of the whole log, and the file to keep it in. Nothing is written before [`Self::attach`].
    pub fn load(store: &Store) -> Result<(Self, DedupIndex), StoreError> {
        let mut id_file = Self::default();
        let mut index = DedupIndex::default();
        if let Ok(file) = File::open(store.folder.path.file("ids")) {
            id_file.good_bytes = id_file.read_chunks(&file, store, &mut index);
        }
        for entry in store.entries(id_file.saved_through) {
            index.replay(&entry?);
            id_file.add(index.take_new());
        }
        Ok((id_file, index))
    }

    /// Cuts off what `load` could not use, and goes on writing from there.
    pub fn attach(&mut self, store: &Store) {
        if let Ok(mut file) = private_file(&store.folder.path.file("ids"))
            && file.set_len(self.good_bytes).is_ok()
            && file.seek(SeekFrom::End(0)).is_ok()
        {
            self.file = Some(file);
        }
        self.save(store.log.head());
    }

    /// Gives the length of the chunks that are whole and belong to this log.
    fn read_chunks(&mut self, file: &File, store: &Store, index: &mut DedupIndex) -> u64 {
        let mut reader = BufReader::new(file);
        let mut good_bytes = 0;
        while let Some(bytes) = self.read_chunk(&mut reader, store, index) {
            good_bytes += bytes;
        }
        good_bytes
    }

    /// Gives its length in the file.
    fn read_chunk(
        &mut self,
        reader: &mut impl Read,
        store: &Store,
        index: &mut DedupIndex,
    ) -> Option<u64> {
        let mut length = [0; 8];
        reader.read_exact(&mut length).ok()?;
        let mut sealed = Vec::new();
        let mut body = reader.take(u64::from_be_bytes(length));
        body.read_to_end(&mut sealed).ok()?;

        let chunk = Chunk::unpack(&sealed)?;
        let head_in_log = store.log.head_at(chunk.through.seq).ok()?;
        if chunk.after != self.saved_through || head_in_log != Some(chunk.through) {
            return None;
        }
        for row in chunk.rows.as_chunks::<ROW_BYTES>().0 {
            let seq = u64::from_be_bytes(*row.last_chunk()?);
            index.restore(DedupKey(*row.first_chunk()?), seq);
        }
        self.saved_through = chunk.through.seq;
        Some((length.len() + sealed.len()) as u64)
    }

    /// Keeps keys for the next chunk.
    pub fn add(&mut self, keys: impl Iterator<Item = (DedupKey, u64)>) {
        for (key, seq) in keys {
            self.unsaved_rows.extend_from_slice(&key.0);
            self.unsaved_rows.extend_from_slice(&seq.to_be_bytes());
        }
    }

    /// Writes a chunk if one is due. `head` must be on disk, and be the last entry whose keys were added.
    pub fn save(&mut self, head: Head) {
        if head.seq - self.saved_through < CHUNK_ENTRIES {
            return;
        }
        let chunk = Chunk {
            after: self.saved_through,
            through: head,
            rows: &std::mem::take(&mut self.unsaved_rows),
        };
        let sealed = chunk.pack();
        let length = (sealed.len() as u64).to_be_bytes();
        if let Some(file) = &mut self.file
            && (file.write_all(&length).is_err() || file.write_all(&sealed).is_err())
        {
            self.file = None;
        }
        self.saved_through = head.seq;
    }
}
