//! Roles that an invariant does not count, although someone could be handed one and then help another user.
//!
//! Without `helpers`, a verdict counts a held role only for the user who holds it, so this is the one way around a
//! `safe` that the rules themselves allow. A role that only those who are not counted can hand out gives no warning:
//! leaving out its holders is what the author meant.

use super::{Linter, Remark};
use crate::ids::{HashSet, IndexMap, IndexSet};
use crate::monitor::{BatchSolver, in_scope};
use crate::policy::{Condition, Head, Helpers, Invariant, Policy, RoleId};
use crate::reach::{Ground, Question};
use crate::state::{Authority, Flip, UserId, Verdict};
use crate::text::cite;

/// With two who could hold a role, every user has a helper other than themselves.
const HOLDERS_NEEDED: usize = 2;
/// The hint names the least `helpers` that shows the finding, if it is at most this.
const MOST_HELPERS_TRIED: u32 = 3;

/// Someone who could come to hold a role, or has been handed it.
#[derive(Clone, Copy, PartialEq)]
enum RoleHolder {
    User(UserId),
    /// A user who holds nothing yet.
    Newcomer,
}

/// The roles that can be handed out, each by the counted roles and those before it, with some who could get it.
type Handed = IndexMap<RoleId, Vec<RoleHolder>>;

fn all_roles(policy: &Policy) -> impl Iterator<Item = RoleId> {
    (0..policy.roles.len()).map(RoleId::new)
}

/// Whether the invariant says nothing of helpers, and there is a role that a helper could bring.
pub fn leaves_out_a_held_role(policy: &Policy, invariant: &Invariant) -> bool {
    let authority = Authority::new(policy, invariant);
    let is_left_out = |role| authority.counted(role).is_none() && policy.role(role).held.is_some();
    invariant.helpers.is_none() && all_roles(policy).any(is_left_out)
}

