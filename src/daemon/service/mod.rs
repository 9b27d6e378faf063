//! `reachd.v1.ReachdService`, and the pages.
//!
//! `rpc.rs` hands each call to a function of the same name, in the file for its topic. This file has what they share.

mod alerts;
mod backup;
mod entries;
mod history;
mod ingest;
mod invariants;
mod pages;
mod query;
mod report;
mod resend;
mod rpc;
mod status;
mod subject;
mod suggest_fix;
mod sync;
mod timeline;
mod verdict_source;
mod verdicts;
mod waivers;
mod what_if;

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

pub use pages::{error_page, routes as pages};

use super::call_error::{BadRequest, CallError};
use super::shared::Shared;
use super::shares::Place;
use crate::limits;
use crate::monitor::Monitor;
use crate::reach::Budget;
use crate::state::UserId;
use crate::store::Past;
use crate::wire::MESSAGE_BYTES;

/// For a question whose caller names no time.
const DEFAULT_QUERY_TIME: Duration = Duration::from_secs(10);

type ResponseStream<T> = ReceiverStream<Result<T, Status>>;

/// Our end of a stream of responses.
struct Outlet<T>(tokio::sync::mpsc::Sender<Result<T, Status>>);

impl<T> Outlet<T> {
    /// Waits until the client has taken the response before. False if the client has gone.
    async fn send(&self, response: T) -> bool {
        self.0.send(Ok(response)).await.is_ok()
    }

    /// The same, from a thread that may block.
    fn blocking_send(&self, response: T) -> bool {
        self.0.blocking_send(Ok(response)).is_ok()
    }

    /// Sends a long text in pieces.
    async fn send_text(&self, text: &str, response: impl Fn(String) -> T) {
        for piece in crate::text::pieces(text, MESSAGE_BYTES) {
            if !self.send(response(piece.into())).await {
                return;
            }
        }
    }

    fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// Returns once the client has gone.
    async fn closed(&self) {
        self.0.closed().await;
    }
}

/// Keeps the budgets of a call alive. It is dropped with the call, and so when the client goes away.
struct CallGuard {
    _alive: Arc<()>,
}

#[derive(Clone)]
pub struct Service {
    shared: Arc<Shared>,
    /// Pages of verdicts take turns, or their callers could use up the threads that may block.
    verdict_turns: Arc<Semaphore>,
    caches: Arc<Caches>,
    /// The place of the call that this copy works for. Each task and thread of the call has a copy.
    _place: Option<Arc<Place>>,
}

/// What one page of verdicts leaves for the next.
#[derive(Default)]
struct Caches {
    /// All users by name. A record keeps its name for good, so it is good while their number stays.
    order: Mutex<Arc<[UserId]>>,
    /// The point in the past that was last asked about, and when that was.
    past: Mutex<Option<(Instant, Arc<Past>)>>,
}

impl Service {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            verdict_turns: Semaphore::new(limits::QUERIES).into(),
            caches: Arc::default(),
            _place: None,
        }
    }

    /// A copy whose work keeps the request's place, even when it goes on after the client has left.
    fn working_for(&self, request: &http::Extensions) -> Self {
        Self {
            _place: request.get().cloned(),
            ..self.clone()
        }
    }

    /// Gives a maker of budgets that also end when the daemon stops, or the guard is dropped.
    fn budgets(&self) -> (CallGuard, impl Fn(Duration) -> Budget + Send + Sync + use<>) {
        let alive = Arc::new(());
        let call = Arc::downgrade(&alive);
        let shared = self.shared.clone();
        let within = move |time| {
            let call = call.clone();
            let watched = shared.clone();
            let is_abandoned = move || call.strong_count() == 0 || watched.is_stopping();
            shared.budget(time).until(is_abandoned)
        };
        (CallGuard { _alive: alive }, within)
    }

    /// Runs work that blocks away from the threads that serve calls.
    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, CallError> + Send + 'static,
    ) -> Result<T, CallError> {
        let service = self.clone();
        let task = tokio::task::spawn_blocking(move || work(&service));
        task.await.map_err(|_| CallError::Internal)?
    }

    /// Reads the monitor, once it has caught up.
    async fn inspect<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Monitor) -> Result<T, CallError> + Send + 'static,
    ) -> Result<T, CallError> {
        self.shared.caught_up().await?;
        self.blocking(|service| read(&service.shared.monitor.read()))
            .await
    }

    /// A stream that `fill` feeds. It holds one response at a time, so a reader that stalls costs next to nothing.
    fn stream<T, F>(self, fill: impl FnOnce(Self, Outlet<T>) -> F) -> ResponseStream<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<(), CallError>> + Send + 'static,
    {
        let (sender, responses) = tokio::sync::mpsc::channel(1);
        let filling = fill(self, Outlet(sender.clone()));
        tokio::spawn(async move {
            if let Err(error) = filling.await {
                let _ = sender.send(Err(error.into())).await;
            }
        });
        responses.into()
    }
}

/// The time that a request asks for, where 0 stands for the default.
fn query_time(seconds: f64, default: Duration) -> Result<Duration, BadRequest> {
    if seconds == 0.0 {
        Ok(default)
    } else if (0.0..=limits::QUERY_SECONDS).contains(&seconds) {
        Ok(Duration::from_secs_f64(seconds))
    } else {
        Err(BadRequest::Timeout)
    }
}
