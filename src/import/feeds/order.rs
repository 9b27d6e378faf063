//! Keycloak, Graph and Windows list the newest record first. Applied in that order, a removal would come before the
//! addition that it undid, and the state would be wrong for good.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;

use jiff::Timestamp;

/// Which way time runs in a feed.
#[derive(Default)]
pub struct Direction {
    last: Option<Timestamp>,
    rises: u64,
    falls: u64,
}

impl Direction {
    pub fn see(&mut self, time: &str) {
        if let Ok(time) = time.parse::<Timestamp>()
            && let Some(last) = self.last.replace(time)
        {
            self.rises += u64::from(time > last);
            self.falls += u64::from(time < last);
        }
    }

    pub fn reverse(&mut self) {
        std::mem::swap(&mut self.rises, &mut self.falls);
    }

    pub fn steps(&self) -> u64 {
        self.rises + self.falls
    }

    pub fn runs_backwards(&self) -> bool {
        self.falls > self.rises
    }

    /// Whether it falls somewhere, other than by the few records that clocks and queues displace.
    pub fn is_disordered(&self) -> bool {
        self.falls * 10 > self.rises
    }
}

/// A stack of byte strings in a temporary file, so that turning a feed round takes no memory.
pub struct Spool {
    file: BufWriter<File>,
    length: u64,
}

impl Spool {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            file: BufWriter::new(tempfile::tempfile()?),
            length: 0,
        })
    }

    pub fn push(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.length += bytes.len() as u64 + 8;
        self.file.write_all(bytes)?;
        self.file.write_all(&(bytes.len() as u64).to_be_bytes())
    }

    /// Last in, first out.
    pub fn drain(mut self, mut take: impl FnMut(&[u8]) -> io::Result<bool>) -> io::Result<()> {
        self.file.flush()?;
        let (file, mut size, mut bytes) = (self.file.get_ref(), [0; 8], Vec::new());
        while let Some(end) = self.length.checked_sub(8) {
            file.read_exact_at(&mut size, end)?;
            self.length = end.saturating_sub(u64::from_be_bytes(size));
            bytes.resize(
                usize::try_from(end - self.length).map_err(io::Error::other)?,
                0,
            );
            file.read_exact_at(&mut bytes, self.length)?;
            if !take(&bytes)? {
                break;
            }
        }
        Ok(())
    }
}
