//! The hash chain: each record's hash is the SHA-256 of the hash before it and the record's bytes.

use std::fmt;
use std::str::FromStr;

use sha2::{Digest, Sha256};

pub type Hash = [u8; 32];

/// The two chains of a data folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chain {
    Entries,
    Alerts,
}

impl Chain {
    /// What one of its records is called.
    pub fn noun(self) -> &'static str {
        match self {
            Self::Entries => "entry",
            Self::Alerts => "alert",
        }
    }
}

/// A place in a chain. An empty chain has `seq` 0 and a hash of zeros.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Head {
    pub seq: u64,
    pub hash: Hash,
}

impl Head {
    /// The head once this record has been added.
    pub fn after(&self, record: &[u8]) -> Self {
        let digest = Sha256::new().chain_update(self.hash).chain_update(record);
        Self {
            seq: self.seq.wrapping_add(1),
            hash: digest.finalize().into(),
        }
    }
}

impl fmt::Display for Head {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.seq, hex::encode(self.hash))
    }
}

/// The heads of both chains at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Heads {
    pub log: Head,
    pub alerts: Head,
}

/// As `verify --head` takes them.
impl fmt::Display for Heads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}+{}", self.log, self.alerts)
    }
}

#[derive(Debug, thiserror::Error)]
#[error(
    "a head is SEQ:HASH+ID:HASH as `reachd verify` prints it, or SEQ:HASH or HASH for the entries alone; a hash has \
     64 hexadecimal digits"
)]
pub struct InvalidHead;

/// `SEQ:HASH`, or the hash alone, which gives `seq` 0.
impl FromStr for Head {
    type Err = InvalidHead;

    fn from_str(text: &str) -> Result<Self, InvalidHead> {
        let (seq, digits) = text.split_once(':').unwrap_or(("0", text));
        let seq = seq.parse().map_err(|_| InvalidHead)?;
        let mut hash = Hash::default();
        hex::decode_to_slice(digits, &mut hash).map_err(|_| InvalidHead)?;
        Ok(Self { seq, hash })
    }
}

/// The bytes with their SHA-256 in front, so that a cache shows when it is damaged.
pub fn seal(bytes: &[u8]) -> Vec<u8> {
    [&Sha256::digest(bytes)[..], bytes].concat()
}

/// The bytes that were sealed, unless they have changed since.
pub fn unseal(sealed: &[u8]) -> Option<&[u8]> {
    let (hash, bytes) = sealed.split_first_chunk::<32>()?;
    (Sha256::digest(bytes)[..] == hash[..]).then_some(bytes)
}
