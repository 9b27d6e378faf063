//! The reading half of `reachd ingest`: records become batches of events.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, Read};

use prost::Message;
use tokio::sync::mpsc;

use crate::import::feeds::{Direction, Feed, NoEvent, Reading, Spool};
use crate::limits;
use crate::state::Outcome;
use crate::text::{Decoded, Encoding};
use crate::wire::json::Unreadable;
use crate::wire::{Numbered, v1};

const BATCH_EVENTS: usize = 1024;
const BATCH_BYTES: usize = 1 << 20;
const EVENT_BYTES: usize = limits::REQUEST_BYTES - 2 * BATCH_BYTES;

/// A record of the input, with its receipt if it was too broken to send.
pub struct Slot {
    pub line: u64,
    pub refused: Option<v1::Receipt>,
}

pub struct Batch {
    pub request: v1::IngestRequest,
    pub slots: Vec<Slot>,
}

/// A record on its way through the spool.
#[derive(Message)]
struct Item {
    #[prost(uint64, tag = "1")]
    line: u64,
    #[prost(message, optional, tag = "2")]
    event: Option<v1::Event>,
    #[prost(message, optional, tag = "3")]
    refused: Option<v1::Receipt>,
}

/// What there is to say about the input, once it is read.
#[derive(Default)]
pub struct Summary {
    pub skipped: BTreeMap<&'static str, u64>,
    pub direction: Direction,
}

pub struct Batches {
    courier: mpsc::Sender<Batch>,
    events: Vec<v1::Event>,
    slots: Vec<Slot>,
    bytes: usize,
    pub is_open: bool,
    pub summary: Summary,
}

/// Sends what is at hand before each read, since the read may wait.
struct Eager<'a, 'b, R>(R, &'a RefCell<&'b mut Batches>);

impl<R: Read> Read for Eager<'_, '_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.1.borrow_mut().flush();
        self.0.read(out)
    }
}

impl Batches {
    pub fn new(courier: mpsc::Sender<Batch>) -> Self {
        let (events, slots) = (Vec::new(), Vec::new());
        Self {
            courier,
            events,
            slots,
            bytes: 0,
            is_open: true,
            summary: Summary::default(),
        }
    }

    /// Sends the records as they come. `timed` says whether to note which way their times run.
    pub fn send(
        &mut self,
        feed: &mut Feed,
        source: impl Read,
        encoding: Encoding,
        timed: bool,
    ) -> io::Result<()> {
        let shared = RefCell::new(&mut *self);
        let read = feed.read(
            Decoded::new(Eager(source, &shared), encoding),
            |line, reading| {
                let mut batches = shared.borrow_mut();
                if timed && let Ok(event) = &reading {
                    batches.summary.direction.see(&event.time);
                }
                batches
                    .sift(line, reading)
                    .is_none_or(|item| batches.push(item))
            },
        );
        self.flush();
        read
    }

    /// Sends the last record first.
    pub fn send_reversed(
        &mut self,
        feed: &mut Feed,
        source: impl Read,
        encoding: Encoding,
    ) -> io::Result<()> {
        let no_room = |error| {
            io::Error::other(format!(
                "a temporary file failed ({error}); set TMPDIR to a folder with room"
            ))
        };
        let (mut spool, mut spooled) = (Spool::new().map_err(no_room)?, Ok(()));
        feed.read(Decoded::new(source, encoding), |line, reading| {
            if let Ok(event) = &reading {
                self.summary.direction.see(&event.time);
            }
            spooled = self
                .sift(line, reading)
                .map_or(Ok(()), |item| spool.push(&item.encode_to_vec()));
            spooled.is_ok()
        })?;
        self.summary.direction.reverse();
        spooled
            .and_then(|()| spool.drain(|bytes| Ok(self.push(Item::decode(bytes)?))))
            .map_err(no_room)?;
        self.flush();
        Ok(())
    }

    fn sift(&mut self, line: u64, reading: Reading) -> Option<Item> {
        match reading {
            Ok(event) => match v1::Event::from(event) {
                event if event.encoded_len() <= EVENT_BYTES => Some(Item {
                    line,
                    event: Some(event),
                    refused: None,
                }),
                // The daemon would refuse the whole request, and end the stream.
                event => {
                    let limit = EVENT_BYTES >> 20;
                    let reason = format!(
                        "the change is larger than the limit of {limit} MiB; use `reachd sync`"
                    );
                    self.sift(
                        line,
                        Err(NoEvent::Invalid(Unreadable {
                            id: event.id,
                            reason,
                        })),
                    )
                }
            },
            Err(NoEvent::Invalid(bad)) => {
                let receipt = v1::Receipt {
                    id: bad.id,
                    seq: 0,
                    outcome: Outcome::Invalid.number(),
                    error: bad.reason,
                };
                Some(Item {
                    line,
                    event: None,
                    refused: Some(receipt),
                })
            }
            Err(NoEvent::Skipped(reason)) => {
                *self.summary.skipped.entry(reason).or_default() += 1;
                None
            }
        }
    }

    fn push(
        &mut self,
        Item {
            line,
            event,
            refused,
        }: Item,
    ) -> bool {
        self.bytes += event.as_ref().map_or(0, Message::encoded_len);
        self.events.extend(event);
        self.slots.push(Slot { line, refused });
        if self.slots.len() >= BATCH_EVENTS || self.bytes >= BATCH_BYTES {
            self.flush();
        }
        self.is_open
    }

    fn flush(&mut self) {
        if !self.slots.is_empty() {
            let request = v1::IngestRequest {
                events: std::mem::take(&mut self.events),
            };
            self.is_open = self
                .courier
                .blocking_send(Batch {
                    request,
                    slots: std::mem::take(&mut self.slots),
                })
                .is_ok();
            self.bytes = 0;
        }
    }
}
