//! Ids for LDIF change records. A change that recurs gets a new one, and a file that is sent again
//! gets the old ones.

use jiff::Timestamp;
use sha2::{Digest, Sha256};

use crate::ids::HashMap;
use crate::import::ldif::LdifRecord;

/// How many different records of one second are counted. Further ones are known by their place.
const MAX_RECORDS_A_SECOND: usize = 100_000;
/// How much of a hash an id shows.
const ID_BYTES: usize = 12;

type RecordHash = [u8; 32];

/// Gives the records of one feed their ids, in order.
#[derive(Default)]
pub struct RecordIds {
    /// A hash of all records without an `entryCSN` so far.
    chain: RecordHash,
    second: Option<Timestamp>,
    /// How often each record of an audit log has come in that second.
    counts: HashMap<RecordHash, u64>,
    has_bare_records: bool,
}

impl RecordIds {
    /// Whether some record had neither an `entryCSN` nor the header of an audit log.
    pub fn has_bare_records(&self) -> bool {
        self.has_bare_records
    }

    /// The id of the next record. `second` is the time in its header, if it has one.
    pub fn next(&mut self, record: &LdifRecord, second: Option<Timestamp>) -> String {
        if let Some(sequence_number) = record.first_text("entryCSN") {
            return sequence_number.trim().into();
        }
        let header = match record.comments.last() {
            Some(comment) if second.is_some() => comment,
            _ => "",
        };
        let hash = hash_record(header, record);
        self.chain = Sha256::digest([self.chain, hash].concat()).into();
        if self.second != second {
            self.second = second;
            self.counts.clear();
        }
        self.has_bare_records |= second.is_none();
        if second.is_none() || self.counts.len() >= MAX_RECORDS_A_SECOND {
            return hex::encode(&self.chain[..ID_BYTES]);
        }
        // The header has the time and the connection, so the id need not depend on where the log
        // was rotated.
        let count = self.counts.entry(hash).or_default();
        *count += 1;
        format!("{}-{count}", hex::encode(&hash[..ID_BYTES]))
    }
}

fn hash_record(header: &str, record: &LdifRecord) -> RecordHash {
    let mut hash = Sha256::new();
    // With its length in front, no part can run into the next.
    let mut add = |part: &[u8]| {
        let part = part.trim_ascii_end();
        hash.update((part.len() as u64).to_be_bytes());
        hash.update(part);
    };
    add(header.as_bytes());
    add(record.dn.as_bytes());
    for line in &record.attributes {
        add(line.name.as_bytes());
        add(&line.value);
    }
    hash.finalize().into()
}
