//! Events in, and alerts out.

use prost::Message;
use tonic::Streaming;

use super::{Outlet, RESPONSE_BYTES, Service};
use crate::daemon::access::Caller;
use crate::daemon::errors::Error;
use crate::limits;
use crate::wire::v1::{
    self, IngestRequest, IngestResponse, WatchAlertsRequest, WatchAlertsResponse,
};

/// How many requests of one stream may be on their way to the disk.
const IN_FLIGHT: usize = 8;

impl Service {
    pub(super) async fn take_events(
        self,
        caller: Caller,
        mut requests: Streaming<IngestRequest>,
        outlet: Outlet<IngestResponse>,
    ) -> Result<(), Error> {
        let (promised, mut promises) = tokio::sync::mpsc::channel(IN_FLIGHT);
        let shared = &self.shared;
        let accept = async move {
            while let Ok(place) = promised.reserve().await {
                let request = tokio::select! {
                    biased;
                    () = shared.stopped() => return Err(Error::Stopping),
                    request = requests.message() => request.map_err(refuse)?,
                };
                let Some(IngestRequest { events }) = request else {
                    break;
                };
                caller.confirm()?;
                let name = caller.name.clone();
                let judge = move |writer: &mut crate::daemon::writer::Writer| {
                    Ok(writer.ingest(&name, events))
                };
                place.send(shared.writer.submit(judge).await);
            }
            Ok(())
        };
        let acknowledge = async {
            while let Some(promise) = promises.recv().await {
                let receipts = promise.kept().await?;
                if outlet.send(Ok(IngestResponse { receipts })).await.is_err() {
                    break;
                }
            }
            promises.close();
            Ok::<_, Error>(())
        };
        // What was accepted gets its receipts before the stream ends, whatever ends it.
        tokio::try_join!(async { Ok(accept.await) }, acknowledge)?.0
    }

    pub(super) async fn send_alerts(
        self,
        caller: Caller,
        request: WatchAlertsRequest,
        outlet: Outlet<WatchAlertsResponse>,
    ) -> Result<(), Error> {
        let mut updates = self.shared.progress.subscribe();
        let (mut sent, mut last) = (request.after_id, self.shared.store.alerts.head().seq);
        if request.stop_at_end || sent > last {
            last = self.shared.caught_up().await?.alert_id;
        }
        if sent > last {
            return Err(Error::OutOfRange(format!(
                "there is no alert {sent} to resume after; the last one is {last}"
            )));
        }
        loop {
            while sent < last {
                caller.confirm()?;
                let alerts = self
                    .blocking(move |service| service.alerts_between(sent, last))
                    .await?;
                sent += alerts.len() as u64;
                if outlet
                    .send(Ok(WatchAlertsResponse {
                        alerts,
                        log_id: self.shared.log_id.clone(),
                    }))
                    .await
                    .is_err()
                {
                    return Ok(());
                }
            }
            if request.stop_at_end {
                return Ok(());
            }
            last = tokio::select! {
                () = outlet.closed() => return Ok(()),
                () = self.shared.stopped() => return Err(Error::Stopping),
                progress = updates.wait_for(|progress| progress.alert_id > sent || progress.failure.is_some()) => {
                    let progress = progress.map_err(|_| Error::Stopping)?;
                    match &progress.failure {
                        Some(cause) if progress.alert_id <= sent => return Err(Error::Failed(cause.clone())),
                        _ => progress.alert_id,
                    }
                }
            };
        }
    }

    /// As many as fit a response.
    fn alerts_between(&self, after: u64, last: u64) -> Result<Vec<v1::Alert>, Error> {
        let (mut alerts, mut bytes) = (Vec::new(), 0);
        for alert in self
            .shared
            .store
            .alerts
            .messages::<v1::Alert>(after)
            .take((last - after) as usize)
        {
            let alert = alert?.abridged();
            bytes += alert.encoded_len();
            alerts.push(alert);
            if bytes >= RESPONSE_BYTES / 8 {
                break;
            }
        }
        Ok(alerts)
    }
}

pub fn refuse(status: tonic::Status) -> Error {
    match status.code() {
        tonic::Code::OutOfRange => Error::OutOfRange(format!(
            "the request is larger than the limit of {} MiB; send fewer events in each",
            limits::REQUEST_BYTES >> 20
        )),
        _ => Error::BadRequest(format!("the request cannot be read: {}", status.message())),
    }
}
