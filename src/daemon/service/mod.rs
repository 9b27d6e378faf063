//! `reachd.v1.ReachdService`. This file only hands each call to the module that answers it.

mod audit;
mod fix;
mod invariants;
mod pages;
mod report;
mod streams;
mod subject;
mod sync;
mod timeline;
mod verdicts;
mod whatif;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

pub use pages::{PAGES, routes as pages};
pub use subject::find_user;

use super::Shared;
use super::access::Caller;
use super::errors::Error;
use crate::limits;
use crate::monitor::Monitor;
use crate::reach::Budget;
use crate::wire::v1::reachd_service_server::ReachdService;
use crate::wire::v1::*;

/// Well below the 4 MiB that clients accept by default.
const RESPONSE_BYTES: usize = 512 << 10;

type Reply<T> = Result<Response<T>, Status>;
type Stream<T> = ReceiverStream<Result<T, Status>>;
type Outlet<T> = tokio::sync::mpsc::Sender<Result<T, Status>>;

#[derive(Clone)]
pub struct Service {
    shared: Arc<Shared>,
    streams: Arc<Semaphore>,
    queries: Arc<Semaphore>,
    caches: Arc<verdicts::Caches>,
}

impl Service {
    pub fn new(shared: Arc<Shared>) -> Self {
        let (streams, queries) = (
            Semaphore::new(limits::STREAMS).into(),
            Semaphore::new(limits::QUERIES).into(),
        );
        Self {
            shared,
            streams,
            queries,
            caches: Arc::default(),
        }
    }

    fn stream_permit(&self) -> Result<OwnedSemaphorePermit, Error> {
        self.streams
            .clone()
            .try_acquire_owned()
            .map_err(|_| Error::TooMany {
                what: "streams",
                limit: limits::STREAMS,
            })
    }

    /// For a call that may run the solver, copy the state or read the whole log.
    fn query_permit(&self) -> Result<OwnedSemaphorePermit, Error> {
        self.queries
            .clone()
            .try_acquire_owned()
            .map_err(|_| Error::TooMany {
                what: "queries",
                limit: limits::QUERIES,
            })
    }

    /// Makes budgets that also end when the daemon stops, or the first of these two is dropped with its call.
    fn budgets(&self) -> (Arc<()>, impl Fn(Duration) -> Budget + Send + Sync + use<>) {
        let (call, shared) = (Arc::new(()), self.shared.clone());
        let waiting = Arc::downgrade(&call);
        let within = move |time| {
            let (waiting, shared) = (waiting.clone(), shared.clone());
            let budget = crate::clock::budget(time, shared.config.solver.memory_mib);
            budget.until(move || waiting.strong_count() == 0 || shared.is_stopping())
        };
        (call, within)
    }

    /// Runs work that blocks away from the threads that serve calls.
    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let service = self.clone();
        tokio::task::spawn_blocking(move || work(&service))
            .await
            .map_err(|_| Error::Failed("an internal fault".into()))?
    }

    /// Reads the monitor, once it has caught up.
    async fn inspect<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Monitor) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.shared.caught_up().await?;
        self.blocking(|service| read(&service.shared.monitor.read()))
            .await
    }

    /// A stream that `fill` feeds. It holds one response at a time, so a reader that stalls costs next to nothing.
    fn stream<T: Send + 'static, F: Future<Output = Result<(), Error>> + Send + 'static>(
        &self,
        permit: OwnedSemaphorePermit,
        fill: impl FnOnce(Self, Outlet<T>) -> F,
    ) -> Reply<Stream<T>> {
        let (outlet, responses) = tokio::sync::mpsc::channel(1);
        let filling = fill(self.clone(), outlet.clone());
        tokio::spawn(async move {
            tokio::select! {
                Err(error) = filling => drop(outlet.send(Err(error.into())).await),
                else => {}
            }
            drop(permit);
        });
        Ok(Response::new(responses.into()))
    }
}

fn query_time(seconds: f64) -> Result<Duration, Error> {
    match seconds {
        0.0 => Ok(Duration::from_secs(10)),
        _ if (0.0..=limits::QUERY_SECONDS).contains(&seconds) => {
            Ok(Duration::from_secs_f64(seconds))
        }
        _ => Err(Error::BadRequest(format!(
            "the timeout must be within the limit of {} s",
            limits::QUERY_SECONDS
        ))),
    }
}

fn reply<T>(result: Result<T, Error>) -> Reply<T> {
    Ok(Response::new(result?))
}

#[tonic::async_trait]
impl ReachdService for Service {
    type IngestStream = Stream<IngestResponse>;
    type QueryStream = Stream<QueryResponse>;
    type SuggestFixStream = Stream<SuggestFixResponse>;
    type GetReportStream = Stream<GetReportResponse>;
    type WatchAlertsStream = Stream<WatchAlertsResponse>;
    type GetStateStream = Stream<GetStateResponse>;
    type ListEntriesStream = Stream<ListEntriesResponse>;
    type ExportStream = Stream<ExportResponse>;

    async fn ingest(
        &self,
        request: Request<Streaming<IngestRequest>>,
    ) -> Reply<Self::IngestStream> {
        let caller = Caller::of(&request)?;
        self.stream(self.stream_permit()?, |this, outlet| {
            this.take_events(caller, request.into_inner(), outlet)
        })
    }

    async fn register_invariant(
        &self,
        request: Request<RegisterInvariantRequest>,
    ) -> Reply<RegisterInvariantResponse> {
        reply(
            self.register(Caller::of(&request)?, request.into_inner())
                .await,
        )
    }

