//! Keycloak, Graph and Windows list the newest record first. Applied in that order, a removal would
//! come before the addition that it undid, and the state would be wrong for good.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;

use jiff::Timestamp;

/// Clocks and queues displace a few records: up to one fall for this many rises.
const RISES_PER_FALL: u64 = 10;
/// The size of the length that follows each item of a [`Spool`].
const LENGTH_BYTES: u64 = size_of::<u64>() as u64;

/// Which way time runs in a feed.
#[derive(Default)]
pub struct Direction {
    last: Option<Timestamp>,
    rises: u64,
    falls: u64,
}

impl Direction {
    /// Takes the next record's time. One that cannot be read shows nothing.
    pub fn see(&mut self, time: &str) {
        if let Ok(time) = time.parse::<Timestamp>()
            && let Some(last) = self.last.replace(time)
        {
            self.rises += u64::from(time > last);
            self.falls += u64::from(time < last);
        }
    }

    /// Makes it as if the records had been seen last to first.
    pub fn reverse(&mut self) {
        std::mem::swap(&mut self.rises, &mut self.falls);
    }

    /// How often the time has changed from one record to the next.
    pub fn steps(&self) -> u64 {
        self.rises + self.falls
    }

    pub fn runs_backwards(&self) -> bool {
        self.falls > self.rises
    }

    /// Whether it falls more often than clocks and queues explain.
    pub fn is_disordered(&self) -> bool {
        self.falls.saturating_mul(RISES_PER_FALL) > self.rises
    }
}

/// A stack of byte strings in a temporary file, so that turning a feed round takes no memory.
///
/// Each item is followed by its length, so the file can be read from its end.
pub struct Spool {
    file: BufWriter<File>,
    file_bytes: u64,
}

impl Spool {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            file: BufWriter::new(tempfile::tempfile()?),
            file_bytes: 0,
        })
    }

    pub fn push(&mut self, item: &[u8]) -> io::Result<()> {
        let length = item.len() as u64;
        self.file_bytes += length + LENGTH_BYTES;
        self.file.write_all(item)?;
        self.file.write_all(&length.to_be_bytes())
    }

    /// Gives `take` each item, the last first, until it answers false.
    pub fn drain(mut self, mut take: impl FnMut(&[u8]) -> io::Result<bool>) -> io::Result<()> {
        self.file.flush()?;
        let file = self.file.get_ref();
        let mut item = Vec::new();
        let mut unread_bytes = self.file_bytes;
        while let Some(end) = unread_bytes.checked_sub(LENGTH_BYTES) {
            let mut length = [0; size_of::<u64>()];
            file.read_exact_at(&mut length, end)?;
            let start = end.saturating_sub(u64::from_be_bytes(length));
            item.resize(usize::try_from(end - start).map_err(io::Error::other)?, 0);
            file.read_exact_at(&mut item, start)?;
            if !take(&item)? {
                break;
            }
            unread_bytes = start;
        }
        Ok(())
    }
}
