//! A fix for the policy in force.

use std::time::{Duration, Instant};

use super::{Outlet, Service};
use crate::advice::{Fix, find_fix};
use crate::daemon::errors::Error;
use crate::policy::Invariant;
use crate::reach::Budget;
use crate::state::World;
use crate::wire::{self, v1};

const DEFAULT_SECONDS: f64 = 30.0;

/// `within` makes a budget that starts now.
pub fn search(
    world: &World,
    invariants: &[std::sync::Arc<Invariant>],
    time: Duration,
    within: &(impl Fn(Duration) -> Budget + Sync),
) -> Fix {
    let began = Instant::now();
    find_fix(world, invariants, &|percent| within((time * percent / 100).saturating_sub(began.elapsed())))
}

impl Service {
    pub(super) async fn send_fix(
        self,
        request: v1::SuggestFixRequest,
        outlet: Outlet<v1::SuggestFixResponse>,
    ) -> Result<(), Error> {
        let time = super::query_time(Some(request.timeout_seconds).filter(|x| *x != 0.0).unwrap_or(DEFAULT_SECONDS))?;
        let world = self.inspect(|monitor| Ok(monitor.world.clone())).await?;
        let unknown = |name: &str| Error::not_found("invariant", name, world.invariants().map(|x| &*x.name));
        let invariants: Vec<_> =
            world.invariants_named(&request.invariants).map_err(unknown)?.into_iter().cloned().collect();
        if invariants.is_empty() {
            return Err(Error::BadRequest("there is nothing to fix: no invariant is watched".into()));
        }
        let (sources, (_while_the_caller_waits, within)) = (world.policy.sources.clone(), self.budgets());
        let fix = tokio::select! {
            fix = self.blocking(move |_| Ok(search(&world, &invariants, time, &within))) => fix?,
            () = outlet.closed() => return Ok(()),
        };
        let pieces = wire::pieces(&sources).map(|piece| v1::SuggestFixResponse { fix: None, policy: Some(piece) });
        let responses: Vec<_> =
            std::iter::once(v1::SuggestFixResponse { fix: Some(fix.into()), policy: None }).chain(pieces).collect();
        for response in responses.into_iter().take_while(|_| !outlet.is_closed()) {
            let _ = outlet.send(Ok(response)).await;
        }
        Ok(())
    }
}
