//! `SuggestFix`: a fix for the policy in force.

use std::time::Duration;

use super::{Outlet, Service, query_time};
use crate::advice::find_fix;
use crate::clock::deadlines;
use crate::daemon::call_error::{BadRequest, CallError};
use crate::wire::{self, v1};

const DEFAULT_TIME: Duration = Duration::from_secs(30);

/// Sends the fix, and then the policy's text, into which its edits point.
pub async fn suggest_fix(
    service: Service,
    request: v1::SuggestFixRequest,
    outlet: Outlet<v1::SuggestFixResponse>,
) -> Result<(), CallError> {
    let time = query_time(request.timeout_seconds, DEFAULT_TIME)?;
    let world = service.inspect(|monitor| Ok(monitor.world.clone())).await?;
    let named = world.invariants_named(&request.invariants);
    let named = named.map_err(|name| world.unknown_invariant(name))?;
    let invariants: Vec<_> = named.into_iter().cloned().collect();
    if invariants.is_empty() {
        return Err(BadRequest::NothingToFix.into());
    }
    let sources = world.policy().sources.clone();
    let (_guard, within) = service.budgets();
    let search = move |_: &Service| Ok(find_fix(&world, &invariants, &deadlines(time, within)));
    let fix = tokio::select! {
        fix = service.blocking(search) => fix?,
        () = outlet.closed() => return Ok(()),
    };

    let mut responses = vec![v1::SuggestFixResponse {
        fix: Some(fix.into()),
        policy: None,
    }];
    for piece in wire::pieces(&sources) {
        responses.push(v1::SuggestFixResponse {
            fix: None,
            policy: Some(piece),
        });
    }
    for response in responses {
        if !outlet.send(response).await {
            break;
        }
    }
    Ok(())
}
