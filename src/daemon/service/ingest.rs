//! `Ingest`: events in, receipts out.

use tokio::sync::mpsc;
use tonic::Streaming;

use super::{Outlet, Service};
use crate::daemon::access::Caller;
use crate::daemon::call_error::CallError;
use crate::daemon::shared::Shared;
use crate::daemon::writer_queue::PendingReply;
use crate::limits;
use crate::state::{Command, Event, InvalidEvent, Outcome, Reply};
use crate::text::shorten;
use crate::wire::v1::{self, IngestRequest, IngestResponse};
use crate::wire::{self, Numbered};

/// A large request goes to the writer in slices of this many events, so that other feeds get their turns in between.
const SLICE_EVENTS: usize = 2048;
/// How many slices of one stream may be on their way to the disk.
const IN_FLIGHT: usize = 8;

/// A slice whose valid events are with the writer.
struct Submitted {
    ends_request: bool,
    /// One for each event. Those of the valid events are `unspecified` until the reply comes.
    receipts: Vec<v1::Receipt>,
    reply: PendingReply,
}

pub async fn ingest(
    service: Service,
    caller: Caller,
    requests: Streaming<IngestRequest>,
    outlet: Outlet<IngestResponse>,
) -> Result<(), CallError> {
    let shared = &service.shared;
    let (sender, receiver) = mpsc::channel(IN_FLIGHT);
    // What was accepted gets its receipts before the stream ends, so a failure to accept more must wait for them.
    let accepting = async { Ok(accept(shared, &caller, requests, sender).await) };
    let (accepted, ()) = tokio::try_join!(accepting, acknowledge(shared, receiver, &outlet))?;
    accepted
}

async fn accept(
    shared: &Shared,
    caller: &Caller,
    mut requests: Streaming<IngestRequest>,
    in_flight: mpsc::Sender<Submitted>,
) -> Result<(), CallError> {
    loop {
        let request = tokio::select! {
            biased;
            () = shared.stopped() => return Err(CallError::Stopping),
            error = caller.revoked() => return Err(error),
            () = in_flight.closed() => return Ok(()),
            request = requests.message() => request.map_err(CallError::receiving)?,
        };
        let Some(IngestRequest { events }) = request else {
            return Ok(());
        };
        submit(shared, caller, events, &in_flight).await?;
    }
}

/// Once a request is begun all of it is submitted, since its receipts can only be sent together.
async fn submit(
    shared: &Shared,
    caller: &Caller,
    events: Vec<v1::Event>,
    in_flight: &mpsc::Sender<Submitted>,
) -> Result<(), CallError> {
    let mut events = events.into_iter();
    let mut is_begun = false;
    while let Ok(place) = in_flight.reserve().await {
        if !is_begun {
            caller.confirm()?;
            is_begun = true;
        }
        let (valid, receipts) = check_events(events.by_ref().take(SLICE_EVENTS));
        let command = Command::Ingest(valid);
        let reply = shared.writer.submit(&caller.name, command).await;
        let ends_request = events.len() == 0;
        place.send(Submitted {
            ends_request,
            receipts,
            reply,
        });
        if ends_request {
            break;
        }
    }
    Ok(())
}

/// The edge at which events get their types. Gives the valid ones, and a receipt for each of all.
fn check_events(
    events: impl ExactSizeIterator<Item = v1::Event>,
) -> (Vec<Event>, Vec<v1::Receipt>) {
    let mut valid = Vec::with_capacity(events.len());
    let mut receipts = Vec::with_capacity(events.len());
    for event in events {
        let mut receipt = v1::Receipt {
            // An id past the limit would make a receipt too large for the client to take.
            id: shorten(&event.id, limits::NAME_BYTES).into(),
            ..v1::Receipt::default()
        };
        match wire::prepared(event) {
            Ok(event) => valid.push(event),
            Err(error) => {
                receipt.outcome = Outcome::Invalid.number();
                receipt.error = error.to_string();
            }
        }
        receipts.push(receipt);
    }
    (valid, receipts)
}

async fn acknowledge(
    shared: &Shared,
    mut in_flight: mpsc::Receiver<Submitted>,
    outlet: &Outlet<IngestResponse>,
) -> Result<(), CallError> {
    let mut response = IngestResponse::default();
    while let Some(Submitted {
        ends_request,
        mut receipts,
        reply,
    }) = in_flight.recv().await
    {
        let Reply::Ingested(judged) = reply.wait().await? else {
            return Err(CallError::Internal);
        };
        let invalid = std::iter::repeat_n(Outcome::Invalid, receipts.len() - judged.len());
        shared.metrics.count_events(invalid);
        let open = receipts
            .iter_mut()
            .filter(|receipt| receipt.error.is_empty());
        for (receipt, judged) in open.zip(judged) {
            receipt.seq = judged.seq;
            receipt.outcome = judged.outcome.number();
            if judged.outcome == Outcome::Invalid {
                receipt.error = InvalidEvent::TooWide.to_string();
            }
        }
        response.receipts.append(&mut receipts);
        if ends_request && !outlet.send(std::mem::take(&mut response)).await {
            break;
        }
    }
    Ok(())
}
