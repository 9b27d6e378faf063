//! Puts a policy with some rules mended to the solver.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::hitting::Demand;
use crate::ids::IndexSet;
use crate::monitor::{BatchSolver, in_scope};
use crate::parallel;
use crate::policy::{Condition, GroupId, Invariant, Policy, Rule, RuleId, Target};
use crate::reach::Budget;
use crate::state::{Authority, Flip, UserId, Verdict, View, World};

/// One rule as the language counts them: a statement, and one member of the set in its action.
pub type Unit = (RuleId, Target);

#[derive(Clone, Debug, PartialEq)]
pub enum Mend {
    Drop,
    /// More conditions, all of which must hold, and for a group rule the groups that it no longer covers.
    Tighten {
        guards: Vec<Condition>,
        spared: Vec<GroupId>,
    },
}

pub type Mends = BTreeMap<Unit, Mend>;

pub struct Plan {
    pub invariant: Arc<Invariant>,
    pub user: UserId,
    pub flips: Vec<Flip>,
}

pub enum Outcome {
    Proven,
    Plan(Plan),
    Undecided,
}

pub struct Trial {
    /// The policy as it is.
    pub policy: Arc<Policy>,
    /// With only the users who are not known to be safe or violated. Fewer rules cannot expose the others.
    pub world: World,
    /// The invariants that have such users, with them.
    pub open: Vec<(Arc<Invariant>, Vec<UserId>)>,
}

/// The rule for these members alone, mended.
pub fn mend(rule: &Rule, members: &[Target], mend: Option<&Mend>) -> Rule {
    let mut rule = rule.limited_to(members);
    if let Some(Mend::Tighten { guards, spared }) = mend {
        rule.when =
            Condition::all(std::iter::once(rule.when.clone()).chain(guards.iter().cloned()));
        rule.spare(spared);
    }
    rule
}

impl Trial {
    pub fn new(world: &World, invariants: &[Arc<Invariant>], budget: &Budget) -> Self {
        let (everyone, budgets) = (world.live_users().collect::<Vec<_>>(), || budget.clone());
        let mut open = parallel::map(invariants.to_vec(), |invariant| {
            let (mut users, mut solver) = (
                in_scope(world, &invariant, &everyone),
                BatchSolver::under(world, world.policy(), invariant.clone(), &budgets),
            );
            users.retain(|user| {
                matches!(
                    solver.verdict(&world.view(*user)),
                    Verdict::Reachable | Verdict::Unknown
                )
            });
            (invariant, users)
        });
        open.retain(|(_, users)| !users.is_empty());
        let mut kept: Vec<_> = open
            .iter()
            .flat_map(|(_, users)| users.iter().copied())
            .collect();
        kept.sort_unstable();
        kept.dedup();
        for user in open.iter_mut().flat_map(|(_, users)| users) {
            *user = UserId::new(kept.partition_point(|other| other < user));
        }
        Self {
            policy: world.policy().clone(),
            world: world.excerpt(&kept),
            open,
        }
    }

    /// Each rule keeps its id, and tightened members follow as rules of their own.
    pub fn variant(&self, mends: &Mends) -> Arc<Policy> {
        let mut rules = self.policy.rules.clone();
        for id in mends.keys().map(|(id, _)| *id).collect::<IndexSet<_>>() {
            let rule = self.policy.rule(id);
            let others: Vec<_> = rule
                .heads()
                .map(|head| head.target)
                .filter(|x| !mends.contains_key(&(id, *x)))
                .collect();
            rules[id.index()] = mend(rule, &others, None);
        }
        let tightened = mends.iter().filter(|(_, how)| **how != Mend::Drop);
        rules.extend(
            tightened.map(|((id, member), how)| mend(self.policy.rule(*id), &[*member], Some(how))),
        );
        Arc::new(self.policy.with_rules(rules))
    }

    /// The user who gave the last plan is asked about first in the next run.
    pub fn run(&mut self, mends: &Mends, budget: &Budget) -> Outcome {
        if self.open.is_empty() {
            return Outcome::Proven;
        }
        if budget.is_spent() {
            return Outcome::Undecided;
        }
        let (policy, budgets) = (self.variant(mends), || budget.clone());
        for at in 0..self.open.len() {
            let (invariant, users) = &mut self.open[at];
            let mut solver = BatchSolver::under(&self.world, &policy, invariant.clone(), &budgets);
            let Some(first) = users
                .iter()
                .position(|user| solver.verdict(&self.world.view(*user)) != Verdict::Safe)
            else {
                continue;
            };
            users.rotate_left(first);
            let Some(flips) = solver.flips(users[0]) else {
                return Outcome::Undecided;
            };
            let plan = Plan {
                invariant: invariant.clone(),
                user: users[0],
                flips,
            };
            self.open.rotate_left(at);
            return Outcome::Plan(plan);
        }
        Outcome::Proven
    }

    /// Calls `visit` on each step with the state before it, and the rules of the policy as it is that allow it.
    pub fn walk(&self, plan: &Plan, mut visit: impl FnMut(&View<'_>, Flip, Vec<Unit>)) {
        let (mut view, authority) = (
            self.world.view(plan.user),
            Authority::new(&self.policy, &plan.invariant.roles),
        );
        for &flip in &plan.flips {
            visit(
                &view,
                flip,
                view.permits(flip, &authority)
                    .map(|(rule, _)| (rule, flip.head().target))
                    .collect(),
            );
            view.apply(flip);
        }
    }

    /// The last step comes first: the nearer a rule is to the goal, the less else depends on it.
    pub fn demand_of(&self, plan: &Plan) -> Demand {
        let mut steps = Vec::new();
        self.walk(plan, |_, _, units| steps.push(units));
        steps
            .into_iter()
            .rev()
            .collect::<IndexSet<_>>()
            .into_iter()
            .collect()
    }
}
