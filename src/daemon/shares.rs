//! How many calls may be open at once, shared out by kind of call and by caller.
//!
//! Each pool has a limit, all of which a lone caller may use. Once it is reached, only a caller who holds less than a
//! share gets in, up to twice the limit.
//!
//! Invariant: the calls of a pool all need the same permission, and no one caller can shut another out of a pool.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::call_error::CallError;
use super::paths;
use super::stall::StallClock;
use crate::config::Permission;
use crate::limits;

/// A call that has stalled for this long gives way to one that would otherwise be refused.
const DISPLACED_AFTER: Duration = Duration::from_secs(3);

/// Calls that count against one limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pool {
    Feeds,
    /// Readers that may stay for long, and cost little meanwhile.
    Streams,
    /// Calls that may run the solver, copy the state or read the whole log.
    Queries,
    Pages,
    Lookups,
    Transfers,
    Changes,
    HealthWatches,
}

impl Pool {
    /// `None` for a probe, which is never refused.
    pub fn of(path: &str, needed: Option<Permission>) -> Option<Self> {
        let call = path.rsplit('/').next().unwrap_or_default();
        let Some(needed) = needed else {
            return (call == "Watch").then_some(Self::HealthWatches);
        };
        Some(match (needed, call) {
            (Permission::Ingest, _) => Self::Feeds,
            (Permission::Administer, "Sync" | "Export") => Self::Transfers,
            (Permission::Administer, _) => Self::Changes,
            (Permission::Read, "WatchAlerts" | "ListEntries" | "ServerReflectionInfo") => {
                Self::Streams
            }
            (
                Permission::Read,
                "Query" | "WhatIf" | "SuggestFix" | "GetReport" | "GetState" | "Verify",
            ) => Self::Queries,
            (Permission::Read, _) if paths::is_page(path) => Self::Pages,
            (Permission::Read, _) => Self::Lookups,
        })
    }

    fn limit(self) -> usize {
        match self {
            Self::Feeds | Self::Streams => limits::STREAMS,
            Self::Queries | Self::Pages | Self::Transfers => limits::QUERIES,
            Self::Lookups | Self::Changes | Self::HealthWatches => limits::SHORT_CALLS,
        }
    }

    fn share(self) -> usize {
        self.limit() / limits::SHARES
    }

    fn refusal(self) -> CallError {
        let what = match self {
            Self::Feeds => "streams of events",
            Self::Streams => "streams",
            Self::Queries => "queries",
            Self::Pages => "pages",
            Self::Transfers => "syncs and exports",
            Self::Lookups | Self::Changes => "calls",
            Self::HealthWatches => "watches of health",
        };
        CallError::TooMany {
            what,
            limit: self.limit(),
        }
    }
}

/// An open call.
struct Holder {
    pool: Pool,
    caller: String,
    clock: Arc<StallClock>,
}

#[derive(Clone, Default)]
pub struct Shares(Arc<Mutex<Vec<Holder>>>);

/// A call's place in its pool, which is free again once this is dropped.
pub struct Place {
    shares: Shares,
    clock: Arc<StallClock>,
}

impl Shares {
    pub fn take(
        &self,
        pool: Pool,
        caller: &str,
        clock: Arc<StallClock>,
    ) -> Result<Place, CallError> {
        let mut holders = self.0.lock();
        let taken = holders.iter().filter(|holder| holder.pool == pool).count();
        let has_room = taken < pool.limit()
            || (taken < 2 * pool.limit() && held_by(&holders, pool, caller) < pool.share());
        if !has_room {
            let stalled = displaceable(&holders, pool, caller).ok_or(pool.refusal())?;
            holders.remove(stalled).clock.cut_short();
        }
        holders.push(Holder {
            pool,
            caller: caller.into(),
            clock: clock.clone(),
        });
        Ok(Place {
            shares: self.clone(),
            clock,
        })
    }
}

fn held_by(holders: &[Holder], pool: Pool, caller: &str) -> usize {
    let is_theirs = |holder: &&Holder| holder.pool == pool && holder.caller == caller;
    holders.iter().filter(is_theirs).count()
}

/// The oldest stalled call that is the caller's own, or of someone with more than a share.
fn displaceable(holders: &[Holder], pool: Pool, caller: &str) -> Option<usize> {
    holders.iter().position(|holder| {
        holder.pool == pool
            && holder.clock.stalled_for() >= DISPLACED_AFTER
            && (holder.caller == caller || held_by(holders, pool, &holder.caller) > pool.share())
    })
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut holders = self.shares.0.lock();
        holders.retain(|holder| !Arc::ptr_eq(&holder.clock, &self.clock));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take_all(shares: &Shares, pool: Pool, caller: &str) -> Vec<Place> {
        std::iter::from_fn(|| shares.take(pool, caller, Arc::default()).ok()).collect()
    }

    #[test]
    fn one_caller_gets_the_whole_limit_and_eight_others_still_get_a_share() {
        let shares = Shares::default();
        let first = take_all(&shares, Pool::Queries, "first");
        assert_eq!(first.len(), 16);
        let others: Vec<_> = (0..9)
            .map(|other| take_all(&shares, Pool::Queries, &other.to_string()))
            .collect();
        let counts: Vec<_> = others.iter().map(Vec::len).collect();
        assert_eq!(counts, [2, 2, 2, 2, 2, 2, 2, 2, 0]);
        assert_eq!(take_all(&shares, Pool::Pages, "first").len(), 16);
        drop((first, others));
        assert_eq!(take_all(&shares, Pool::Queries, "first").len(), 16);
    }
}
