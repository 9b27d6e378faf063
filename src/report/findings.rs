//! One invariant's users who are not safe, with their waivers and plans, singly and as findings.

use std::sync::Arc;

use super::picture::{Picture, Replayed, Route};
use crate::ids::IndexMap;
use crate::monitor::{BatchSolver, FindingKey, Grouping, InvariantMonitor, Narrator};
use crate::prose;
use crate::reach::Budget;
use crate::state::{Plan, SharedPlan, Step, UserId, Verdict, Waiver, World, without_names};

/// The users of one invariant who share a verdict, a waiver and a plan.
pub struct Finding {
    pub verdict: Verdict,
    pub waiver: Option<Arc<Waiver>>,
    /// By name. There is at least one.
    pub users: Vec<UserId>,
    /// Of the first user. Absent for `unknown`, and for a plan that could not be found again in time.
    pub picture: Option<Picture>,
    /// " with the help of …", or nothing.
    pub help: String,
}

/// What the pages take for the same plan.
#[derive(PartialEq, Eq, Hash)]
struct PlanKey {
    /// For users who are reachable.
    steps: Vec<Step>,
    /// For users who are violated, and so have no steps: how they hold what is forbidden.
    routes: Vec<Route>,
}

/// Answers what the pages and the CSV ask about one invariant's users.
pub struct Findings<'a> {
    pub(super) world: &'a World,
    pub(super) monitor: &'a InvariantMonitor,
    /// For the plans that the monitor has given up.
    solver: BatchSolver<'a>,
    narrator: Narrator,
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
            narrator: Narrator::default(),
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
    pub(super) fn plan(&mut self, user: UserId, verdict: Verdict) -> (Plan, Vec<Step>) {
        if verdict != Verdict::Reachable {
            return Default::default();
        }
        let known = self.monitor.plan(self.world, user);
        let plan = known.or_else(|| self.solver.plan(user)).unwrap_or_default();
        match self
            .monitor
            .narrate(self.world, user, &plan, &mut self.narrator)
        {
            Some(steps) => (plan, steps),
            None => Default::default(),
        }
    }

    /// `None` if the plan does not lead to the forbidden state.
    pub(super) fn picture(&self, user: UserId, plan: &Plan, steps: &[Step]) -> Option<Picture> {
        let world = self.world;
        let replayed = Replayed {
            scene: world.scene(world.policy(), user, &plan.others),
            names: plan.people(user).map(|one| world.user_name(one)).collect(),
            acts: &plan.steps,
            steps,
        };
        Picture::of(
            &replayed,
            self.monitor.invariant(),
            self.monitor.authority(),
        )
    }

    /// The open ones first, then the worst, then the largest.
    pub(super) fn grouped(&mut self) -> Vec<Finding> {
        let mut grouping = Grouping::of_all_users();
        // Each with the plan of its first user.
        let mut plans: IndexMap<FindingKey<PlanKey>, (Plan, SharedPlan)> = IndexMap::default();
        for (user, verdict) in self.users() {
            let (plan, steps) = self.plan(user, verdict);
            let key = self.key(user, verdict, &steps);
            let waiver_id = key.waiver_id;
            let entry = plans.entry(key);
            let place = entry.index();
            entry
                .and_modify(|(_, shared)| shared.include(&steps, self.world.user_name(user)))
                .or_insert((plan, SharedPlan { steps }));
            grouping.add(
                FindingKey {
                    verdict,
                    waiver_id,
                    plan: place,
                },
                user,
            );
        }
        let mut findings = Vec::new();
        for (key, users) in grouping.ranked() {
            let first_user = users.first[0];
            let (plan, shared) = &plans[key.plan];
            findings.push(Finding {
                verdict: key.verdict,
                waiver: self.waiver(first_user, key.verdict).cloned(),
                users: users.first.clone(),
                picture: self.picture(first_user, plan, &shared.steps),
                help: prose::help(&shared.steps, self.world.user_name(first_user)),
            });
        }
        findings
    }

    fn key(&self, user: UserId, verdict: Verdict, steps: &[Step]) -> FindingKey<PlanKey> {
        let mut routes = Vec::new();
        if verdict == Verdict::Violated
            && let Some(picture) = self.picture(user, &Plan::default(), &[])
        {
            routes = picture.end;
        }
        let mut steps = without_names(steps, self.world.user_name(user));
        for step in &mut steps {
            step.effective.clear();
        }
        FindingKey {
            verdict,
            waiver_id: self.waiver(user, verdict).map(|waiver| waiver.id),
            plan: PlanKey { steps, routes },
        }
    }
}
