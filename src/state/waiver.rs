//! Waivers: findings that someone has accepted for a time.
//!
//! A waiver covers a user who is `reachable` or `unknown`. It covers one who is `violated` only if they were so when it
//! was granted, and have been ever since. That takes no solver, so a replay of the log gives the same cover.
//!
//! Invariant: each cover is of a waiver in force and of a live user, and each waiver in force is about an invariant that
//! still forbids what it forbade at the grant, against no more helpers or roles.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Authority, CoveredUser, Effect, Format, UserId, Verdict, WaiverInForce, World};
use crate::ids::{HashMap, IndexMap};
use crate::policy::{Invariant, Policy, RoleId};

/// The terms of a waiver.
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

/// How a waiver began or ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WaiverAction {
    Granted,
    Expired,
    Revoked,
    /// Its invariant was removed, forbids something else, or allows more helpers or roles.
    Lapsed,
}

crate::string_enum::string_enum!(WaiverAction { Granted = "granted", Expired = "expired", Revoked = "revoked", Lapsed = "lapsed" });

/// One waiver's hold on one user.
#[derive(Clone, Copy, Debug)]
pub struct Cover {
    pub waiver: u64,
    pub of_violation: bool,
}

#[derive(Clone, Debug)]
struct Granted {
    waiver: Arc<Waiver>,
    /// As it stood after the last change of definitions.
    invariant: Arc<Invariant>,
}

/// The waivers in force, and whom they cover.
#[derive(Clone, Debug, Default)]
pub struct Waivers {
    granted: IndexMap<u64, Granted>,
    covers: HashMap<UserId, Vec<Cover>>,
}

impl Waivers {
    /// In the order of their granting.
    pub fn all(&self) -> impl ExactSizeIterator<Item = &Arc<Waiver>> {
        self.granted.values().map(|granted| &granted.waiver)
    }

    pub fn get(&self, id: u64) -> Option<&Arc<Waiver>> {
        self.granted.get(&id).map(|granted| &granted.waiver)
    }

    /// Every cover of every user, in no order.
    pub fn covers(&self) -> impl Iterator<Item = (UserId, Cover)> {
        let users = self.covers.iter();
        users.flat_map(|(user, covers)| covers.iter().map(|cover| (*user, *cover)))
    }

    pub(super) fn covers_of(&self, user: UserId) -> &[Cover] {
        self.covers.get(&user).map_or(&[], Vec::as_slice)
    }

    /// Of the waivers that cover this verdict, the one that lasts longest.
    pub fn covering(
        &self,
        invariant: &str,
        user: UserId,
        verdict: Verdict,
    ) -> Option<&Arc<Waiver>> {
        if !verdict.is_open() {
            return None;
        }
        self.covers
            .get(&user)?
            .iter()
            .filter(|cover| cover.of_violation || verdict != Verdict::Violated)
            .filter_map(|cover| self.get(cover.waiver))
            .filter(|waiver| waiver.invariant == invariant)
            .max_by_key(|waiver| waiver.expires)
    }

    /// Each waiver with its users, for a checkpoint.
    pub(super) fn in_force(&self) -> Vec<WaiverInForce> {
        let mut users: HashMap<u64, Vec<CoveredUser>> = HashMap::default();
        for (user, cover) in self.covers() {
            let covered = CoveredUser {
                user,
                of_violation: cover.of_violation,
            };
            users.entry(cover.waiver).or_default().push(covered);
        }
        let mut in_force = Vec::new();
        for waiver in self.all() {
            let mut users = users.remove(&waiver.id).unwrap_or_default();
            users.sort_unstable();
            in_force.push(WaiverInForce {
                waiver: waiver.clone(),
                users,
            });
        }
        in_force
    }

    /// For the users of an excerpt, under the ids that they have there.
    pub(super) fn excerpt(&self, users: &[UserId]) -> Self {
        let mut kept = HashMap::default();
        for (user, covers) in &self.covers {
            if let Ok(place) = users.binary_search(user) {
                kept.insert(UserId::new(place), covers.clone());
            }
        }
        Self {
            granted: self.granted.clone(),
            covers: kept,
        }
    }

    fn end(&mut self, id: u64) {
        self.granted.shift_remove(&id);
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
        let mut users = Vec::new();
        for user in waiver.users.iter().filter_map(|name| self.find_user(name)) {
            let of_violation = self.view(user).meets(&invariant.never);
            users.push(CoveredUser { user, of_violation });
        }
        self.put_in_force(WaiverInForce {
            waiver: waiver.clone(),
            users,
        });
    }

