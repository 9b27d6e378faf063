//! The state at a moment: `GetState`, and the past that `ListVerdicts` can ask about too.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Outlet, Service};
use crate::daemon::call_error::{CallError, OutOfRange};
use crate::store::{Past, Store};
use crate::wire::v1::moment::At;
use crate::wire::{self, v1};

/// How long a recovered past waits for the call that asks for its next page.
const KEPT: Duration = Duration::from_secs(30);

pub async fn get_state(
    service: Service,
    request: v1::GetStateRequest,
    outlet: Outlet<v1::GetStateResponse>,
) -> Result<(), CallError> {
    let past = past_at(&service, request.at).await?;
    let print = |service: &Service| {
        if let Some(past) = past {
            return Ok((past.seq, past.world.to_policy_text()));
        }
        // Copying is quicker than printing, and the analyser waits meanwhile.
        let monitor = service.shared.monitor.read();
        let seq = monitor.seq;
        let world = monitor.world.clone();
        drop(monitor);
        Ok((seq, world.to_policy_text()))
    };
    let (seq, text) = service.blocking(print).await?;
    outlet
        .send_text(&text, |text| v1::GetStateResponse { seq, text })
        .await;
    Ok(())
}

/// Waits for analysis, and gives the past if a moment is named.
pub async fn past_at(
    service: &Service,
    moment: Option<v1::Moment>,
) -> Result<Option<Arc<Past>>, CallError> {
    let analysed = service.shared.caught_up().await?.seq;
    let Some(at) = moment.and_then(|moment| moment.at) else {
        return Ok(None);
    };
    let find =
        move |service: &Service| recover(service, seq_of(&service.shared.store, at, analysed)?);
    let past = service.blocking(find).await;
    tokio::spawn(forget_later(service.clone()));
    past.map(Some)
}

fn seq_of(store: &Store, at: At, analysed: u64) -> Result<u64, CallError> {
    let seq = match at {
        At::Seq(seq) => seq,
        At::Time(time) => store.seq_at(wire::time(Some(time))?)?.min(analysed),
    };
    if !(1..=analysed).contains(&seq) {
        let began = store.entry(1)?.map(|first| first.time);
        return Err(OutOfRange::Moment {
            last: analysed,
            began,
        }
        .into());
    }
    Ok(seq)
}

fn recover(service: &Service, seq: u64) -> Result<Arc<Past>, CallError> {
    // The lock also keeps replays from running side by side.
    let mut cached = service.caches.past.lock();
    // One of another moment is freed first, so that two are never in memory.
    let known = cached.take().filter(|(_, past)| past.seq == seq);
    let past = match known {
        Some((_, past)) => past,
        None => Arc::new(service.shared.store.recover(seq)?),
    };
    *cached = Some((Instant::now(), past.clone()));
    Ok(past)
}

async fn forget_later(service: Service) {
    tokio::time::sleep(KEPT).await;
    if let Some(mut cached) = service.caches.past.try_lock() {
        cached.take_if(|(used, _)| used.elapsed() >= KEPT);
    }
}
