//! `ResendAlerts`.

use std::ops::RangeInclusive;

use super::Service;
use crate::daemon::access::Caller;
use crate::daemon::call_error::{BadRequest, CallError, OutOfRange};
use crate::text::suggestion;
use crate::wire::v1::{ResendAlertsRequest, ResendAlertsResponse};

pub async fn resend_alerts(
    service: &Service,
    caller: Caller,
    request: ResendAlertsRequest,
) -> Result<ResendAlertsResponse, CallError> {
    let shared = &service.shared;
    let sinks = shared.sinks.in_force();
    let Some(sink) = sinks.iter().find(|sink| sink.name == request.sink).cloned() else {
        let hint = suggestion(&request.sink, sinks.iter().map(|sink| sink.name.as_str()));
        let name = request.sink;
        return Err(CallError::NoSuchSink { name, hint });
    };
    let ids = range(&request, shared.caught_up().await?.alert_id)?;
    let store = move |service: &Service| Ok(sink.resend(&service.shared.store, ids)?);
    let response = service.blocking(store).await?;
    shared.sinks.wake();
    tracing::info!(
        sink = ?request.sink,
        caller = ?caller.name,
        alerts = response.alert_count,
        "alerts are sent again"
    );
    Ok(response)
}

/// `None` if the request is for what was set aside.
fn range(
    request: &ResendAlertsRequest,
    last: u64,
) -> Result<Option<RangeInclusive<u64>>, CallError> {
    let asked = request.from_id.max(request.to_id);
    if asked == 0 {
        return Ok(None);
    }
    if asked > last {
        return Err(OutOfRange::Resend { asked, last }.into());
    }
    let to_id = if request.to_id == 0 {
        last
    } else {
        request.to_id
    };
    if request.from_id > to_id {
        return Err(BadRequest::BackwardRange.into());
    }
    Ok(Some(request.from_id.max(1)..=to_id))
}
