//! `GrantWaiver`, `ListWaivers` and `RevokeWaiver`.

use super::Service;
use crate::daemon::access::Caller;
use crate::daemon::call_error::CallError;
use crate::state::{Command, Reply, Waiver};
use crate::wire::v1;

pub async fn grant_waiver(
    service: &Service,
    caller: Caller,
    request: v1::GrantWaiverRequest,
) -> Result<v1::GrantWaiverResponse, CallError> {
    let terms = v1::Waiver {
        id: 0,
        invariant: request.invariant,
        users: request.users,
        reason: request.reason,
        owner: request.owner,
        expires: request.expires,
    };
    let command = Command::GrantWaiver {
        terms: terms.try_into()?,
        accepts_violations: request.violated,
    };
    let reply = service.shared.writer.execute(&caller.name, command).await?;
    let Reply::WaiverGranted(waiver) = reply else {
        return Err(CallError::Internal);
    };
    Ok(v1::GrantWaiverResponse {
        waiver: Some(Waiver::clone(&waiver).into()),
    })
}

pub async fn list_waivers(service: &Service) -> Result<v1::ListWaiversResponse, CallError> {
    let in_force = service.shared.caught_up().await?.waivers;
    let waivers = in_force.all().map(|waiver| Waiver::clone(waiver).into());
    Ok(v1::ListWaiversResponse {
        waivers: waivers.collect(),
    })
}

pub async fn revoke_waiver(
    service: &Service,
    caller: Caller,
    request: v1::RevokeWaiverRequest,
) -> Result<v1::RevokeWaiverResponse, CallError> {
    let command = Command::RevokeWaiver { id: request.id };
    let seq = service
        .shared
        .writer
        .execute_for_seq(&caller.name, command)
        .await?;
    Ok(v1::RevokeWaiverResponse { seq })
}
