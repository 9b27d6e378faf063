//! Whether a waiver may be granted.

use jiff::Timestamp;

use super::refusal::BadWaiver;
use super::{Refusal, UserId, Waiver, World};
use crate::ids::{HashSet, IndexSet};
use crate::limits;
use crate::policy::Invariant;

impl World {
    /// The terms as the log should have them, with each user once and by their primary name.
    pub(super) fn check_waiver(
        &self,
        terms: Waiver,
        accepts_violations: bool,
        now: Timestamp,
    ) -> Result<Waiver, Refusal> {
        let invariant = self.require_invariant(&terms.invariant)?;
        let mut users = IndexSet::default();
        for name in &terms.users {
            users.insert(self.require_user(name)?);
        }
        self.check_waived_users(invariant, &users, accepts_violations)?;
        let is_unfit = |text: &str| text.trim().is_empty() || text.len() > limits::NAME_BYTES;
        if is_unfit(&terms.reason) || is_unfit(&terms.owner) {
            return Err(BadWaiver::Unexplained.into());
        }
        if terms.expires <= now {
            return Err(BadWaiver::Expired(terms.expires).into());
        }
        if self.waivers.all().len() >= limits::WAIVERS {
            return Err(Refusal::TooManyWaivers);
        }
        let names = users.iter().map(|user| self.user_name(*user).into());
        Ok(Waiver {
            invariant: invariant.name.clone(),
            users: names.collect(),
            ..terms
        })
    }

    fn check_waived_users(
        &self,
        invariant: &Invariant,
        users: &IndexSet<UserId>,
        accepts_violations: bool,
    ) -> Result<(), BadWaiver> {
        if users.is_empty() {
            return Err(BadWaiver::NoUser);
        }
        let named = invariant.users.iter();
        let scope: HashSet<UserId> = named.filter_map(|name| self.find_user(name)).collect();
        let is_outside = |user: &&UserId| {
            (!invariant.users.is_empty() && !scope.contains(*user))
                || self.is_excepted(invariant, **user)
        };
        if let Some(user) = users.iter().find(is_outside) {
            return Err(BadWaiver::OutOfScope {
                invariant: invariant.name.clone(),
                user: self.user_name(*user).into(),
            });
        }
        let violates = |user: &&UserId| self.view(**user).meets(&invariant.never);
        if !accepts_violations && let Some(user) = users.iter().find(violates) {
            return Err(BadWaiver::Violated {
                invariant: invariant.name.clone(),
                user: self.user_name(*user).into(),
            });
        }
        Ok(())
    }
}
