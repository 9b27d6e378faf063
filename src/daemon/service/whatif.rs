//! What events or a policy would change.

use std::sync::Arc;
use std::time::Duration;

use prost::Message;
use tonic::Streaming;

use super::Service;
use crate::daemon::access::Caller;
use crate::daemon::errors::Error;
use crate::limits;
use crate::monitor::{Forecast, Proposal};
use crate::policy::Source;
use crate::state::{Event, Outcome};
use crate::text::number;
use crate::wire::{Numbered, each, v1};

impl Service {
    pub(super) async fn foretell(
        &self,
        caller: Caller,
        parts: Streaming<v1::WhatIfRequest>,
    ) -> Result<v1::WhatIfResponse, Error> {
        let permit = self.query_permit()?;
        let (events, sources, timeout_seconds) = gather(parts).await?;
        let (events, duplicates) = if events.iter().all(|event| event.id.is_empty()) {
            (events, Vec::new())
        } else {
            let look_up = |writer: &mut crate::daemon::writer::Writer| {
                let duplicates = writer.duplicates_among(&events);
                Ok((events, duplicates))
            };
            self.shared.writer.run(look_up).await?
        };
        let is_duplicate = |at: usize| duplicates.get(at) == Some(&true);
        let total = events.len();
        let events = events
            .into_iter()
            .enumerate()
            .filter(|(at, _)| !is_duplicate(*at))
            .map(|(_, x)| x)
            .collect();
        let proposal = Proposal {
            policy: (!sources.is_empty()).then(|| sources.into()),
            events,
        };

        let (time, (_while_the_caller_waits, within)) =
            (super::query_time(timeout_seconds)?, self.budgets());
        self.shared.caught_up().await?;
        let rehearse = move |service: &Self| {
            let (_permit, patience) = (permit, within(Duration::MAX));
            let (seq, what_if) = {
                let monitor = service.shared.monitor.read();
                (
                    monitor.seq,
                    monitor.what_if(
                        proposal,
                        Arc::new(move |halvings| within(time / (1 << halvings))),
                    ),
                )
            };
            let forecast = what_if.run(jiff::Timestamp::now(), &caller.name, &patience);
            Ok((
                seq,
                forecast
                    .map_err(|refusal| Error::BadPolicy(refusal.to_string()))?
                    .ok_or(Error::Stopping)?,
            ))
        };
        let (
            seq,
            Forecast {
                outcomes,
                alerts,
                other_alerts,
                undecided,
            },
        ) = self.blocking(rehearse).await?;
        let mut judged = outcomes.into_iter();
        let outcomes = (0..total).filter_map(|at| {
            if is_duplicate(at) {
                Some(Outcome::Duplicate)
            } else {
                judged.next()
            }
        });
        Ok(v1::WhatIfResponse {
            seq,
            alerts: each(alerts),
            other_alerts: each(other_alerts),
            outcomes: outcomes.map(Numbered::number).collect(),
            unknown_count: undecided,
        })
    }
}

async fn gather(
    mut parts: Streaming<v1::WhatIfRequest>,
) -> Result<(Vec<Event>, Vec<Source>, f64), Error> {
    let (mut events, mut sources, mut timeout_seconds, mut bytes) =
        (Vec::new(), Vec::new(), 0.0, 0);
    while let Some(part) = parts.message().await.map_err(super::streams::refuse)? {
        bytes += part.encoded_len();
        if bytes > limits::POLICY_BYTES || events.len() + part.events.len() > limits::WHATIF_EVENTS
        {
            let (mib, events) = (limits::POLICY_BYTES >> 20, number(limits::WHATIF_EVENTS));
            return Err(Error::BadRequest(format!(
                "the question is over the limit of {mib} MiB or {events} events"
            )));
        }
        for event in part.events {
            let invalid = |error| Error::BadRequest(format!("event {}: {error}", events.len() + 1));
            events.push(crate::wire::prepared(event).map_err(invalid)?);
        }
        part.policy
            .into_iter()
            .for_each(|piece| crate::wire::join_piece(&mut sources, piece));
        if part.timeout_seconds != 0.0 {
            timeout_seconds = part.timeout_seconds;
        }
    }
    Ok((events, sources, timeout_seconds))
}
