//! Records become batches of events.
//!
//! A batch has a slot for each record, in the order of the input. The slots without a receipt of their own are, in the
//! same order, the events of its request. That is how a receipt finds its line.

use prost::Message;
use tokio::sync::mpsc;

use crate::limits;
use crate::state::Outcome;
use crate::wire::{Numbered, v1};

const BATCH_RECORDS: usize = 1024;
const BATCH_BYTES: usize = 1 << 20;
/// Leaves room in a request for the batch that the event joins.
const MAX_EVENT_BYTES: usize = limits::REQUEST_BYTES - 2 * BATCH_BYTES;

/// A record of the input: an event to send, or the receipt that refuses it. It is a message so that it can be spooled.
#[derive(Message)]
pub struct InputRecord {
    #[prost(uint64, tag = "1")]
    line: u64,
    #[prost(message, optional, tag = "2")]
    event: Option<v1::Event>,
    #[prost(message, optional, tag = "3")]
    refusal: Option<v1::Receipt>,
}

impl InputRecord {
    /// An event that is too large is refused here. The daemon would refuse the whole request, and end the stream.
    pub fn of_event(line: u64, event: v1::Event) -> Self {
        if event.encoded_len() > MAX_EVENT_BYTES {
            let limit = MAX_EVENT_BYTES >> 20;
            let reason =
                format!("the change is larger than the limit of {limit} MiB; use `reachd sync`");
            return Self::invalid(line, event.id, reason);
        }
        Self {
            line,
            event: Some(event),
            refusal: None,
        }
    }

    /// A record that is too broken to send.
    pub fn invalid(line: u64, id: String, reason: String) -> Self {
        let receipt = v1::Receipt {
            id,
            seq: 0,
            outcome: Outcome::Invalid.number(),
            error: reason,
        };
        Self {
            line,
            event: None,
            refusal: Some(receipt),
        }
    }
}

/// A record's place in a batch.
pub struct RecordSlot {
    pub line: u64,
    /// Its receipt, if it was too broken to send.
    pub refusal: Option<v1::Receipt>,
}

/// One request, and the records that it stands for.
#[derive(Default)]
pub struct EventBatch {
    pub request: v1::IngestRequest,
    pub slots: Vec<RecordSlot>,
}

/// Collects records, and passes each full batch to the sender.
pub struct Batcher {
    to_sender: mpsc::Sender<EventBatch>,
    batch: EventBatch,
    batch_bytes: usize,
    is_open: bool,
}

impl Batcher {
    pub fn new(to_sender: mpsc::Sender<EventBatch>) -> Self {
        Self {
            to_sender,
            batch: EventBatch::default(),
            batch_bytes: 0,
            is_open: true,
        }
    }

    /// Whether the sender took the last batch.
    pub fn is_open(&self) -> bool {
        self.is_open
    }

    /// Adds a record, and tells whether the sender still takes more.
    pub fn push(&mut self, record: InputRecord) -> bool {
        if let Some(event) = record.event {
            self.batch_bytes += event.encoded_len();
            self.batch.request.events.push(event);
        }
        self.batch.slots.push(RecordSlot {
            line: record.line,
            refusal: record.refusal,
        });
        if self.batch.slots.len() >= BATCH_RECORDS || self.batch_bytes >= BATCH_BYTES {
            self.flush();
        }
        self.is_open
    }

    /// Passes on what there is. It blocks while the sender is behind.
    pub fn flush(&mut self) {
        if self.batch.slots.is_empty() {
            return;
        }
        let batch = std::mem::take(&mut self.batch);
        self.batch_bytes = 0;
        debug_assert_eq!(
            batch.request.events.len(),
            batch
                .slots
                .iter()
                .filter(|slot| slot.refusal.is_none())
                .count()
        );
        self.is_open = self.to_sender.blocking_send(batch).is_ok();
    }
}
