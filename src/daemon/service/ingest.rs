//! `Ingest`: events in, receipts out.

use tokio::sync::mpsc;
use tonic::Streaming;

use super::{Outlet, Service};
use crate::daemon::access::Caller;
use crate::daemon::call_error::CallError;
use crate::daemon::shared::Shared;
use crate::daemon::writer_queue::PendingReply;
use crate::limits;
use crate::state::{Command, Event, Outcome, Reply};
use crate::text::shorten;
use crate::wire::v1::{self, IngestRequest, IngestResponse};
use crate::wire::{self, Numbered};

/// How many requests of one stream may be on their way to the disk.
const IN_FLIGHT: usize = 8;

/// A request whose valid events are with the writer.
struct Submitted {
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
    while let Ok(place) = in_flight.reserve().await {
        let request = tokio::select! {
            biased;
            () = shared.stopped() => return Err(CallError::Stopping),
            request = requests.message() => request.map_err(CallError::receiving)?,
        };
        let Some(IngestRequest { events }) = request else {
            break;
        };
        caller.confirm()?;
        let (valid, receipts) = check_events(events);
        let reply = shared
            .writer
            .submit(&caller.name, Command::Ingest(valid))
            .await;
        place.send(Submitted { receipts, reply });
    }
    Ok(())
}

/// The edge at which events get their types. Gives the valid ones, and a receipt for each of all.
fn check_events(events: Vec<v1::Event>) -> (Vec<Event>, Vec<v1::Receipt>) {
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
    while let Some(Submitted {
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
        }
        if !outlet.send(IngestResponse { receipts }).await {
            break;
        }
    }
    Ok(())
}
