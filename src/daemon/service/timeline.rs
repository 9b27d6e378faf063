//! The latest changes to findings, read backwards from the stored alerts with bounded time and memory.

use memchr::memmem::Finder;
use prost::Message;

use crate::monitor::{Alert, Transition, USERS_STORED_BY_NAME};
use crate::report::html::Timeline;
use crate::state::{UserId, World};
use crate::store::{Store, StoreError};
use crate::wire::v1;

/// How far back one timeline looks. One alert can name every user.
const ALERTS_SEARCHED: u64 = 100_000;
const BYTES_SEARCHED: usize = 64 << 20;
/// With all of their users, alerts take several times their stored size.
const BYTES_KEPT_WHOLE: usize = 8 << 20;
const ALERTS_AT_ONCE: u64 = 64;

/// Which alerts a timeline shows. An empty name stands for any.
#[derive(Clone, Copy, Default)]
pub struct TimelineFilter<'a> {
    pub invariant: &'a str,
    pub user: &'a str,
    /// The record of that name.
    pub user_id: Option<UserId>,
    /// With a world to look their names up in, each alert keeps all of its users, and not only the first few.
    pub all_users: Option<&'a World>,
}

impl TimelineFilter<'_> {
    fn passes(&self, moved: &Transition) -> bool {
        let has_id = |user| moved.user_ids.binary_search(&user).is_ok();
        let has_user = self.user.is_empty()
            || moved.users.iter().any(|name| name == self.user)
            || self.user_id.is_some_and(has_id);
        has_user && (self.invariant.is_empty() || moved.invariant == self.invariant)
    }

    /// The alert without what a timeline does not show. `None` if it does not pass.
    fn cut_down(&self, mut alert: Alert) -> Option<Alert> {
        let moved = alert.finding_mut().filter(|moved| self.passes(moved))?;
        moved.plan = Vec::new();
        moved.unwaived_plan = Vec::new();
        match self.all_users {
            None => moved.abridge(),
            Some(world) if !moved.user_ids.is_empty() => {
                let ids = std::mem::take(&mut moved.user_ids).into_iter();
                moved.users = ids.map(|user| world.user_name(user).into()).collect();
                moved.users.sort_unstable();
            }
            Some(_) => {}
        }
        Some(alert)
    }

    /// A name that each record which passes must contain, unless it has ids. Most records need not be decoded then.
    fn needle(&self) -> Finder<'_> {
        Finder::new(if self.user.is_empty() {
            self.invariant
        } else {
            self.user
        })
    }
}

/// A stored alert's size, and the alert if it passes.
struct Searched {
    bytes: usize,
    alert: Option<Alert>,
}

/// At most `most` of the alerts before this one, the latest first.
pub fn timeline(
    store: &Store,
    before: u64,
    most: usize,
    filter: TimelineFilter<'_>,
) -> Result<Timeline, StoreError> {
    let needle = filter.needle();
    let search = |record: &[u8]| {
        let mut alert = None;
        let may_have_ids = record.len() > USERS_STORED_BY_NAME && filter.user_id.is_some();
        if may_have_ids || needle.find(record).is_some() {
            alert = filter.cut_down(v1::Alert::decode(record).ok()?.try_into().ok()?);
        }
        Some(Searched {
            bytes: record.len(),
            alert,
        })
    };
    let last = store.alerts.head().seq.min(before.saturating_sub(1));
    let floor = last.saturating_sub(ALERTS_SEARCHED);
    let mut through = last;
    let mut alerts = Vec::new();
    let mut bytes_searched = 0;
    let mut bytes_kept = 0;
    while through > floor
        && alerts.len() <= most
        && bytes_searched < BYTES_SEARCHED
        && bytes_kept < BYTES_KEPT_WHOLE
    {
        let after = through.saturating_sub(ALERTS_AT_ONCE);
        let stretch = store
            .alerts
            .read(after, search)
            .take((through - after) as usize);
        for searched in stretch.collect::<Result<Vec<_>, _>>()?.into_iter().rev() {
            bytes_searched += searched.bytes;
            if let Some(alert) = searched.alert {
                if filter.all_users.is_some() {
                    let names = alert.finding().into_iter().flat_map(|moved| &moved.users);
                    bytes_kept += searched.bytes.max(names.map(String::len).sum());
                }
                alerts.push(alert);
            }
        }
        through = after;
    }
    let older = alerts.get(most).map_or(through, |left_out| left_out.id);
    alerts.truncate(most);
    Ok(Timeline {
        alerts,
        older: (older > 0).then_some(older + 1),
    })
}
