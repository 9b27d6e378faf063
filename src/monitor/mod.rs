//! Log entries in, verdict changes out.
//!
//! Each invariant keeps regions: sets of states that one proof or one plan covers. Each user is in one of them. An
//! entry looks only at the users whose region mentions what changed, and calls the solver only for a state that no
//! region has. No user's verdict depends on another user.

mod alert;
mod batch;
mod counts;
#[allow(dead_code, reason = "its callers are about to move here")]
mod grouping;
mod index;
mod invariant;
mod raise;
mod recorded;
mod region;
mod region_cache;
mod retry;
mod revise;
#[cfg(test)]
mod tests;
mod trigger;
mod waived;
mod what_if;

use std::sync::Arc;

pub use alert::{Alert, Detail, Kind, Transition, USERS_SHOWN};
pub use batch::{BatchOptions, BatchSolver, Decision, Draft, in_scope};
pub use counts::Counts;
#[allow(unused_imports, reason = "its callers are about to move here")]
pub use grouping::{FindingKey, FindingUsers, Grouping};
pub use invariant::InvariantMonitor;
pub use recorded::RecordedVerdicts;
pub use retry::{DetachedQuestion, Round};
pub use what_if::{Forecast, Proposal};

use crate::parallel;
use crate::policy::Policy;
use crate::reach::Budget;
use crate::state::{Body, Effect, Entry, PREFETCH_BATCH, Refusal, UserId, World};
use index::Index;
use invariant::Moment;
use raise::Raiser;
use revise::Edit;

/// Ground tasks are only a cache; past this size they are made anew when needed.
const MAX_GROUND_BYTES: usize = 256 << 20;
/// From this many users on, the invariants are worked on side by side.
const MANY_USERS: usize = 256;

/// Gives a question the short budget, halved this many times.
pub type Budgets = Arc<dyn Fn(u32) -> Budget + Send + Sync>;

/// Totals since the monitor was made.
#[derive(Clone, Copy, Debug, Default)]
pub struct Work {
    pub events: u64,
    pub events_solved: u64,
    pub solver_calls: u64,
}

pub struct Monitor {
    pub world: World,
    /// The last entry that has been analysed, and the last alert.
    pub seq: u64,
    pub alert_id: u64,
    pub work: Work,
    /// In the order of the world's invariants.
    watches: Vec<InvariantMonitor>,
    index: Index,
    groups_version: u64,
    budgets: Budgets,
    effects: Vec<Effect>,
    /// Pairs of a watch and a user to look at again.
    suspects: Vec<(u32, UserId)>,
}

impl Monitor {
    /// Takes up work after `last`, with the verdicts of the recorded. It raises alerts only for a recorded verdict that
    /// it proves wrong.
    pub fn resume(
        world: World,
        recorded: &RecordedVerdicts,
        last: Option<&Entry>,
        alert_id: u64,
        budgets: Budgets,
    ) -> (Self, Vec<Alert>) {
        let now = Moment {
            world: &world,
            groups_version: 0,
            budgets: &budgets,
        };
        let watches = parallel::map(world.invariants().cloned().collect(), |invariant| {
            let recorded = recorded.of(&invariant.name);
            let mut watch = InvariantMonitor::new(&world, invariant.clone());
            world
                .live_users()
                .for_each(|user| watch.resume(now, user, recorded(user)));
            watch
        });
        let (seq, work, index, effects, suspects) = (
            last.map_or(0, |entry| entry.seq),
            Work::default(),
            Index::new(watches.len()),
            vec![],
            vec![],
        );
        let mut monitor = Self {
            world,
            seq,
            alert_id,
            work,
            watches,
            index,
            groups_version: 0,
            budgets,
            effects,
            suspects,
        };
        let mut alerts = Vec::new();
        if let Some(last) = last {
            monitor.collect(last, 0..monitor.watches.len(), &mut alerts);
        }
        (monitor, alerts)
    }

    pub fn watches(&self) -> &[InvariantMonitor] {
        &self.watches
    }

    pub fn watch(&self, invariant: &str) -> Option<&InvariantMonitor> {
        self.watches
            .iter()
            .find(|watch| watch.invariant().name == invariant)
    }

    pub fn recorded(&self) -> RecordedVerdicts {
        RecordedVerdicts(
            self.watches
                .iter()
                .map(|watch| (watch.invariant().name.clone(), watch.verdict_of_each()))
                .collect(),
        )
    }

