//! Roles that an invariant does not count, although someone could be handed one and then help another user.
//!
//! A verdict counts a held role only for the user who holds it, so this is the one way around a `safe` that the rules
//! themselves allow.

use super::Linter;
use crate::ids::HashSet;
use crate::monitor::in_scope;
use crate::policy::{Condition, Invariant, RoleId};
use crate::reach::{Ground, Question};
use crate::state::{Authority, UserId, Verdict};
use crate::text::cite;

impl Linter<'_> {
    pub(super) fn helpers(&self, invariant: &Invariant) -> Vec<(String, String)> {
        let policy = self.world.policy();
        let authority = Authority::new(policy, &invariant.roles);
        let roles = || (0..policy.roles.len()).map(RoleId::new);
        let (counted, left_out): (Vec<_>, Vec<_>) =
            roles().partition(|role| authority.counted(*role).is_some());
        if left_out
            .iter()
            .all(|role| policy.role(*role).held.is_none())
        {
            return Vec::new();
        }
        let question = Question {
            goal: &invariant.never,
            authority: &authority,
        };
        let ground = Ground::new(&self.world.view_of_groups(), question, self.budget);
        let rules = ground
            .iter()
            .flat_map(Ground::flips)
            .flat_map(|flip| policy.rules_for(flip.head()));
        let owners: HashSet<RoleId> = rules.map(|rule| policy.rule(*rule).role).collect();
        let bears_on_it = |role: &RoleId| {
            policy
                .role_order
                .below(*role)
                .iter()
                .any(|x| owners.contains(x))
        };
        let warn = |role: RoleId| {
            let held = policy
                .role(role)
                .held
                .as_ref()
                .filter(|_| !self.budget.is_spent())?;
            let holders = self.could_be_handed(invariant, held);
            let with_it = Invariant {
                roles: [&counted[..], &[role]].concat(),
                ..invariant.clone()
            };
            let (helper, helped) = self.helped(invariant, with_it, &holders)?;
            let (role, helper) = (
                cite(policy.role_name(role)),
                helper.map_or("a new user".into(), |x| cite(self.world.user_name(x))),
            );
            let message = format!(
                "{} does not count the role {role}, but the roles that it counts can hand it to {helper}, who could then \
                 help {} reach the forbidden state",
                cite(&invariant.name),
                cite(self.world.user_name(helped))
            );
            Some((
                message,
                format!(
                    "count {role} with `by`, or tighten the rules that lead to its `held` condition"
                ),
            ))
        };
        left_out
            .into_iter()
            .filter(bears_on_it)
            .filter_map(warn)
            .collect()
    }

    /// Up to two of those who do not hold the role and could come to. `None` stands for a user who holds nothing.
    fn could_be_handed(&self, invariant: &Invariant, held: &Condition) -> Vec<Option<UserId>> {
        let mut solver = self.solver(Invariant {
            never: held.clone(),
            ..invariant.clone()
        });
        let everyone = self
            .users
            .iter()
            .copied()
            .map(Some)
            .chain([None])
            .take_while(|_| !self.budget.is_spent());
        let view = |user: Option<UserId>| {
            user.map_or_else(|| self.world.view_of_groups(), |user| self.world.view(user))
        };
        everyone
            .filter(|user| solver.verdict(&view(*user)) == Verdict::Reachable)
            .take(2)
            .collect()
    }

    /// One of the holders, and another user who is safe only without their help.
    fn helped(
        &self,
        invariant: &Invariant,
        with_it: Invariant,
        holders: &[Option<UserId>],
    ) -> Option<(Option<UserId>, UserId)> {
        holders.first()?;
        let (users, mut alone) = (
            in_scope(self.world, invariant, &self.users),
            self.solver(invariant.clone()),
        );
        let exposed = self
            .verdicts(with_it, &users)
            .filter(|(_, verdict)| *verdict == Verdict::Reachable);
        let mut helped = exposed
            .map(|(user, _)| user)
            .filter(|user| alone.verdict(&self.world.view(*user)) == Verdict::Safe);
        helped.find_map(|user| Some((*holders.iter().find(|holder| **holder != Some(user))?, user)))
    }
}
