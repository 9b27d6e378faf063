//! Batches go to the daemon, and stay at hand until their receipts come.
//!
//! The daemon answers each request with one response, in order. So the oldest unanswered batch is always the one that
//! the next response is for.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Status};

use super::batches::{EventBatch, RecordSlot};
use super::follow::StopSignal;
use super::receipts::{LineReceipt, ReceiptPrinter};
use crate::backoff::Backoff;
use crate::cli::client::{Client, Remote};
use crate::cli::error::{CliError, ProtocolError, is_from_transport};
use crate::cli::output;
use crate::wire::v1;

/// More batches than the daemon takes at once, so that it never waits for us.
const MAX_IN_FLIGHT: usize = 16;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// The sending side of an `Ingest` call. A send fails only when the call has, and the responses then say why.
type Requests = mpsc::UnboundedSender<v1::IngestRequest>;

/// Sends the reader's batches, and pairs each receipt with its record.
pub struct IngestSender {
    batches: mpsc::Receiver<EventBatch>,
    unanswered: VecDeque<EventBatch>,
    /// Whether events are kept, to be sent again.
    keeps_events: bool,
    /// Whether a daemon ever took the call. Until then a failure is more likely a wrong flag than a restart.
    was_accepted: bool,
    backoff: Backoff,
}

impl IngestSender {
    pub fn new(batches: mpsc::Receiver<EventBatch>) -> Self {
        Self {
            batches,
            unanswered: VecDeque::new(),
            keeps_events: false,
            was_accepted: false,
            backoff: Backoff::new(FIRST_PAUSE, LONGEST_PAUSE),
        }
    }

    /// Makes one call, and returns once the input has ended and all of it has receipts.
    pub async fn deliver(
        &mut self,
        mut client: Client,
        printer: &mut ReceiptPrinter<'_>,
    ) -> Result<(), CliError> {
        let (requests, to_send) = mpsc::unbounded_channel();
        for batch in &self.unanswered {
            let _ = requests.send(batch.request.clone());
        }
        let call = client.ingest(UnboundedReceiverStream::new(to_send)).await?;
        let mut responses = call.into_inner();
        if self.was_accepted {
            output::note("the daemon is back");
        }
        self.was_accepted = true;

        // Dropped at the end of the input, which tells the daemon that no more will come.
        let mut requests = Some(requests);
        loop {
            let may_send = requests.is_some() && self.unanswered.len() < MAX_IN_FLIGHT;
            tokio::select! {
                batch = self.batches.recv(), if may_send => match (batch, &requests) {
                    (Some(batch), Some(requests)) => self.send(batch, requests),
                    _ => requests = None,
                },
                response = responses.message() => match response? {
                    Some(response) => {
                        self.backoff.reset();
                        printer.print(self.pair_with_lines(response.receipts)?)?;
                    }
                    None if requests.is_none() && self.unanswered.is_empty() => return Ok(()),
                    None => return Err(Status::unavailable("it ended the stream early").into()),
                },
            }
        }
    }

    fn send(&mut self, mut batch: EventBatch, requests: &Requests) {
        let request = if self.keeps_events {
            batch.request.clone()
        } else {
            std::mem::take(&mut batch.request)
        };
        let _ = requests.send(request);
        self.unanswered.push_back(batch);
    }

    /// Answers the oldest batch: each of its records gets its own refusal, or else the daemon's next receipt.
    fn pair_with_lines(
        &mut self,
        receipts: Vec<v1::Receipt>,
    ) -> Result<Vec<LineReceipt>, ProtocolError> {
        let Some(batch) = self.unanswered.pop_front() else {
            return Err(ProtocolError::TooManyReceipts);
        };
        let mut receipts = receipts.into_iter();
        let mut paired = Vec::with_capacity(batch.slots.len());
        for RecordSlot { line, refusal } in batch.slots {
            let Some(receipt) = refusal.or_else(|| receipts.next()) else {
                return Err(ProtocolError::TooFewReceipts);
            };
            paired.push(LineReceipt { line, receipt });
        }
        Ok(paired)
    }

    /// As `deliver`, but it connects again when the daemon goes away, and first sends what has no receipt.
    pub async fn deliver_through_restarts(
        &mut self,
        mut client: Client,
        remote: &Remote,
        stop: &StopSignal,
        printer: &mut ReceiptPrinter<'_>,
    ) -> Result<(), CliError> {
        self.keeps_events = true;
        loop {
            match self.deliver(client, printer).await {
                Err(error) if self.was_accepted && is_transient(&error) => {
                    output::warn(&format!("{error}; trying again until it is back"));
                }
                result => return result,
            }
            match self.reconnect(remote, stop).await {
                Some(connected) => client = connected,
                None => return self.give_up().await,
            }
        }
    }

    /// Tries until the daemon is back, or the signal comes.
    async fn reconnect(&mut self, remote: &Remote, stop: &StopSignal) -> Option<Client> {
        loop {
            let pause = self.backoff.next_pause();
            if tokio::time::timeout(pause, stop.raised()).await.is_ok() {
                return None;
            }
            if let Ok(client) = remote.connect().await {
                return Some(client);
            }
        }
    }

    /// Stopping is a failure only if some record was read and has no receipt.
    async fn give_up(&mut self) -> Result<(), CliError> {
        if self.unanswered.is_empty() && self.batches.recv().await.is_none() {
            return Ok(());
        }
        Err(CliError::StoppedWithoutReceipts)
    }
}

/// Whether the same call may work later.
fn is_transient(error: &CliError) -> bool {
    let CliError::Call(status) = error else {
        return false;
    };
    is_from_transport(status)
        || matches!(status.code(), Code::Unavailable | Code::ResourceExhausted)
}