    pub(super) fn put_in_force(&mut self, WaiverInForce { waiver, users }: WaiverInForce) {
        let Some(invariant) = self.find_invariant(&waiver.invariant) else {
            return;
        };
        let invariant = invariant.clone();
        let waivers = Arc::make_mut(&mut self.waivers);
        for CoveredUser { user, of_violation } in users {
            let cover = Cover {
                waiver: waiver.id,
                of_violation,
            };
            waivers.covers.entry(user).or_default().push(cover);
        }
        waivers
            .granted
            .insert(waiver.id, Granted { waiver, invariant });
    }

    pub(super) fn set_covers(&mut self, user: UserId, covers: Vec<Cover>) {
        if !covers.is_empty() {
            Arc::make_mut(&mut self.waivers).covers.insert(user, covers);
        } else if self.waivers.covers.contains_key(&user) {
            Arc::make_mut(&mut self.waivers).covers.remove(&user);
        }
    }

    pub(super) fn end_waiver(&mut self, id: u64) {
        Arc::make_mut(&mut self.waivers).end(id);
    }

    /// What was accepted for one invariant is not accepted for a wider one of the same name. `earlier` is the policy
    /// that was in force.
    pub(super) fn let_waivers_lapse(&mut self, earlier: &Policy, format: Format) {
        let waivers = self.waivers.clone();
        let mut has_lapsed: HashMap<&str, bool> = HashMap::default();
        for Granted { waiver, invariant } in waivers.granted.values() {
            let Some(new) = self.find_invariant(&waiver.invariant).cloned() else {
                self.end_waiver(waiver.id);
                continue;
            };
            let lapses = *has_lapsed.entry(&waiver.invariant).or_insert_with(|| {
                // The release of format 1 compared only the condition, and its entries replay as they did.
                new.never != invariant.never
                    || (format != Format::One
                        && allows_more(earlier, invariant, &self.policy, &new))
            });
            if lapses {
                self.end_waiver(waiver.id);
            } else {
                Arc::make_mut(&mut self.waivers).granted[&waiver.id].invariant = new;
            }
        }
    }

    /// Takes away the cover of users who are gone, and that of violations which have ended.
    pub(super) fn narrow_waivers(&mut self, effects: &[Effect]) {
        if self.waivers.covers.is_empty() {
            return;
        }
        let mut touched = Vec::new();
        let mut touches_everyone = false;
        for effect in effects {
            match effect {
                Effect::Dropped(user)
                    if !self.is_live(*user) && self.waivers.covers.contains_key(user) =>
                {
                    Arc::make_mut(&mut self.waivers).covers.remove(user);
                }
                Effect::Flipped(Some(user), _) | Effect::Dropped(user) => touched.push(*user),
                Effect::Flipped(None, _) | Effect::Redefined => touches_everyone = true,
                Effect::Created(_)
                | Effect::Vacated(_)
                | Effect::Rebound(_)
                | Effect::Aliased(_)
                | Effect::Met(_) => {}
            }
        }
        if touches_everyone {
            touched = self.waivers.covers.keys().copied().collect();
        }
        for user in touched {
            self.uncover_ended_violations(user);
        }
    }

    fn uncover_ended_violations(&mut self, user: UserId) {
        let Some(covers) = self.waivers.covers.get(&user) else {
            return;
        };
        let mut ended = Vec::new();
        for (place, cover) in covers.iter().enumerate() {
            let never = &self.waivers.granted[&cover.waiver].invariant.never;
            if cover.of_violation && !self.view(user).meets(never) {
                ended.push(place);
            }
        }
        for place in ended {
            let waivers = Arc::make_mut(&mut self.waivers);
            waivers.covers.entry(user).or_default()[place].of_violation = false;
        }
    }
}

/// Whether the new invariant allows more helpers, or counts a role that the old one did not. A role that is new to the
/// policy changes the rules and not the invariant, unless `by` names it.
fn allows_more(earlier: &Policy, old: &Invariant, policy: &Policy, new: &Invariant) -> bool {
    if new.max_helpers() > old.max_helpers() {
        return true;
    }
    let before = Authority::new(earlier, old);
    let after = Authority::new(policy, new);
    let is_new = |role: RoleId| match earlier.find_role(policy.role_name(role)) {
        Some(known) => before.counted(known).is_none(),
        None => new.roles.contains(&role),
    };
    let mut roles = (0..policy.roles.len()).map(RoleId::new);
    roles.any(|role| after.counted(role).is_some() && is_new(role))
}
