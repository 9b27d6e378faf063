//! Counts the events and changes of a request before it is decoded.
//!
//! An empty one takes two bytes on the wire and over 150 in memory, so the limit on a request's size is not enough.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use axum::extract::Request;
use bytes::{Bytes, BytesMut};
use http_body::Frame;
use prost::Message;
use tonic::Status;

use super::call_error::{BadRequest, CallError, OutOfRange};
use crate::limits;

/// Before each message of a gRPC stream: a flag, and its length.
const PREFIX_BYTES: usize = 5;

/// Reads an `IngestRequest` or a `WhatIfRequest` for its events, or an `Event` for its changes, and keeps only their
/// number.
#[derive(Message)]
struct Items {
    #[prost(message, repeated, tag = "1")]
    items: Vec<()>,
}

/// Reads such a request as if it had one event. Protocol Buffers then merges all of them, and so joins their changes.
#[derive(Message)]
struct MergedEvents {
    #[prost(message, optional, tag = "1")]
    event: Option<Items>,
}

#[derive(Default)]
struct Tally {
    events: Items,
    changes: MergedEvents,
}

impl Tally {
    /// A malformed message is counted as far as its decoder will get, and that one reports it.
    fn add(&mut self, message: &[u8]) {
        let _ = self.events.merge(message);
        let _ = self.changes.merge(message);
    }

    fn exceeds(&self, most_events: usize) -> bool {
        let changes = self.changes.event.as_ref();
        self.events.items.len() > most_events
            || changes.is_some_and(|changes| changes.items.len() > limits::REQUEST_ITEMS)
    }
}

enum Limit {
    Ingest,
    /// The requests of one call are kept together, and so count together.
    WhatIf(Tally),
}

impl Limit {
    fn check(&mut self, message: &[u8]) -> Result<(), CallError> {
        match self {
            // Too short to hold so many, as nearly all requests are.
            Self::Ingest if message.len() <= 2 * limits::REQUEST_ITEMS => {}
            Self::Ingest => {
                let mut tally = Tally::default();
                tally.add(message);
                if tally.exceeds(limits::REQUEST_ITEMS) {
                    return Err(OutOfRange::RequestItems.into());
                }
            }
            Self::WhatIf(tally) => {
                tally.add(message);
                if tally.exceeds(limits::WHATIF_EVENTS) {
                    return Err(BadRequest::ProposalTooLarge.into());
                }
            }
        }
        Ok(())
    }
}

/// Makes the stream of a call that takes events fail at a message that has too many.
pub fn apply(request: Request) -> Request {
    let limit = match request.uri().path() {
        "/reachd.v1.ReachdService/Ingest" => Limit::Ingest,
        "/reachd.v1.ReachdService/WhatIf" => Limit::WhatIf(Tally::default()),
        _ => return request,
    };
    request.map(|body| {
        Body::new(CountedMessages {
            body,
            limit,
            held: BytesMut::new(),
        })
    })
}

struct CountedMessages {
    body: Body,
    limit: Limit,
    /// Received, and not passed on yet.
    held: BytesMut,
}

impl CountedMessages {
    /// The next message with its prefix, once all of it has come.
    fn next_message(&mut self) -> Result<Option<Bytes>, CallError> {
        let Some(&[_, length @ ..]) = self.held.first_chunk::<PREFIX_BYTES>() else {
            return Ok(None);
        };
        let length = u32::from_be_bytes(length) as usize;
        if length > limits::REQUEST_BYTES {
            return Err(OutOfRange::RequestSize.into());
        }
        if self.held.len() < PREFIX_BYTES + length {
            return Ok(None);
        }
        let message = self.held.split_to(PREFIX_BYTES + length).freeze();
        self.limit.check(&message[PREFIX_BYTES..])?;
        Ok(Some(message))
    }
}

impl http_body::Body for CountedMessages {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        loop {
            let message = self.next_message().map_err(Status::from);
            if let Some(message) = message.map_err(axum::Error::new)? {
                return Poll::Ready(Some(Ok(Frame::data(message))));
            }
            let Some(frame) = ready!(Pin::new(&mut self.body).poll_frame(context)) else {
                // The decoder reports a message that was cut off.
                let rest = self.held.split().freeze();
                return Poll::Ready((!rest.is_empty()).then(|| Ok(Frame::data(rest))));
            };
            // A gRPC request has no trailers.
            if let Some(data) = frame?.data_ref() {
                self.held.extend_from_slice(data);
            }
        }
    }
}
