//! The events that the log has, by source, id and change, so that one sent twice is logged once.
//!
//! The file `ids` caches the table in chunks. What it lacks, or has for another log, is read from the log again.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom, Write};

use sha2::{Digest, Sha256};

use super::chain::{seal, unseal};
use super::folder::private_file;
use super::{Head, Store, StoreError};
use crate::ids::HashMap;
use crate::state::{Change, Event};

/// A collision would lose an event. Among a billion events, 96 bits make that a chance of 1 in 10^11.
pub type Key = [u8; 12];
const ROW_BYTES: usize = size_of::<Key>() + 8;
const CHUNK_ENTRIES: u64 = 50_000;

pub struct DedupIndex {
    /// Many small tables, so that no single growth holds up the writer.
    shards: Vec<HashMap<Key, [u8; 8]>>,
    file: Option<File>,
    unsaved: Vec<u8>,
    saved_through: u64,
}

impl DedupIndex {
    /// `None` for an event without an id.
    pub fn key(event: &Event) -> Option<Key> {
        if event.id.is_empty() {
            return None;
        }
        let changes = event.changes.iter().map(Change::fields).flat_map(|x| {
            [x.op.word(), x.user, x.group, x.attribute, x.value]
                .into_iter()
                .chain(x.values.iter().map(String::as_str))
        });
        let mut bytes = smallvec::SmallVec::<[u8; 256]>::new();
        for text in [&*event.source, &event.id].into_iter().chain(changes) {
            bytes.extend_from_slice(text.as_bytes());
            // No UTF-8 has this byte.
            bytes.push(0xFF);
        }
        Sha256::digest(&bytes).first_chunk().copied()
    }

    pub fn load(store: &Store) -> Result<Self, StoreError> {
        let file = private_file(&store.folder.place.file("ids")).ok();
        let mut seen = Self {
            shards: vec![HashMap::default(); 256],
            file: None,
            unsaved: Vec::new(),
            saved_through: 0,
        };
        seen.file = file.and_then(|mut file| {
            let good_bytes = seen.read_chunks(&file, store);
            file.set_len(good_bytes)
                .and_then(|()| file.seek(SeekFrom::End(0)))
                .ok()
                .map(|_| file)
        });
        for entry in store.entries(seen.saved_through) {
            let entry = entry?;
            let keys = entry
                .event()
                .into_iter()
                .flat_map(|event| [Self::key(event), event.sent_as]);
            keys.flatten().for_each(|key| seen.insert(key, entry.seq));
        }
        seen.save(store.log.head());
        Ok(seen)
    }

    /// Gives the length of the chunks that are whole and belong to this log.
    fn read_chunks(&mut self, file: &File, store: &Store) -> u64 {
        let (mut reader, mut good_bytes) = (BufReader::new(file), 0);
        let mut next = || {
            let (mut length, mut sealed) = ([0; 8], Vec::new());
            reader.read_exact(&mut length).ok()?;
            reader
                .by_ref()
                .take(u64::from_be_bytes(length))
                .read_to_end(&mut sealed)
                .ok()?;
            let (after, rest) = unseal(&sealed)?.split_first_chunk()?;
            let (through, rest) = rest.split_first_chunk()?;
            let (hash, rows) = rest.split_first_chunk()?;
            let head = Head {
                seq: u64::from_be_bytes(*through),
                hash: *hash,
            };
            if u64::from_be_bytes(*after) != self.saved_through
                || store.log.head_at(head.seq).ok()? != Some(head)
            {
                return None;
            }
            for row in rows.as_chunks::<ROW_BYTES>().0 {
                self.shards[usize::from(row[0])].insert(*row.first_chunk()?, *row.last_chunk()?);
            }
            self.saved_through = head.seq;
            Some(8 + sealed.len() as u64)
        };
        while let Some(bytes) = next() {
            good_bytes += bytes;
        }
        good_bytes
    }

    pub fn get(&self, key: &Key) -> Option<u64> {
        self.shards[usize::from(key[0])]
            .get(key)
            .map(|seq| u64::from_be_bytes(*seq))
    }

    pub fn insert(&mut self, key: Key, seq: u64) {
        self.shards[usize::from(key[0])].insert(key, seq.to_be_bytes());
        self.unsaved
            .extend(key.into_iter().chain(seq.to_be_bytes()));
    }

    /// Adds a chunk if one is due. `head` must be the last entry whose key was inserted, and be on disk.
    pub fn save(&mut self, head: Head) {
        if head.seq - self.saved_through < CHUNK_ENTRIES {
            return;
        }
        let rows = std::mem::take(&mut self.unsaved);
        let chunk = seal(
            &[
                &self.saved_through.to_be_bytes()[..],
                &head.seq.to_be_bytes(),
                &head.hash,
                &rows,
            ]
            .concat(),
        );
        let length = (chunk.len() as u64).to_be_bytes();
        self.file.take_if(|file| {
            file.write_all(&length)
                .and_then(|()| file.write_all(&chunk))
                .is_err()
        });
        self.saved_through = head.seq;
    }
}
