//! `WatchAlerts`: the stored alerts, and then each new one.

use prost::Message;

use super::{Outlet, Service};
use crate::daemon::access::Caller;
use crate::daemon::call_error::{CallError, OutOfRange};
use crate::daemon::progress::Progress;
use crate::daemon::shared::Shared;
use crate::wire::v1::{self, WatchAlertsRequest, WatchAlertsResponse};
use crate::wire::{MESSAGE_BYTES, oversize};

pub async fn watch_alerts(
    service: Service,
    caller: Caller,
    request: WatchAlertsRequest,
    outlet: Outlet<WatchAlertsResponse>,
) -> Result<(), CallError> {
    let shared = &service.shared;
    let mut sent = request.after_id;
    let mut last = shared.store.alerts.head().seq;
    if request.stop_at_end || sent > last {
        last = shared.caught_up().await?.alert_id;
    }
    if sent > last {
        return Err(OutOfRange::Alert { asked: sent, last }.into());
    }
    loop {
        while sent < last {
            caller.confirm()?;
            let read = move |service: &Service| alerts_between(&service.shared, sent, last);
            let response = service.blocking(read).await?;
            sent += response.alerts.len() as u64;
            if !outlet.send(response).await {
                return Ok(());
            }
        }
        if request.stop_at_end {
            return Ok(());
        }
        last = tokio::select! {
            () = outlet.closed() => return Ok(()),
            () = shared.stopped() => return Err(CallError::Stopping),
            last = wait_for_alert(shared, sent) => last?,
        };
    }
}

/// Gives the last alert, once that is a later one. What was stored before a failure is still sent.
async fn wait_for_alert(shared: &Shared, after: u64) -> Result<u64, CallError> {
    let mut updates = shared.progress.subscribe();
    let has_news = |progress: &Progress| progress.alert_id > after || progress.failure.is_some();
    let progress = updates.wait_for(has_news).await;
    let progress = progress.map_err(|_| CallError::Stopping)?;
    match &progress.failure {
        Some(cause) if progress.alert_id <= after => Err(CallError::NotServing(cause.clone())),
        _ => Ok(progress.alert_id),
    }
}

/// As many as fit a response.
fn alerts_between(
    shared: &Shared,
    after: u64,
    last: u64,
) -> Result<WatchAlertsResponse, CallError> {
    let mut response = WatchAlertsResponse {
        log_id: shared.log_id.clone(),
        ..Default::default()
    };
    let mut bytes = 0;
    let stored = shared.store.alerts.messages::<v1::Alert>(after);
    for alert in stored.take((last - after) as usize) {
        let mut alert = alert?.abridged();
        if oversize::is_oversize(&alert) {
            oversize::shorten_alert(&mut alert);
            response.shortened_ids.push(alert.id);
        }
        bytes += alert.encoded_len();
        response.alerts.push(alert);
        if bytes >= MESSAGE_BYTES / 8 {
            break;
        }
    }
    Ok(response)
}
