//! One invariant's users who are not safe, in groups that share a verdict, a waiver and a plan.

use std::sync::Arc;

use super::picture::{Picture, Route};
use crate::ids::IndexMap;
use crate::monitor::{BatchSolver, InvariantMonitor};
use crate::reach::Budget;
use crate::state::{Flip, UserId, Verdict, Waiver, World};

pub struct Finding {
    pub verdict: Verdict,
    pub waiver: Option<Arc<Waiver>>,
    /// By name.
    pub users: Vec<UserId>,
    /// Of the first user. Absent for `unknown`, and for a plan that could not be found again in time.
    pub picture: Option<Picture>,
}

pub struct Findings<'a> {
    pub(super) world: &'a World,
    pub(super) watch: &'a InvariantMonitor,
    /// For the plans that the monitor has given up.
    solver: BatchSolver<'a>,
}

impl<'a> Findings<'a> {
    pub fn new(
        world: &'a World,
        watch: &'a InvariantMonitor,
        budgets: &'a (dyn Fn() -> Budget + Sync),
    ) -> Self {
        Self {
            world,
            watch,
            solver: BatchSolver::under(world, world.policy(), watch.invariant().clone(), budgets),
        }
    }

    /// By name.
    pub(super) fn users(&self) -> Vec<(UserId, Verdict)> {
        let of = |verdict| {
            self.watch
                .users_with(verdict)
                .into_iter()
                .map(move |user| (user, verdict))
        };
        let mut users: Vec<_> = [Verdict::Violated, Verdict::Reachable, Verdict::Unknown]
            .into_iter()
            .flat_map(of)
            .collect();
        users.sort_unstable_by_key(|(user, _)| self.world.user_name(*user));
        users
    }

    pub(super) fn waiver(&self, user: UserId, verdict: Verdict) -> Option<&'a Arc<Waiver>> {
        self.world
            .waivers()
            .covering(&self.watch.invariant().name, user, verdict)
    }

    /// Empty unless the user is reachable.
    pub(super) fn plan(&mut self, user: UserId, verdict: Verdict) -> Vec<Flip> {
        let find = || {
            self.watch
                .flips(self.world, user)
                .unwrap_or_else(|| self.solver.flips(user).unwrap_or_default())
        };
        (verdict == Verdict::Reachable)
            .then(find)
            .unwrap_or_default()
    }

    pub(super) fn picture(&self, user: UserId, plan: &[Flip]) -> Option<Picture> {
        Picture::of(
            &self.world.view(user),
            self.watch.invariant(),
            &self.watch.cache.authority,
            plan,
        )
    }

    /// The open ones first, then the worst, then the largest.
    pub(super) fn grouped(&mut self) -> Vec<Finding> {
        type Likeness = (Verdict, Option<u64>, Vec<Flip>, Vec<Route>);
        let mut alike: IndexMap<Likeness, Vec<UserId>> = IndexMap::default();
        for (user, verdict) in self.users() {
            let routes = (verdict == Verdict::Violated)
                .then(|| self.picture(user, &[]))
                .flatten()
                .unwrap_or_default()
                .end;
            let waiver = self.waiver(user, verdict).map(|waiver| waiver.id);
            alike
                .entry((verdict, waiver, self.plan(user, verdict), routes))
                .or_default()
                .push(user);
        }
        let finding = |((verdict, _, plan, _), users): (Likeness, Vec<UserId>)| Finding {
            verdict,
            waiver: self.waiver(users[0], verdict).cloned(),
            picture: self.picture(users[0], &plan),
            users,
        };
        let mut findings: Vec<_> = alike.into_iter().map(finding).collect();
        findings.sort_by_key(|x| std::cmp::Reverse((x.waiver.is_none(), x.verdict, x.users.len())));
        findings
    }
}
