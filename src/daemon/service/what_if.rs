//! `WhatIf`: what events or a policy would change.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use prost::Message;
use tonic::Streaming;

use super::{DEFAULT_QUERY_TIME, Service, query_time};
use crate::advice::lint_helpers;
use crate::daemon::access::Caller;
use crate::daemon::call_error::{BadRequest, CallError};
use crate::limits;
use crate::monitor::{Attempt, Budgets, Proposal, USERS_SHOWN};
use crate::state::{Stamp, Warning};
use crate::wire::{self, Numbered, each, v1};

pub async fn what_if(
    service: &Service,
    caller: Caller,
    parts: Streaming<v1::WhatIfRequest>,
) -> Result<v1::WhatIfResponse, CallError> {
    let (proposal, time) = receive(parts).await?;
    let (_guard, within) = service.budgets();
    service.shared.caught_up().await?;
    let forecast = move |service: &Service| {
        let patience = within(Duration::MAX);
        let budgets: Budgets = Arc::new(move |halvings: u32| within(time / (1u32 << halvings)));
        let has_policy = proposal.policy.is_some();
        let stamp = Stamp::at(Timestamp::now(), &caller.name);
        let mut proposal = proposal;
        let (seq, forecast, world) = loop {
            let monitor = service.shared.monitor.read();
            let seq = monitor.seq;
            let what_if = monitor.what_if(proposal, &service.shared.writer.ids, budgets.clone());
            drop(monitor);
            match what_if.run(stamp, &patience)? {
                Attempt::Done(forecast, world) => break (seq, forecast, world),
                Attempt::Incomplete(again) => proposal = again,
                Attempt::OutOfPatience => return Err(CallError::Stopping),
            }
        };
        let mut warnings = Vec::new();
        if has_policy {
            let invariants: Vec<_> = world.invariants().collect();
            warnings.extend(world.unbound_names().iter().map(Warning::to_string));
            warnings.extend(
                lint_helpers(
                    &world,
                    &invariants,
                    &service.shared.budget(limits::LINT_TIME),
                )
                .in_lines(),
            );
        }
        Ok(v1::WhatIfResponse {
            seq,
            decision: v1::Decision::from(forecast.ruling()).into(),
            unjudged_events: forecast
                .unjudged
                .iter()
                .map(|place| *place as u32)
                .collect(),
            new_users: forecast.new_users.into_iter().take(USERS_SHOWN).collect(),
            alerts: each(forecast.alerts),
            other_alerts: each(forecast.other_alerts),
            outcomes: forecast
                .outcomes
                .into_iter()
                .map(Numbered::number)
                .collect(),
            unknown_count: forecast.undecided,
            warnings,
        })
    };
    service.blocking(forecast).await
}

/// The proposal, and the time for each of its questions.
async fn receive(
    mut parts: Streaming<v1::WhatIfRequest>,
) -> Result<(Proposal, Duration), CallError> {
    let mut events = Vec::new();
    let mut sources = Vec::new();
    let mut timeout_seconds = 0.0;
    let mut bytes = 0;
    while let Some(part) = parts.message().await.map_err(CallError::receiving)? {
        bytes += part.encoded_len() + part.policy.len() * wire::BYTES_PER_PIECE;
        if bytes > limits::POLICY_BYTES || events.len() + part.events.len() > limits::WHATIF_EVENTS
        {
            return Err(BadRequest::ProposalTooLarge.into());
        }
        for event in part.events {
            let number = events.len() + 1;
            events
                .push(wire::prepared(event).map_err(|cause| BadRequest::Event { number, cause })?);
        }
        for piece in part.policy {
            wire::join_piece(&mut sources, piece);
        }
        if part.timeout_seconds != 0.0 {
            timeout_seconds = part.timeout_seconds;
        }
    }
    let policy = (!sources.is_empty()).then(|| sources.into());
    Ok((
        Proposal::new(policy, events),
        query_time(timeout_seconds, DEFAULT_QUERY_TIME)?,
    ))
}
