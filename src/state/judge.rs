//! The outcome of an event: the preconditions of the paper's transition function.

use super::{Change, Effect, Event, Flip, Op, Outcome, World};
use crate::policy::RoleId;

impl World {
    /// Puts primary names in place of aliases, and tells whether there were any.
    pub fn use_primary_names(&self, event: &mut Event) -> bool {
        let mut renamed = false;
        for change in &mut event.changes {
            let mut names = std::iter::once(&change.user)
                .chain(&change.aka)
                .filter(|name| !name.is_empty());
            let seen = names.clone().find_map(|name| self.find_user(name));
            if let Some(user) = seen.or_else(|| names.find_map(|name| self.seen_user(name)))
                && self.user_name(user) != change.user
                && !change.user.is_empty()
            {
                let given = std::mem::replace(&mut change.user, self.user_name(user).into());
                change
                    .aka
                    .extend(self.seen_user(&given).is_none().then_some(given));
                renamed = true;
            }
            if let Some(group) = self.policy.group_by_alias(&change.group) {
                change.group = self.vocabulary.group_name(group).into();
                renamed = true;
            }
        }
        renamed
    }

    /// Judges a prepared event and applies it. Each change is spelled out, and judged, in the state that those before
    /// it left. The event is then as the log should have it.
    pub fn admit(&mut self, event: &mut Event, effects: &mut Vec<Effect>) -> Outcome {
        let mut outcome = Outcome::Redundant;
        for change in std::mem::take(&mut event.changes) {
            let (plain, spelled_out) = if change.is_plain() {
                (Some(change), Vec::new())
            } else {
                (None, self.expand(change))
            };
            for change in plain.into_iter().chain(spelled_out) {
                let judged = self.judge(&change, event);
                self.apply_change(&change, judged != Outcome::Denied, effects);
                outcome = outcome.max(judged);
                event.changes.push(change);
            }
        }
        outcome
    }

    fn judge(&self, change: &Change, event: &Event) -> Outcome {
        let user = self.find_user(&change.user);
        let to = match change.op {
            Op::Add | Op::Assign => true,
            Op::Delete | Op::Remove => false,
            Op::Create | Op::Drop if user.is_some() == (change.op == Op::Create) => {
                return Outcome::Redundant;
            }
            Op::Create | Op::Drop | Op::Stale => return Outcome::Recorded,
            Op::Replace => return Outcome::Redundant,
        };
        let view = user.map_or_else(|| self.view_of_groups(), |user| self.view(user));
        let fact = self.find_fact(change);
        if fact.is_some_and(|fact| view.is_true(fact)) == to {
            return Outcome::Redundant;
        }
        let declared = fact.filter(|fact| self.is_declared(*fact));
        let allowed = declared.is_some_and(|fact| {
            view.allowing(Flip { fact, to })
                .any(|rule| self.may_use(event, self.policy.rule(rule).role))
        });
        match (allowed, event.request, declared) {
            (true, ..) => Outcome::Authorized,
            (false, true, _) => Outcome::Denied,
            (false, false, None) => Outcome::Unmodelled,
            (false, false, Some(_)) => Outcome::Unauthorized,
        }
    }

    /// Whether the event's role or, without one, any role may use the rules of `owner` and serves its actor.
    fn may_use(&self, event: &Event, owner: RoleId) -> bool {
        let policy = &*self.policy;
        let serves = |role: RoleId| match &policy.role(role).held {
            Some(held) => self
                .find_user(&event.actor)
                .is_none_or(|actor| self.view(actor).meets(held)),
            None => true,
        };
        match event.role.as_str() {
            "" => policy
                .role_order
                .above(owner)
                .iter()
                .any(|role| serves(*role)),
            name => policy
                .find_role(name)
                .is_some_and(|role| policy.role_order.inherits(role, owner) && serves(role)),
        }
    }
}
