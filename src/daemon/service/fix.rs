//! A fix for the policy in force.

use super::{Outlet, Service};
use crate::advice::find_fix;
use crate::clock::deadlines;
use crate::daemon::errors::Error;
use crate::wire::{self, v1};

const DEFAULT_SECONDS: f64 = 30.0;

impl Service {
    pub(super) async fn send_fix(
        self,
        request: v1::SuggestFixRequest,
        outlet: Outlet<v1::SuggestFixResponse>,
    ) -> Result<(), Error> {
        let time = super::query_time(
            Some(request.timeout_seconds)
                .filter(|x| *x != 0.0)
                .unwrap_or(DEFAULT_SECONDS),
        )?;
        let world = self.inspect(|monitor| Ok(monitor.world.clone())).await?;
        let unknown = |name: &str| Error::no_invariant(&world, name);
        let invariants: Vec<_> = world
            .invariants_named(&request.invariants)
            .map_err(unknown)?
            .into_iter()
            .cloned()
            .collect();
        if invariants.is_empty() {
            return Err(Error::BadRequest(
                "there is nothing to fix: no invariant is watched".into(),
            ));
        }
        let (sources, (_while_the_caller_waits, within)) =
            (world.policy().sources.clone(), self.budgets());
        let fix = tokio::select! {
            fix = self.blocking(move |_| Ok(find_fix(&world, &invariants, &deadlines(time, within)))) => fix?,
            () = outlet.closed() => return Ok(()),
        };
        let pieces = wire::pieces(&sources).map(|piece| v1::SuggestFixResponse {
            fix: None,
            policy: Some(piece),
        });
        let responses: Vec<_> = std::iter::once(v1::SuggestFixResponse {
            fix: Some(fix.into()),
            policy: None,
        })
        .chain(pieces)
        .collect();
        for response in responses.into_iter().take_while(|_| !outlet.is_closed()) {
            let _ = outlet.send(Ok(response)).await;
        }
        Ok(())
    }
}
