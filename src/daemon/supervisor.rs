//! Sees each call through, from its request to the last byte of its response.
//!
//! Invariant: a call holds a place in its pool while it is open, and it ends when its client stalls or loses the
//! permission, whatever its handler is doing. Ending it drops the handler and the response, as a client's hang-up does.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use http::header::CONTENT_LENGTH;
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tokio::sync::mpsc::{self, error::SendError};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use super::access::{Caller, is_grpc};
use super::call_error::CallError;
use super::connection::{Connection, OpenCall};
use super::event_limit;
use super::service::error_page;
use super::shares::{Place, Pool, Shares};
use super::stall::StallClock;
use crate::wire::MESSAGE_BYTES;

/// A response goes out in pieces of this size. So a slow reader is told from one that has stopped, and little is left
/// in the connection's buffers when a call is ended.
const PIECE_BYTES: usize = 32 << 10;

/// A gRPC client hears why its call was ended only after a whole message. So one is finished, if this much is enough.
const FINISHED_BYTES: usize = 2 * MESSAGE_BYTES;
/// The rest of a message, and the status.
const ENDING_PIECES: usize = 2;

type Piece = Result<Frame<Bytes>, axum::Error>;

#[derive(Clone)]
pub struct Supervisor {
    pub shares: Shares,
    pub stall_time: Duration,
}

struct Call {
    is_grpc: bool,
    /// The caller, if it is for us to end the call when they lose their permission.
    revocable: Option<Caller>,
    clock: Arc<StallClock>,
    stall_time: Duration,
    on_connection: OpenCall,
    place: Option<Arc<Place>>,
}

/// Follows `guard`. The request goes on with its [`Place`], for work that may outlast the call.
pub async fn supervise(
    State(supervisor): State<Supervisor>,
    mut request: Request,
    next: Next,
) -> Response {
    let is_grpc = is_grpc(&request);
    let refuse = |error: CallError| {
        if is_grpc {
            Status::from(error).into_http()
        } else {
            error_page(&error)
        }
    };
    let call = match supervisor.open(&request) {
        Ok(call) => call,
        Err(error) => return refuse(error),
    };
    if let Some(place) = &call.place {
        request.extensions_mut().insert(place.clone());
    }
    if !may_pause(request.uri().path()) {
        request = request.map(|body| call.clock.clone().time_upload(body));
    }
    let response = tokio::select! {
        response = next.run(event_limit::apply(request)) => response,
        error = call.must_end() => return refuse(error),
    };
    call.relay(response)
}

/// Whether the call is a conversation, whose client may have nothing to say for as long as it likes.
fn may_pause(path: &str) -> bool {
    path.ends_with("/Ingest") || path.ends_with("/ServerReflectionInfo")
}

impl Supervisor {
    fn open(&self, request: &Request) -> Result<Call, CallError> {
        let connection = request.extensions().get::<Arc<Connection>>();
        let connection = connection.ok_or(CallError::Internal)?;
        let caller = request.extensions().get::<Caller>();
        let pool = Pool::of(request.uri().path(), caller.map(|caller| caller.needed));
        let name = caller.map_or("", |caller| &caller.name);
        let clock = Arc::new(StallClock::default());
        let place = match pool {
            Some(pool) => Some(Arc::new(self.shares.take(pool, name, clock.clone())?)),
            None => None,
        };
        Ok(Call {
            is_grpc: is_grpc(request),
            // A feed ends by itself, after the receipts of what it had accepted.
            revocable: caller.filter(|_| pool != Some(Pool::Feeds)).cloned(),
            clock,
            stall_time: self.stall_time,
            on_connection: OpenCall::new(connection.clone(), caller.is_some()),
            place,
        })
    }
}

impl Call {
    /// Returns with the reason once the call may not go on.
    async fn must_end(&self) -> CallError {
        let revoked = async {
            match &self.revocable {
                Some(caller) => caller.revoked().await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            error = revoked => error,
            () = self.clock.runs_out(self.stall_time) => CallError::Stalled,
        }
    }

    /// HTTP does not ask a body for more while its reader is stalled, so a task of its own must hold it to end it.
    fn relay(self, response: Response) -> Response {
        let (mut parts, body) = response.into_parts();
        let length = body.size_hint().exact();
        if body.is_end_stream() || length.is_some_and(|bytes| bytes <= PIECE_BYTES as u64) {
            return Response::from_parts(parts, body);
        }
        if let Some(bytes) = length {
            parts.headers.insert(CONTENT_LENGTH, bytes.into());
        }
        let (sender, pieces) = mpsc::channel(1 + ENDING_PIECES);
        tokio::spawn(self.pass_on(body, sender));
        let body = StreamBody::new(ReceiverStream::new(pieces));
        Response::from_parts(parts, Body::new(body))
    }

    async fn pass_on(self, body: Body, sender: mpsc::Sender<Piece>) {
        let Ok(room_for_the_ending) = sender.reserve_many(ENDING_PIECES).await else {
            return;
        };
        let mut unsent = Bytes::new();
        let error = tokio::select! {
            _ = self.copy(body, &mut unsent, &sender) => return,
            () = sender.closed() => return,
            error = self.must_end() => error,
        };
        if matches!(error, CallError::Stalled) {
            // The stream stays until its end is read, so the client must not pile up more of them.
            self.on_connection.retire_connection();
        }
        for (room, piece) in room_for_the_ending.zip(self.ending(&unsent, error)) {
            room.send(piece);
        }
    }

    /// Keeps in `unsent` what is left of a frame that is begun. It fails if the client has gone.
    async fn copy(
        &self,
        mut body: Body,
        unsent: &mut Bytes,
        sender: &mpsc::Sender<Piece>,
    ) -> Result<(), SendError<()>> {
        while let Some(frame) = body.frame().await {
            let room = self.clock.time_delivery(sender.reserve()).await?;
            match frame.as_ref().ok().and_then(Frame::data_ref) {
                Some(data) if data.len() > PIECE_BYTES => {
                    *unsent = data.clone();
                    room.send(next_piece(unsent));
                }
                _ => room.send(frame),
            }
            while !unsent.is_empty() {
                let room = self.clock.time_delivery(sender.reserve()).await?;
                room.send(next_piece(unsent));
            }
        }
        Ok(())
    }

    /// gRPC has a status at the end of each call. Plain HTTP can only break off.
    fn ending(&self, unsent: &[u8], error: CallError) -> Vec<Piece> {
        if !self.is_grpc || unsent.len() > FINISHED_BYTES {
            return vec![Err(axum::Error::new(error))];
        }
        let mut trailers = http::HeaderMap::new();
        let added = Status::from(error).add_header(&mut trailers);
        let status = added.map(|()| Frame::trailers(trailers));
        vec![
            Ok(Frame::data(Bytes::copy_from_slice(unsent))),
            status.map_err(axum::Error::new),
        ]
    }
}

/// A copy, since a slice would keep all of a large response in memory.
fn next_piece(unsent: &mut Bytes) -> Piece {
    let piece = unsent.split_to(PIECE_BYTES.min(unsent.len()));
    if unsent.is_empty() {
        *unsent = Bytes::new();
    }
    Ok(Frame::data(Bytes::copy_from_slice(&piece)))
}
