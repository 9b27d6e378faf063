//! One invariant's users who are not safe, with their waivers and plans, singly and as findings.

use std::sync::Arc;

use super::picture::{Picture, Route};
use crate::monitor::{BatchSolver, FindingKey, Grouping, InvariantMonitor};
use crate::reach::Budget;
use crate::state::{Flip, Step, UserId, Verdict, Waiver, World};

/// The users of one invariant who share a verdict, a waiver and a plan.
pub struct Finding {
    pub verdict: Verdict,
    pub waiver: Option<Arc<Waiver>>,
    /// By name. There is at least one.
    pub users: Vec<UserId>,
    /// Of the first user. Absent for `unknown`, and for a plan that could not be found again in time.
    pub picture: Option<Picture>,
}

/// What the pages take for the same plan.
#[derive(PartialEq, Eq, Hash)]
struct PlanKey {
    /// For users who are reachable.
    flips: Vec<Flip>,
    /// For users who are violated, and so have no steps: how they hold what is forbidden.
    routes: Vec<Route>,
}

/// Answers what the pages and the CSV ask about one invariant's users.
pub struct Findings<'a> {
    pub(super) world: &'a World,
    pub(super) monitor: &'a InvariantMonitor,
    /// For the plans that the monitor has given up.
    solver: BatchSolver<'a>,
}

impl<'a> Findings<'a> {
    /// `budgets` gives the budget for each plan that must be found again.
    pub fn new(
        world: &'a World,
        monitor: &'a InvariantMonitor,
        budgets: &'a (dyn Fn() -> Budget + Sync),
    ) -> Self {
        let invariant = monitor.invariant().clone();
        Self {
            world,
            monitor,
            solver: BatchSolver::under(world, world.policy(), invariant, budgets),
        }
    }

    /// Those who are not safe, by name.
    pub(super) fn users(&self) -> Vec<(UserId, Verdict)> {
        let mut users = Vec::new();
        for verdict in [Verdict::Violated, Verdict::Reachable, Verdict::Unknown] {
            for user in self.monitor.users_with(verdict) {
                users.push((user, verdict));
            }
        }
        users.sort_unstable_by_key(|(user, _)| self.world.user_name(*user));
        users
    }

    /// The waiver that covers the user's verdict.
    pub(super) fn waiver(&self, user: UserId, verdict: Verdict) -> Option<&'a Arc<Waiver>> {
        let invariant = &self.monitor.invariant().name;
        self.world.waivers().covering(invariant, user, verdict)
    }

    /// Empty unless the user is reachable, and the plan is known or found again in time.
    pub(super) fn plan(&mut self, user: UserId, verdict: Verdict) -> Vec<Flip> {
        if verdict != Verdict::Reachable {
            return Vec::new();
        }
        match self.monitor.flips(self.world, user) {
            Some(flips) => flips,
            None => self.solver.flips(user).unwrap_or_default(),
        }
    }

    /// The plan with its roles and rules, as a replay gives them.
    pub(super) fn steps(&mut self, user: UserId, verdict: Verdict) -> Vec<Step> {
        let plan = self.plan(user, verdict);
        let name = self.world.user_name(user);
        let authority = self.monitor.authority();
        let goal = &self.monitor.invariant().never;
        let steps = self.world.view(user).replay(name, &plan, authority, goal);
        steps.unwrap_or_default()
    }

    /// `None` if the plan does not lead the user to the forbidden state.
    pub(super) fn picture(&self, user: UserId, plan: &[Flip]) -> Option<Picture> {
        let view = self.world.view(user);
        let authority = self.monitor.authority();
        Picture::of(&view, self.monitor.invariant(), authority, plan)
    }

    /// The open ones first, then the worst, then the largest.
    pub(super) fn grouped(&mut self) -> Vec<Finding> {
        let mut grouping = Grouping::of_all_users();
        for (user, verdict) in self.users() {
            grouping.add(self.key(user, verdict), user);
        }
        let mut findings = Vec::new();
        for (key, users) in grouping.ranked() {
            let first_user = users.first[0];
            findings.push(Finding {
                verdict: key.verdict,
                waiver: self.waiver(first_user, key.verdict).cloned(),
                users: users.first.clone(),
                picture: self.picture(first_user, &key.plan.flips),
            });
        }
        findings
    }

    fn key(&mut self, user: UserId, verdict: Verdict) -> FindingKey<PlanKey> {
        let mut routes = Vec::new();
        if verdict == Verdict::Violated
            && let Some(picture) = self.picture(user, &[])
        {
            routes = picture.end;
        }
        let flips = self.plan(user, verdict);
        FindingKey {
            verdict,
            waiver_id: self.waiver(user, verdict).map(|waiver| waiver.id),
            plan: PlanKey { flips, routes },
        }
    }
}
