//! `Verify` and `Export`: the hash chains, and a backup of them.

use super::{Outlet, Service};
use crate::daemon::call_error::{BadRequest, CallError};
use crate::daemon::progress::Progress;
use crate::daemon::shared::Shared;
use crate::store::{self, EarlierHeads};
use crate::wire::{MESSAGE_BYTES, v1};

pub async fn verify(
    service: &Service,
    request: v1::VerifyRequest,
) -> Result<v1::VerifyResponse, CallError> {
    let earlier = EarlierHeads::try_from(request).map_err(BadRequest::Head)?;
    let walk = move |service: &Service| Ok(store::verify(&service.shared.store, earlier)?.into());
    service.blocking(walk).await
}

pub async fn export(service: Service, outlet: Outlet<v1::ExportResponse>) -> Result<(), CallError> {
    let progress = progress_to_export(&service.shared).await?;
    let write = move |service: &Service| {
        let send = |text: &str| outlet.blocking_send(v1::ExportResponse { text: text.into() });
        let mut pending = String::new();
        let store = &service.shared.store;
        store::backup::export(store, progress.seq, progress.alert_id, |line| {
            pending.push_str(&line);
            // An export is ASCII, so it can be cut anywhere.
            let whole = pending.len() - pending.len() % MESSAGE_BYTES;
            let is_open = crate::text::pieces(&pending[..whole], MESSAGE_BYTES).all(send);
            pending.drain(..whole);
            is_open
        })?;
        send(&pending);
        Ok(())
    };
    service.blocking(write).await
}

/// A daemon whose disk is full is just when a backup is wanted, so a failure does not stop it.
async fn progress_to_export(shared: &Shared) -> Result<Progress, CallError> {
    let caught_up = shared.caught_up().await;
    let latest = shared.progress.borrow();
    match caught_up {
        Err(CallError::NotServing(_)) if latest.seq > 0 => Ok(latest.clone()),
        other => other,
    }
}