    /// Makes the analysis of these entries quicker.
    pub fn prefetch(&self, entries: &[Entry]) {
        let changes = entries
            .iter()
            .filter_map(|entry| entry.event()?.changes.first());
        self.index.prefetch(
            &self
                .world
                .prefetch(changes.filter_map(|change| change.user_name())),
        );
    }

    /// Applies the next entry, and adds the alerts that it raises.
    pub fn analyse(&mut self, entry: &Entry, alerts: &mut Vec<Alert>) -> Result<(), Refusal> {
        let earlier = entry
            .event()
            .is_none()
            .then(|| (self.world.policy().clone(), self.world.waivers().clone()));
        self.world.replay(entry, &mut self.effects)?;
        self.seq = entry.seq;
        Raiser {
            entry,
            world: &self.world,
            last_id: &mut self.alert_id,
            alerts,
        }
        .about_the_entry(&self.effects);

        let calls_before = self.work.solver_calls;
        let everywhere = self.find_suspects();
        if let Some((policy, _)) = earlier
            .as_ref()
            .filter(|_| self.effects.contains(&Effect::Redefined))
        {
            self.redefine(entry, policy, &everywhere, alerts);
        } else if let Body::Settlement { invariant, .. } = &entry.body {
            let now = Moment {
                world: &self.world,
                groups_version: self.groups_version,
                budgets: &self.budgets,
            };
            let settled = self
                .watches
                .iter()
                .position(|watch| watch.invariant().name == *invariant);
            settled
                .into_iter()
                .for_each(|watch| self.watches[watch].settle_unknown(now));
            self.collect(entry, settled.into_iter(), alerts);
        } else if everywhere.is_empty() {
            self.refresh_suspects(entry, alerts);
        } else {
            self.refresh_all(entry, &everywhere, alerts);
        }
        if let Some((_, waivers)) = earlier {
            let mut raiser = Raiser {
                entry,
                world: &self.world,
                last_id: &mut self.alert_id,
                alerts,
            };
            raiser.about_waivers(&waivers, &mut self.watches);
        }
        let solved = self.work.solver_calls > calls_before;
        if solved {
            self.bound_grounds();
        }
        if entry.event().is_some() {
            self.work.events += 1;
            self.work.events_solved += u64::from(solved);
        }
        Ok(())
    }

    /// Fills `suspects`, sorted, and gives the users that every watch must look at.
    fn find_suspects(&mut self) -> Vec<UserId> {
        let Self {
            world,
            watches,
            index,
            effects,
            suspects,
            ..
        } = self;
        let groups_changed = effects
            .iter()
            .any(|effect| matches!(effect, Effect::Flipped(None, _)));
        self.groups_version += u64::from(groups_changed);

        let (mut everywhere, mut distinct) = (Vec::new(), 0);
        suspects.clear();
        for effect in effects.iter() {
            match *effect {
                Effect::Created(user) | Effect::Dropped(user) => everywhere.push(user),
                // What a membership hands down is read from the groups, so it cannot be told while both change.
                Effect::Flipped(Some(user), _) if groups_changed => everywhere.push(user),
                Effect::Flipped(Some(user), flip) => trigger::fired_by(world, flip, |trigger| {
                    for watch in index.watching_user(trigger, user) {
                        if watches[watch as usize].is_triggered(user, trigger) {
                            suspects.push((watch, user));
                        }
                    }
                }),
                Effect::Flipped(None, flip) => trigger::fired_by(world, flip, |trigger| {
                    for watch in index.watching(trigger) {
                        let reached = watches[watch as usize].users_reached_by(
                            world,
                            &world.view_of_groups(),
                            flip,
                        );
                        suspects.extend(reached.into_iter().map(|user| (watch, user)));
                        // Many changes in one entry can name the same users again and again.
                        if suspects.len() > 2 * distinct.max(world.seen_user_count()) {
                            suspects.sort_unstable();
                            suspects.dedup();
                            distinct = suspects.len();
                        }
                    }
                }),
                Effect::Met(_) | Effect::Redefined => {}
            }
        }
        suspects.sort_unstable();
        suspects.dedup();
        everywhere.sort_unstable();
        everywhere.dedup();
        everywhere
    }

