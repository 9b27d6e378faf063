//! The reading thread: it goes through the input, and hands each record to the batcher.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use prost::Message;
use tokio::sync::mpsc;

use super::batches::{Batcher, EventBatch, InputRecord};
use super::follow::{Generation, StopSignal};
use crate::import::feeds::{Direction, Feed, FeedFormat, FeedOptions, NoEvent, Reading, Spool};
use crate::text::{Decoded, Encoding};

/// What to read, and in which order.
pub enum ReadMode {
    Forwards(Box<dyn Read + Send>),
    /// The last record first.
    Backwards(Box<dyn Read + Send>),
    /// A file as it grows, until the signal.
    Follow(PathBuf, StopSignal),
}

/// What there is to say about the input, once it is read.
#[derive(Default)]
pub struct InputSummary {
    /// How many records were no change, by the reason.
    pub skipped: BTreeMap<&'static str, u64>,
    /// Which way the times ran, in the order of sending.
    pub direction: Direction,
    /// Whether there was plain LDIF, whose records have no ids of their own.
    pub has_bare_records: bool,
}

impl InputSummary {
    fn see_time(&mut self, reading: &Reading) {
        if let Ok(event) = reading {
            self.direction.see(&event.time);
        }
    }

    /// The record to pass on, unless it is one to skip and count.
    fn sift(&mut self, line: u64, reading: Reading) -> Option<InputRecord> {
        match reading {
            Ok(event) => Some(InputRecord::of_event(line, event.into())),
            Err(NoEvent::Invalid(invalid)) => {
                Some(InputRecord::invalid(line, invalid.id, invalid.reason))
            }
            Err(NoEvent::Skipped(reason)) => {
                *self.skipped.entry(reason).or_default() += 1;
                None
            }
        }
    }
}

/// Turns the input into batches for the sender.
pub struct InputReader {
    feed: Feed,
    encoding: Encoding,
    /// The `time` of reachd's own events is free text, and says nothing of their order.
    has_times: bool,
    batcher: Batcher,
    summary: InputSummary,
}

impl InputReader {
    pub fn new(
        options: FeedOptions,
        encoding: Encoding,
        to_sender: mpsc::Sender<EventBatch>,
    ) -> Self {
        Self {
            has_times: options.format != FeedFormat::Json,
            feed: Feed::new(options),
            encoding,
            batcher: Batcher::new(to_sender),
            summary: InputSummary::default(),
        }
    }

    /// Blocks until the input ends, or the sender has gone.
    pub fn read(mut self, mode: ReadMode) -> io::Result<InputSummary> {
        match mode {
            ReadMode::Forwards(input) => self.read_forwards(input)?,
            ReadMode::Backwards(input) => self.read_backwards(input)?,
            ReadMode::Follow(path, stop) => {
                let followed = self.follow(&path, &stop);
                // The signal ends a read with an error, which is no failure.
                if !stop.is_raised() {
                    followed?;
                }
            }
        }
        self.summary.has_bare_records = self.feed.has_bare_records();
        Ok(self.summary)
    }

    fn follow(&mut self, path: &Path, stop: &StopSignal) -> io::Result<()> {
        while self.batcher.is_open() {
            self.read_forwards(Generation::open(path, stop)?)?;
        }
        Ok(())
    }

    fn read_forwards(&mut self, input: impl Read) -> io::Result<()> {
        let batcher = RefCell::new(&mut self.batcher);
        let input = FlushBeforeRead {
            input,
            batcher: &batcher,
        };
        let text = Decoded::new(input, self.encoding);
        let read = self.feed.read(text, |line, reading| {
            if self.has_times {
                self.summary.see_time(&reading);
            }
            match self.summary.sift(line, reading) {
                Some(record) => batcher.borrow_mut().push(record),
                None => true,
            }
        });
        // The records before a fault in the input are still sent.
        self.batcher.flush();
        read
    }

    /// Puts all records into a temporary file, and takes them out from its end.
    fn read_backwards(&mut self, input: impl Read) -> io::Result<()> {
        let mut spool = Spool::new().map_err(spool_failed)?;
        let mut spooled = Ok(());
        let text = Decoded::new(input, self.encoding);
        self.feed.read(text, |line, reading| {
            self.summary.see_time(&reading);
            if let Some(record) = self.summary.sift(line, reading) {
                spooled = spool.push(&record.encode_to_vec());
            }
            spooled.is_ok()
        })?;
        spooled.map_err(spool_failed)?;
        self.summary.direction.reverse();
        let drained = spool.drain(|bytes| {
            let record = InputRecord::decode(bytes)?;
            Ok(self.batcher.push(record))
        });
        drained.map_err(spool_failed)?;
        self.batcher.flush();
        Ok(())
    }
}

fn spool_failed(error: io::Error) -> io::Error {
    io::Error::other(format!(
        "a temporary file failed ({error}); set TMPDIR to a folder with room"
    ))
}

/// Sends what is at hand before each read, since the read may wait.
struct FlushBeforeRead<'a, 'b, R> {
    input: R,
    batcher: &'a RefCell<&'b mut Batcher>,
}

impl<R: Read> Read for FlushBeforeRead<'_, '_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.batcher.borrow_mut().flush();
        self.input.read(buffer)
    }
}
