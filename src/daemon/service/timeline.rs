//! The latest changes to findings, read backwards from the stored alerts with bounded time and memory.

use std::cell::Cell;

use prost::Message;

use super::Service;
use crate::daemon::errors::Error;
use crate::monitor::{Alert, Transition, USERS_SHOWN};
use crate::report::html::Timeline;
use crate::wire::v1;

/// How far back one timeline looks. One alert can name every user.
const ALERTS_SEARCHED: u64 = 100_000;
const BYTES_SEARCHED: usize = 64 << 20;
/// With all of their users, alerts take several times their stored size.
const BYTES_KEPT_WHOLE: usize = 8 << 20;
const ALERTS_AT_ONCE: u64 = 64;

/// An empty name stands for any.
#[derive(Clone, Copy, Default)]
pub struct Wanted<'a> {
    pub invariant: &'a str,
    pub user: &'a str,
    /// Whether each alert keeps all of its users, and not only the first few.
    pub all_users: bool,
}

impl Wanted<'_> {
    fn has(&self, moved: &Transition) -> bool {
        (self.invariant.is_empty() || moved.invariant == self.invariant)
            && (self.user.is_empty() || moved.users.iter().any(|name| name == self.user))
    }

    /// `None` if it is not wanted.
    fn cut_down(&self, mut alert: Alert) -> Option<Alert> {
        let moved = alert.finding_mut().filter(|moved| self.has(moved))?;
        (moved.plan, moved.unwaived_plan) = (Vec::new(), Vec::new());
        if !self.all_users {
            moved.users.truncate(USERS_SHOWN);
            moved.users.shrink_to_fit();
        }
        Some(alert)
    }
}

impl Service {
    /// At most `most` of those before this alert.
    pub(super) fn timeline(
        &self,
        before: u64,
        most: usize,
        wanted: Wanted<'_>,
    ) -> Result<Timeline, Error> {
        let (stored, searched, kept) = (&self.shared.store.alerts, Cell::new(0), Cell::new(0));
        let finder = memchr::memmem::Finder::new(if wanted.user.is_empty() {
            wanted.invariant
        } else {
            wanted.user
        });
        let decode = |record: &[u8]| {
            searched.set(searched.get() + record.len());
            if finder.find(record).is_none() {
                return Some(None);
            }
            let alert = wanted.cut_down(v1::Alert::decode(record).ok()?.try_into().ok()?);
            kept.set(
                kept.get()
                    + if alert.is_some() && wanted.all_users {
                        record.len()
                    } else {
                        0
                    },
            );
            Some(alert)
        };
        let last = stored.head().seq.min(before.saturating_sub(1));
        let (mut alerts, mut through) = (Vec::new(), last);
        let has_room = || searched.get() < BYTES_SEARCHED && kept.get() < BYTES_KEPT_WHOLE;
        while through > last.saturating_sub(ALERTS_SEARCHED) && alerts.len() <= most && has_room() {
            let after = through.saturating_sub(ALERTS_AT_ONCE);
            let stretch = stored
                .read(after, decode)
                .take((through - after) as usize)
                .collect::<Result<Vec<_>, _>>()?;
            alerts.extend(stretch.into_iter().rev().flatten());
            through = after;
        }
        let older = alerts.get(most).map_or(through, |left_out| left_out.id);
        alerts.truncate(most);
        Ok(Timeline {
            alerts,
            older: (older > 0).then_some(older + 1),
        })
    }
}
