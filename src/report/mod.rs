//! What an auditor reads: the pages that the daemon serves, the same as one file, and CSV.

mod csv;
mod findings;
pub mod html;
mod picture;
mod profile;

use std::sync::Arc;

use jiff::Timestamp;

pub use csv::write_csv;
pub use findings::Findings;

use crate::monitor::{Counts, InvariantMonitor, Monitor};
use crate::policy::Severity;
use crate::state::{UserId, Waiver, World};

/// How things stand, in a few numbers.
pub struct Overview {
    pub time: Timestamp,
    /// The log's last entry with its hash, and the last one that the verdicts reflect.
    pub head: (u64, String),
    pub analysed: u64,
    /// Whether the policy files on disk are refused.
    pub is_policy_stale: bool,
    /// The worst first.
    pub invariants: Vec<Standing>,
    pub waivers: Vec<Arc<Waiver>>,
}

pub struct Standing {
    pub name: String,
    pub statement: String,
    pub severity: Severity,
    pub counts: Counts,
}

/// A copy of the state and of some invariants' verdicts, so that drawing them does not hold up the monitor.
pub struct Scene {
    pub world: World,
    pub watches: Vec<InvariantMonitor>,
}

impl Scene {
    /// `users` must be sorted.
    pub fn of<'a>(
        monitor: &Monitor,
        watches: impl IntoIterator<Item = &'a InvariantMonitor>,
        users: &[UserId],
    ) -> Self {
        Self {
            world: monitor.world.excerpt(users),
            watches: watches.into_iter().map(|x| x.excerpt(users)).collect(),
        }
    }
}

impl Standing {
    pub fn of(world: &World, watch: &InvariantMonitor) -> Self {
        let invariant = watch.invariant();
        let statement = format!("never {}", world.policy().invariant_scope(invariant));
        Self {
            name: invariant.name.clone(),
            statement,
            severity: invariant.severity,
            counts: watch.counts(),
        }
    }

    pub fn worst_first(invariants: &mut [Self]) {
        invariants
            .sort_by_key(|x| std::cmp::Reverse((x.counts.urgency(), x.severity, x.counts.open())));
    }
}