impl Linter<'_> {
    /// A remark for each set of roles with which others could help a user around the invariant.
    pub(super) fn helpers_left_out(&self, invariant: &Invariant) -> Vec<Remark> {
        let policy = self.world.policy();
        let authority = Authority::new(policy, invariant);
        let mut counted: Vec<RoleId> = all_roles(policy).collect();
        counted.retain(|role| authority.counted(*role).is_some());
        let handed = self.roles_handed_out(invariant, &authority, &counted);
        if handed.is_empty() {
            return Vec::new();
        }
        let mut alone = self.solver(invariant.clone());
        let mut with_help = self.solver(counting(invariant, &counted, &handed));
        let mut told = HashSet::default();
        let mut remarks = Vec::new();
        for helped in in_scope(self.world, invariant, &self.users) {
            if self.verdict(&mut with_help, helped) != Verdict::Reachable
                || alone.verdict(helped) != Verdict::Safe
            {
                continue;
            }
            let steps = with_help.decide(helped).steps;
            let used = steps.iter().filter_map(|step| policy.find_role(&step.role));
            let roles: IndexSet<RoleId> = used.filter(|role| handed.contains_key(role)).collect();
            let is_another = |holder: &&RoleHolder| **holder != RoleHolder::User(helped);
            let helper_for = |role: &RoleId| Some((*role, *handed[role].iter().find(is_another)?));
            let helpers: Option<Vec<_>> = roles.iter().map(helper_for).collect();
            if let Some(helpers) = helpers.filter(|helpers| !helpers.is_empty())
                && told.insert(Vec::from_iter(roles))
            {
                remarks.push(self.remark_on(invariant, helped, &helpers));
            }
        }
        remarks
    }

    fn roles_handed_out(
        &self,
        invariant: &Invariant,
        authority: &Authority,
        counted: &[RoleId],
    ) -> Handed {
        let policy = self.world.policy();
        let owners = self.owners_of_relevant_rules(invariant, authority);
        let mut left_out: Vec<(RoleId, &Condition)> = Vec::new();
        for role in all_roles(policy).filter(|role| authority.counted(*role).is_none()) {
            let mut juniors = policy.role_order.below(role).iter();
            if let Some(held) = &policy.role(role).held
                && juniors.any(|junior| owners.contains(junior))
            {
                left_out.push((role, held));
            }
        }
        let mut handed = Handed::default();
        loop {
            let count_before = handed.len();
            left_out.retain(|&(role, held)| {
                let holders = self.could_be_handed(counting(invariant, counted, &handed), held);
                holders.is_empty() || handed.insert(role, holders).is_some()
            });
            if handed.len() == count_before {
                return handed;
            }
        }
    }

    /// The roles that have a rule for impersonating, or for some flip that bears on the invariant.
    fn owners_of_relevant_rules(
        &self,
        invariant: &Invariant,
        authority: &Authority,
    ) -> HashSet<RoleId> {
        let policy = self.world.policy();
        // Whoever can impersonate may want any role that the target holds, so those conditions bear on it too.
        let mut wanted = vec![invariant.never.clone()];
        for &rule in policy.rules_for(Head::IMPERSONATE) {
            let held = Authority::held(policy, policy.rule(rule).role);
            wanted.extend(held.map(|(_, held)| held.clone()));
        }
        let question = Question {
            goal: &Condition::any(wanted),
            authority,
        };
        let Some(ground) = Ground::new(&self.world.view_of_groups(), question, self.budget) else {
            return HashSet::default();
        };
        let heads = ground.flips().map(Flip::head).chain([Head::IMPERSONATE]);
        let rules = heads.flat_map(|head| policy.rules_for(head));
        rules.map(|rule| policy.rule(*rule).role).collect()
    }

    /// The first few of those whom the invariant's roles could bring to meet the condition `held`.
    fn could_be_handed(&self, invariant: Invariant, held: &Condition) -> Vec<RoleHolder> {
        let never = held.clone();
        let mut solver = self
            .solver(Invariant { never, ..invariant })
            .without_others();
        let users = self
            .users
            .iter()
            .filter(|user| !self.world.is_trusted(**user));
        let mut holders = Vec::new();
        for candidate in users
            .copied()
            .map(RoleHolder::User)
            .chain([RoleHolder::Newcomer])
        {
            if holders.len() == HOLDERS_NEEDED || self.budget.is_spent() {
                break;
            }
            if self.can_be_handed(&mut solver, candidate) {
                holders.push(candidate);
            }
        }
        holders
    }

    /// One who has the role already counts if they could be handed it again.
    fn can_be_handed(&self, solver: &mut BatchSolver<'_>, candidate: RoleHolder) -> bool {
        let (user, view) = match candidate {
            RoleHolder::User(user) => (user, self.world.view(user)),
            RoleHolder::Newcomer => (
                UserId::new(self.world.seen_user_count()),
                self.world.view_of_groups(),
            ),
        };
        match solver.verdict_if(user, &view) {
            Verdict::Violated => view.holdings().facts().any(|fact| {
                let mut without = view.clone();
                without.apply(Flip { fact, to: false });
                solver.verdict_if(user, &without) == Verdict::Reachable
            }),
            verdict => verdict == Verdict::Reachable,
        }
    }

    /// The least clause under which the user is `reachable`.
    fn deciding_clause(&self, invariant: &Invariant, helped: UserId) -> Helpers {
        let mut counts = (1..=MOST_HELPERS_TRIED).map(Helpers::AtMost);
        let shows_it = |count: &Helpers| {
            let mut solver = self.solver(Invariant {
                helpers: Some(*count),
                ..invariant.clone()
            });
            self.verdict(&mut solver, helped) == Verdict::Reachable
        };
        counts.find(shows_it).unwrap_or(Helpers::Any)
    }

    fn remark_on(
        &self,
        invariant: &Invariant,
        helped: UserId,
        helpers: &[(RoleId, RoleHolder)],
    ) -> Remark {
        let mut roles = Vec::new();
        let mut people = IndexSet::default();
        for &(role, holder) in helpers {
            roles.push(cite(self.world.policy().role_name(role)));
            people.insert(match holder {
                RoleHolder::User(user) => cite(self.world.user_name(user)),
                RoleHolder::Newcomer => "a new user".into(),
            });
        }
        let (noun, pronoun) = if roles.len() == 1 {
            ("role", "it")
        } else {
            ("roles", "them")
        };
        let name = cite(&invariant.name);
        let roles = roles.join(" and ");
        let people = Vec::from_iter(people).join(" and ");
        let clause = self.deciding_clause(invariant, helped);
        let helped = cite(self.world.user_name(helped));
        Remark {
            message: format!(
                "{name} does not count the {noun} {roles}, but the roles that it counts can hand {pronoun} to \
                 {people}, who could then help {helped} reach the forbidden state"
            ),
            hint: format!(
                "add `helpers {clause}` to decide that, count {roles} with `by`, or tighten the rules that lead to \
                 {pronoun}"
            ),
        }
    }
}

/// The invariant with these roles counted. With none at all it stays as it is, since an empty `by` means something else.
fn counting(invariant: &Invariant, counted: &[RoleId], handed: &Handed) -> Invariant {
    let mut roles = counted.to_vec();
    roles.extend(handed.keys());
    Invariant {
        roles,
        ..invariant.clone()
    }
}