    async fn list_invariants(
        &self,
        _: Request<ListInvariantsRequest>,
    ) -> Reply<ListInvariantsResponse> {
        reply(Ok(ListInvariantsResponse {
            invariants: invariants::describe_all(&self.shared.caught_up().await?),
        }))
    }

    async fn remove_invariant(
        &self,
        request: Request<RemoveInvariantRequest>,
    ) -> Reply<RemoveInvariantResponse> {
        let (caller, name) = (
            Caller::of(&request)?,
            crate::text::nfc(&request.get_ref().name).into_owned(),
        );
        let seq = self
            .shared
            .writer
            .run(move |writer| writer.enact(&caller.name, crate::state::Body::Unregister { name }))
            .await?;
        reply(Ok(RemoveInvariantResponse { seq }))
    }

    async fn query(&self, request: Request<QueryRequest>) -> Reply<Self::QueryStream> {
        self.stream(self.query_permit()?, |this, outlet| {
            this.answer(request.into_inner(), outlet)
        })
    }

    async fn what_if(&self, request: Request<Streaming<WhatIfRequest>>) -> Reply<WhatIfResponse> {
        reply(
            self.foretell(Caller::of(&request)?, request.into_inner())
                .await,
        )
    }

    async fn suggest_fix(
        &self,
        request: Request<SuggestFixRequest>,
    ) -> Reply<Self::SuggestFixStream> {
        self.stream(self.query_permit()?, |this, outlet| {
            this.send_fix(request.into_inner(), outlet)
        })
    }

    async fn grant_waiver(
        &self,
        request: Request<GrantWaiverRequest>,
    ) -> Reply<GrantWaiverResponse> {
        let caller = Caller::of(&request)?;
        let GrantWaiverRequest {
            invariant,
            users,
            reason,
            owner,
            expires,
            violated,
        } = request.into_inner();
        let asked = Waiver {
            id: 0,
            invariant,
            users,
            reason,
            owner,
            expires,
        }
        .try_into()
        .map_err(Error::from)?;
        let waiver = self
            .shared
            .writer
            .run(move |writer| writer.grant(&caller.name, asked, violated))
            .await?;
        reply(Ok(GrantWaiverResponse {
            waiver: Some((*waiver).clone().into()),
        }))
    }

    async fn list_waivers(&self, _: Request<ListWaiversRequest>) -> Reply<ListWaiversResponse> {
        let waivers = self
            .shared
            .caught_up()
            .await?
            .waivers
            .all()
            .map(|waiver| (**waiver).clone().into())
            .collect();
        reply(Ok(ListWaiversResponse { waivers }))
    }

    async fn revoke_waiver(
        &self,
        request: Request<RevokeWaiverRequest>,
    ) -> Reply<RevokeWaiverResponse> {
        let (caller, id) = (Caller::of(&request)?, request.get_ref().id);
        let seq = self
            .shared
            .writer
            .run(move |writer| writer.revoke(&caller.name, id))
            .await?;
        reply(Ok(RevokeWaiverResponse { seq }))
    }

    async fn get_report(&self, request: Request<GetReportRequest>) -> Reply<Self::GetReportStream> {
        self.stream(self.query_permit()?, |this, outlet| {
            this.send_report(request.into_inner(), outlet)
        })
    }

    async fn get_subject(&self, request: Request<GetSubjectRequest>) -> Reply<GetSubjectResponse> {
        reply(
            self.inspect(|monitor| subject::describe(&monitor.world, request.into_inner()))
                .await,
        )
    }

    async fn get_status(&self, request: Request<GetStatusRequest>) -> Reply<GetStatusResponse> {
        reply(self.status(request.get_ref().no_wait).await)
    }

    async fn list_verdicts(
        &self,
        request: Request<ListVerdictsRequest>,
    ) -> Reply<ListVerdictsResponse> {
        reply(self.verdicts(request.into_inner()).await)
    }

    async fn watch_alerts(
        &self,
        request: Request<WatchAlertsRequest>,
    ) -> Reply<Self::WatchAlertsStream> {
        let caller = Caller::of(&request)?;
        self.stream(self.stream_permit()?, |this, outlet| {
            this.send_alerts(caller, request.into_inner(), outlet)
        })
    }

    async fn reload(&self, request: Request<ReloadRequest>) -> Reply<ReloadResponse> {
        // A task of its own, so that a client that hangs up cannot leave the files read and not in force.
        let (shared, caller) = (self.shared.clone(), Caller::of(&request)?);
        let reloading =
            tokio::spawn(async move { shared.reloader.reload(&shared, caller.name).await });
        reply(reloading.await.unwrap_or(Err(Error::Stopping)))
    }

    async fn sync(&self, request: Request<Streaming<SyncRequest>>) -> Reply<SyncResponse> {
        reply(
            self.synchronize(Caller::of(&request)?, request.into_inner())
                .await,
        )
    }

    async fn get_state(&self, request: Request<GetStateRequest>) -> Reply<Self::GetStateStream> {
        self.stream(self.query_permit()?, |this, outlet| {
            this.send_state(request.into_inner(), outlet)
        })
    }

    async fn list_entries(
        &self,
        request: Request<ListEntriesRequest>,
    ) -> Reply<Self::ListEntriesStream> {
        self.stream(self.stream_permit()?, |this, outlet| {
            this.send_entries(request.into_inner(), outlet)
        })
    }

    async fn verify(&self, request: Request<VerifyRequest>) -> Reply<VerifyResponse> {
        reply(self.check_chains(request.into_inner()).await)
    }

    async fn export(&self, _: Request<ExportRequest>) -> Reply<Self::ExportStream> {
        self.stream(self.query_permit()?, Self::send_export)
    }
}
