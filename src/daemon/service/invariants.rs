//! `RegisterInvariant`, `ListInvariants` and `RemoveInvariant`.

use super::Service;
use super::query::question_text;
use super::status::describe_all;
use super::verdicts::list_verdicts;
use crate::daemon::access::Caller;
use crate::daemon::call_error::CallError;
use crate::policy::Severity;
use crate::state::Command;
use crate::text::nfc;
use crate::wire::{Numbered, v1};

/// Answers with the first page of the invariant's verdicts.
pub async fn register_invariant(
    service: &Service,
    caller: Caller,
    request: v1::RegisterInvariantRequest,
) -> Result<v1::RegisterInvariantResponse, CallError> {
    let severity = match request.severity {
        0 => Severity::default(),
        number => Severity::from_number(number)?,
    };
    let command = Command::RegisterInvariant {
        name: request.name.clone(),
        question: question_text(request.question)?,
        severity,
        replace: request.replace,
    };
    let seq = service
        .shared
        .writer
        .execute_for_seq(&caller.name, command)
        .await?;
    let first_page = v1::ListVerdictsRequest {
        invariant: request.name,
        ..Default::default()
    };
    let mut page = list_verdicts(service, first_page).await?;
    Ok(v1::RegisterInvariantResponse {
        seq,
        invariant: page.invariants.pop(),
        verdicts: page.verdicts,
        next_page_token: page.next_page_token,
    })
}

pub async fn list_invariants(service: &Service) -> Result<v1::ListInvariantsResponse, CallError> {
    let progress = service.shared.caught_up().await?;
    Ok(v1::ListInvariantsResponse {
        invariants: describe_all(&progress),
    })
}

pub async fn remove_invariant(
    service: &Service,
    caller: Caller,
    request: v1::RemoveInvariantRequest,
) -> Result<v1::RemoveInvariantResponse, CallError> {
    let command = Command::RemoveInvariant {
        name: nfc(&request.name).into_owned(),
    };
    let seq = service
        .shared
        .writer
        .execute_for_seq(&caller.name, command)
        .await?;
    Ok(v1::RemoveInvariantResponse { seq })
}
