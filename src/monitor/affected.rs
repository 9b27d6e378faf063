//! From what an entry did to the users whose verdicts it may have changed.
//!
//! It may name too many users, and never too few: whoever it leaves out is still in their region.

use super::index::Index;
use super::invariant::InvariantMonitor;
use super::trigger;
use crate::state::{Effect, Flip, UserId, World};

/// A user whose region, under one invariant, has a trigger that the entry fired.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Triggered {
    number: u32,
    pub user: UserId,
}

impl Triggered {
    fn new(number: usize, user: UserId) -> Self {
        Self {
            number: number as u32,
            user,
        }
    }

    /// The number of the invariant's monitor.
    pub fn number(self) -> usize {
        self.number as usize
    }
}

/// The users to look at again after one entry. Both lists are sorted, and without repeats.
#[derive(Default)]
pub struct Affected {
    triggered: Vec<Triggered>,
    everywhere: Vec<UserId>,
    /// The length of `triggered` when its repeats were last removed.
    distinct: usize,
}

/// Whether any of the effects changes a group's own values.
pub fn changes_groups(effects: &[Effect]) -> bool {
    effects
        .iter()
        .any(|effect| matches!(effect, Effect::Flipped(None, _)))
}

impl Affected {
    /// The users whom only some monitors must look at, by monitor.
    pub fn triggered(&self) -> &[Triggered] {
        &self.triggered
    }

    /// The numbers of those monitors.
    pub fn triggered_monitors(&self) -> impl Iterator<Item = usize> {
        let by_monitor = self
            .triggered
            .chunk_by(|one, next| one.number == next.number);
        by_monitor.map(|same| same[0].number())
    }

    /// The users whom every monitor must look at.
    pub fn everywhere(&self) -> &[UserId] {
        &self.everywhere
    }

    /// Starts afresh with these effects, which `world` already has.
    pub fn find(
        &mut self,
        world: &World,
        effects: &[Effect],
        index: &Index,
        monitors: &[InvariantMonitor],
    ) {
        self.triggered.clear();
        self.everywhere.clear();
        self.distinct = 0;

        let groups_changed = changes_groups(effects);
        for effect in effects {
            match *effect {
                Effect::Created(user) | Effect::Dropped(user) | Effect::Rebound(user) => {
                    self.everywhere.push(user)
                }
                // What a membership hands down is read from the groups, so it cannot be told while both change.
                Effect::Flipped(Some(user), _) if groups_changed => self.everywhere.push(user),
                Effect::Flipped(Some(user), flip) => {
                    self.add_user_change(world, user, flip, index, monitors)
                }
                Effect::Flipped(None, flip) => self.add_group_change(world, flip, index, monitors),
                Effect::Vacated(_) | Effect::Aliased(_) | Effect::Met(_) | Effect::Redefined => {}
            }
        }
        self.remove_repeats();
        self.everywhere.sort_unstable();
        self.everywhere.dedup();
    }

    fn add_user_change(
        &mut self,
        world: &World,
        user: UserId,
        flip: Flip,
        index: &Index,
        monitors: &[InvariantMonitor],
    ) {
        trigger::fired_by(world, flip, |trigger| {
            for number in index.monitors_for_user(trigger, user) {
                // The index knows only a digest of the region, so it can name a monitor in vain.
                if monitors[number].is_triggered(user, trigger) {
                    self.triggered.push(Triggered::new(number, user));
                }
            }
        });
    }

    fn add_group_change(
        &mut self,
        world: &World,
        flip: Flip,
        index: &Index,
        monitors: &[InvariantMonitor],
    ) {
        let groups = world.view_of_groups();
        trigger::fired_by(world, flip, |trigger| {
            for number in index.monitors_with(trigger) {
                let users = monitors[number].users_affected_by(world, &groups, flip);
                let triggered = users.into_iter().map(|user| Triggered::new(number, user));
                self.triggered.extend(triggered);
                // Many changes in one entry can name the same users again and again.
                if self.triggered.len() > 2 * self.distinct.max(world.seen_user_count()) {
                    self.remove_repeats();
                }
            }
        });
    }

    fn remove_repeats(&mut self) {
        self.triggered.sort_unstable();
        self.triggered.dedup();
        self.distinct = self.triggered.len();
    }
}
