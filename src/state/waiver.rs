//! Waivers: findings that someone has accepted for a time.
//!
//! A waiver covers a user who is `reachable` or `unknown`. It covers one who is `violated` only if they were so when it
//! was granted, and have been ever since. That takes no solver, so a replay of the log gives the same cover.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Effect, UserId, Verdict, World};
use crate::ids::{HashMap, IndexMap};
use crate::policy::Condition;

#[derive(Clone, Debug, PartialEq)]
pub struct Waiver {
    /// The entry that granted it.
    pub id: u64,
    pub invariant: String,
    /// By primary names.
    pub users: Vec<String>,
    pub reason: String,
    pub owner: String,
    pub expires: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WaiverAction {
    Granted,
    Expired,
    Revoked,
    /// Its invariant was removed, or now forbids something else.
    Lapsed,
}

crate::string_enum::string_enum!(WaiverAction { Granted = "granted", Expired = "expired", Revoked = "revoked", Lapsed = "lapsed" });

/// One waiver's hold on one user.
#[derive(Clone, Copy, Debug)]
pub struct Cover {
    pub waiver: u64,
    pub of_violation: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Waivers {
    /// Each with what its invariant forbade when it was granted.
    in_force: IndexMap<u64, (Arc<Waiver>, Arc<Condition>)>,
    covers: HashMap<UserId, Vec<Cover>>,
}

impl Waivers {
    pub fn all(&self) -> impl ExactSizeIterator<Item = &Arc<Waiver>> {
        self.in_force.values().map(|(waiver, _)| waiver)
    }

    pub fn get(&self, id: u64) -> Option<&Arc<Waiver>> {
        self.in_force.get(&id).map(|(waiver, _)| waiver)
    }

    pub fn covers(&self) -> impl Iterator<Item = (UserId, Cover)> {
        self.covers
            .iter()
            .flat_map(|(user, covers)| covers.iter().map(|cover| (*user, *cover)))
    }

    /// Of the waivers that cover this verdict, the one that lasts longest.
    pub fn covering(
        &self,
        invariant: &str,
        user: UserId,
        verdict: Verdict,
    ) -> Option<&Arc<Waiver>> {
        let covers = self.covers.get(&user).filter(|_| verdict.is_open())?;
        let fitting = covers
            .iter()
            .filter(|cover| cover.of_violation || verdict != Verdict::Violated);
        let waivers = fitting.filter_map(|cover| self.get(cover.waiver));
        waivers
            .filter(|waiver| waiver.invariant == invariant)
            .max_by_key(|waiver| waiver.expires)
    }

    /// For the users of an excerpt, under the ids that they have there.
    pub(super) fn excerpt(&self, users: &[UserId]) -> Self {
        let kept = self.covers.iter().filter_map(|(user, x)| {
            Some((UserId::new(users.binary_search(user).ok()?), x.clone()))
        });
        Self {
            in_force: self.in_force.clone(),
            covers: kept.collect(),
        }
    }

    fn end(&mut self, id: u64) {
        self.in_force.shift_remove(&id);
        self.covers.retain(|_, covers| {
            covers.retain(|cover| cover.waiver != id);
            !covers.is_empty()
        });
    }
}

impl World {
    pub(super) fn grant(&mut self, waiver: &Arc<Waiver>) {
        let Some(invariant) = self.find_invariant(&waiver.invariant) else {
            return;
        };
        let users = waiver.users.iter().filter_map(|name| self.find_user(name));
        let covers = users
            .map(|user| (user, self.view(user).meets(&invariant.never)))
            .collect();
        self.put_in_force(waiver.clone(), covers);
    }

    /// `users` has, for each of them, whether a violation is covered.
    pub fn put_in_force(&mut self, waiver: Arc<Waiver>, users: Vec<(UserId, bool)>) {
        let Some(never) = self
            .find_invariant(&waiver.invariant)
            .map(|x| Arc::new(x.never.clone()))
        else {
            return;
        };
        let waivers = Arc::make_mut(&mut self.waivers);
        for (user, of_violation) in users {
            waivers.covers.entry(user).or_default().push(Cover {
                waiver: waiver.id,
                of_violation,
            });
        }
        waivers.in_force.insert(waiver.id, (waiver, never));
    }

    pub(super) fn end_waiver(&mut self, id: u64) {
        Arc::make_mut(&mut self.waivers).end(id);
    }

    /// What was accepted for one condition is not accepted for another of the same name.
    pub(super) fn let_waivers_lapse(&mut self) {
        for (waiver, never) in self.waivers.clone().in_force.values() {
            if self
                .find_invariant(&waiver.invariant)
                .is_none_or(|invariant| invariant.never != **never)
            {
                self.end_waiver(waiver.id);
            }
        }
    }

    /// Takes away the cover of users who are gone, and that of violations which have ended.
    pub(super) fn narrow_waivers(&mut self, effects: &[Effect]) {
        if self.waivers.covers.is_empty() {
            return;
        }
        let (mut users, mut is_everyone) = (Vec::new(), false);
        for effect in effects {
            match effect {
                Effect::Dropped(user)
                    if !self.is_live(*user) && self.waivers.covers.contains_key(user) =>
                {
                    Arc::make_mut(&mut self.waivers).covers.remove(user);
                }
                Effect::Flipped(Some(user), _) | Effect::Dropped(user) => users.push(*user),
                Effect::Flipped(None, _) | Effect::Redefined => is_everyone = true,
                Effect::Created(_) | Effect::Met(_) => {}
            }
        }
        if is_everyone {
            users = self.waivers.covers.keys().copied().collect();
        }
        for user in users {
            for at in 0..self.waivers.covers.get(&user).map_or(0, Vec::len) {
                let cover = self.waivers.covers[&user][at];
                if cover.of_violation
                    && !self
                        .view(user)
                        .meets(&self.waivers.in_force[&cover.waiver].1)
                {
                    Arc::make_mut(&mut self.waivers)
                        .covers
                        .entry(user)
                        .or_default()[at]
                        .of_violation = false;
                }
            }
        }
    }
}
