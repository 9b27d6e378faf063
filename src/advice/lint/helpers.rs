//! Roles that an invariant does not count, although someone could be handed one and then help another user.
//!
//! A verdict counts a held role only for the user who holds it, so this is the one way around a `safe` that the rules
//! themselves allow.

use super::{Linter, Remark};
use crate::ids::HashSet;
use crate::monitor::in_scope;
use crate::policy::{Condition, Invariant, RoleId};
use crate::reach::{Ground, Question};
use crate::state::{Authority, UserId, Verdict};
use crate::text::cite;

/// With two who could hold a role, every user has a helper other than themselves.
const HOLDERS_NEEDED: usize = 2;

/// Someone who could come to hold a role.
#[derive(Clone, Copy, PartialEq)]
enum RoleHolder {
    User(UserId),
    /// A user who holds nothing yet.
    Newcomer,
}

/// A user who is safe only without the help of another.
struct Collusion {
    helper: RoleHolder,
    helped: UserId,
}

impl Linter<'_> {
    /// A remark for each role with which one user could help another around the invariant.
    pub(super) fn helper_roles(&self, invariant: &Invariant) -> Vec<Remark> {
        let policy = self.world.policy();
        let authority = Authority::new(policy, &invariant.roles);
        let (counted, left_out): (Vec<_>, Vec<_>) = (0..policy.roles.len())
            .map(RoleId::new)
            .partition(|role| authority.counted(*role).is_some());
        if left_out
            .iter()
            .all(|role| policy.role(*role).held.is_none())
        {
            return Vec::new();
        }
        let owners = self.owners_of_relevant_rules(invariant, &authority);
        let mut remarks = Vec::new();
        for role in left_out {
            let juniors = policy.role_order.below(role);
            if juniors.iter().any(|junior| owners.contains(junior))
                && let Some(collusion) = self.collusion(invariant, &counted, role)
            {
                remarks.push(self.remark_on(invariant, role, &collusion));
            }
        }
        remarks
    }

    /// The roles that have a rule for some flip that bears on the invariant.
    fn owners_of_relevant_rules(
        &self,
        invariant: &Invariant,
        authority: &Authority,
    ) -> HashSet<RoleId> {
        let policy = self.world.policy();
        let question = Question {
            goal: &invariant.never,
            authority,
        };
        let Some(ground) = Ground::new(&self.world.view_of_groups(), question, self.budget) else {
            return HashSet::default();
        };
        let rules = ground
            .flips()
            .flat_map(|flip| policy.rules_for(flip.head()));
        rules.map(|rule| policy.rule(*rule).role).collect()
    }

    /// Someone whom the `counted` roles can hand the role, and another user who is safe only while it does not count.
    fn collusion(
        &self,
        invariant: &Invariant,
        counted: &[RoleId],
        role: RoleId,
    ) -> Option<Collusion> {
        let held = self.world.policy().role(role).held.as_ref()?;
        if self.budget.is_spent() {
            return None;
        }
        let holders = self.could_be_handed(invariant, held);
        if holders.is_empty() {
            return None;
        }
        let mut alone = self.solver(invariant.clone());
        let mut with_help = self.solver(Invariant {
            roles: [counted, &[role]].concat(),
            ..invariant.clone()
        });
        for helped in in_scope(self.world, invariant, &self.users) {
            let is_another = |holder: &&RoleHolder| **holder != RoleHolder::User(helped);
            if self.verdict(&mut with_help, helped) == Verdict::Reachable
                && alone.verdict(&self.world.view(helped)) == Verdict::Safe
                && let Some(&helper) = holders.iter().find(is_another)
            {
                return Some(Collusion { helper, helped });
            }
        }
        None
    }

    /// The first few of those who do not meet the condition `held` and could come to.
    fn could_be_handed(&self, invariant: &Invariant, held: &Condition) -> Vec<RoleHolder> {
        let mut solver = self.solver(Invariant {
            never: held.clone(),
            ..invariant.clone()
        });
        let users = self.users.iter().copied().map(RoleHolder::User);
        let mut holders = Vec::new();
        for candidate in users.chain([RoleHolder::Newcomer]) {
            if holders.len() == HOLDERS_NEEDED || self.budget.is_spent() {
                break;
            }
            let view = match candidate {
                RoleHolder::User(user) => self.world.view(user),
                RoleHolder::Newcomer => self.world.view_of_groups(),
            };
            if solver.verdict(&view) == Verdict::Reachable {
                holders.push(candidate);
            }
        }
        holders
    }

    fn remark_on(&self, invariant: &Invariant, role: RoleId, collusion: &Collusion) -> Remark {
        let name = cite(&invariant.name);
        let role = cite(self.world.policy().role_name(role));
        let helped = cite(self.world.user_name(collusion.helped));
        let helper = match collusion.helper {
            RoleHolder::User(user) => cite(self.world.user_name(user)),
            RoleHolder::Newcomer => "a new user".into(),
        };
        Remark {
            message: format!(
                "{name} does not count the role {role}, but the roles that it counts can hand it to {helper}, \
                 who could then help {helped} reach the forbidden state"
            ),
            hint: format!(
                "count {role} with `by`, or tighten the rules that lead to its `held` condition"
            ),
        }
    }
}