    /// Matches the watches to the world's invariants, and looks again at the users whom that may move.
    fn redefine(
        &mut self,
        entry: &Entry,
        earlier: &Policy,
        everywhere: &[UserId],
        alerts: &mut Vec<Alert>,
    ) {
        let world = &self.world;
        let mut old: crate::ids::IndexMap<String, (InvariantMonitor, Vec<UserId>)> = self
            .watches
            .drain(..)
            .map(|watch| (watch.invariant().name.clone(), (watch, Vec::new())))
            .collect();
        self.suspects
            .drain(..)
            .for_each(|(watch, user)| old[watch as usize].1.push(user));
        let matched: Vec<_> = world
            .invariants()
            .map(|new| (new.clone(), old.shift_remove(&new.name)))
            .collect();

        let mut raiser = Raiser {
            entry,
            world,
            last_id: &mut self.alert_id,
            alerts,
        };
        for (new, (watch, _)) in matched
            .iter()
            .filter_map(|(new, old)| Some((new, old.as_ref()?)))
        {
            raiser.about_an_edit(earlier, watch.invariant(), Some(new));
        }
        for (mut watch, _) in old.into_values() {
            raiser.about_an_edit(earlier, watch.invariant(), None);
            watch.withdraw(world);
            raiser.about_moves(&mut watch, earlier);
        }

        let edit = Edit::new(earlier, world.policy());
        let now = Moment {
            world,
            groups_version: self.groups_version,
            budgets: &self.budgets,
        };
        let revised = parallel::map(matched, |(invariant, old)| {
            let (mut watch, mut users) = match old {
                None => (
                    InvariantMonitor::new(world, invariant),
                    world.live_users().collect(),
                ),
                Some((watch, users)) if Arc::ptr_eq(watch.invariant(), &invariant) => {
                    (watch, [&users, everywhere].concat())
                }
                Some((mut watch, users)) => {
                    let touched = watch.revise(now, &edit, invariant);
                    (watch, [&users, &touched, everywhere].concat())
                }
            };
            users.sort_unstable();
            users.dedup();
            users.into_iter().for_each(|user| watch.refresh(now, user));
            watch.leave_index();
            watch
        });
        self.watches = revised;
        self.index = Index::new(self.watches.len());
        self.collect(entry, 0..self.watches.len(), alerts);
    }

    fn refresh_suspects(&mut self, entry: &Entry, alerts: &mut Vec<Alert>) {
        let suspects = std::mem::take(&mut self.suspects);
        let now = Moment {
            world: &self.world,
            groups_version: self.groups_version,
            budgets: &self.budgets,
        };
        for some in suspects.chunks(PREFETCH_BATCH) {
            self.world
                .prefetch_users(some.iter().map(|(_, user)| *user));
            some.iter()
                .for_each(|(watch, user)| self.watches[*watch as usize].refresh(now, *user));
        }
        self.collect(
            entry,
            suspects
                .chunk_by(|a, b| a.0 == b.0)
                .map(|same| same[0].0 as usize),
            alerts,
        );
        self.suspects = suspects;
    }

    fn refresh_all(&mut self, entry: &Entry, everywhere: &[UserId], alerts: &mut Vec<Alert>) {
        let now = Moment {
            world: &self.world,
            groups_version: self.groups_version,
            budgets: &self.budgets,
        };
        let others = self
            .suspects
            .drain(..)
            .filter(|(_, user)| everywhere.binary_search(user).is_err());
        others.for_each(|(watch, user)| self.watches[watch as usize].refresh(now, user));
        let refresh = |watch: &mut InvariantMonitor| {
            everywhere.iter().for_each(|user| watch.refresh(now, *user))
        };
        if everywhere.len() < MANY_USERS {
            self.watches.iter_mut().for_each(refresh);
        } else {
            parallel::map(self.watches.iter_mut().collect(), refresh);
        }
        self.collect(entry, 0..self.watches.len(), alerts);
    }

    /// Turns what these watches did during the entry into alerts and index entries.
    fn collect(
        &mut self,
        entry: &Entry,
        watches: impl Iterator<Item = usize>,
        alerts: &mut Vec<Alert>,
    ) {
        let mut raiser = Raiser {
            entry,
            world: &self.world,
            last_id: &mut self.alert_id,
            alerts,
        };
        for number in watches {
            let watch = &mut self.watches[number];
            raiser.about_moves(watch, self.world.policy());
            if watch.solver_calls > 0 {
                watch.cache.sweep();
            }
            self.index.update(number as u32, watch);
            watch.failures = 0;
            self.work.solver_calls += std::mem::take(&mut watch.solver_calls);
        }
    }

    fn bound_grounds(&mut self) {
        let mut total = 0;
        for watch in &mut self.watches {
            total += watch.cache.ground_bytes();
            if total > MAX_GROUND_BYTES {
                total -= watch.cache.ground_bytes();
                watch.cache.forget_ground();
            }
        }
    }
}
