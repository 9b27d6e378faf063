//! Where a page of verdicts comes from: the monitor, or the past. Invariants go by their place in the world.

use std::sync::Arc;

use crate::ids::{HashSet, slot};
use crate::monitor::{
    BatchOptions, BatchSolver, Counts, Monitor, Narrator, UserQuestion, in_scope,
};
use crate::policy::Invariant;
use crate::reach::Budget;
use crate::state::{Step, UserId, Verdict};
use crate::store::Past;

pub trait VerdictSource {
    fn counts(&self, invariant: usize) -> Counts;
    /// `None` if the invariant is not about the user.
    fn verdict(&self, invariant: usize, user: UserId) -> Option<Verdict>;
    /// The plan of a user who is `reachable`. `row` is their place on the page.
    fn plan(&mut self, invariant: usize, user: UserId, row: usize) -> Option<Vec<Step>>;
}

pub struct PresentVerdicts<'a> {
    pub monitor: &'a Monitor,
    /// By invariant.
    pub narrators: Vec<Narrator>,
    /// Rows whose plan must be found again, once the monitor is let go.
    pub unplanned: Vec<(usize, UserQuestion)>,
}

impl VerdictSource for PresentVerdicts<'_> {
    fn counts(&self, invariant: usize) -> Counts {
        self.monitor.invariant_monitors()[invariant].counts()
    }

    fn verdict(&self, invariant: usize, user: UserId) -> Option<Verdict> {
        self.monitor.invariant_monitors()[invariant].verdict(user)
    }

    fn plan(&mut self, invariant: usize, user: UserId, row: usize) -> Option<Vec<Step>> {
        let narrator = slot(&mut self.narrators, invariant);
        let invariant = &self.monitor.invariant_monitors()[invariant];
        let world = &self.monitor.world;
        let plan = invariant.steps(world, user, narrator);
        if plan.is_none()
            && let Some(question) = invariant.detach(world, user)
        {
            self.unplanned.push((row, question));
        }
        plan
    }
}

/// The verdicts are the recorded ones; only plans are solved for.
pub struct PastVerdicts<'a> {
    past: &'a Past,
    invariants: Vec<PastInvariant<'a>>,
}

struct PastInvariant<'a> {
    invariant: &'a Arc<Invariant>,
    /// The users that it is limited to, if it is.
    scope: Option<HashSet<UserId>>,
    solver: BatchSolver<'a>,
}

impl<'a> PastVerdicts<'a> {
    pub fn new(past: &'a Past, budgets: &'a (dyn Fn() -> Budget + Sync)) -> Self {
        let world = &past.world;
        let users: Vec<_> = world.live_users().collect();
        let mut invariants = Vec::new();
        for invariant in world.invariants() {
            let is_limited = !invariant.users.is_empty() || !invariant.except.is_empty();
            let named = || in_scope(world, invariant, &users).into_iter().collect();
            invariants.push(PastInvariant {
                invariant,
                scope: is_limited.then(named),
                solver: BatchSolver::new(
                    world,
                    invariant.clone(),
                    BatchOptions::default(),
                    budgets,
                ),
            });
        }
        Self { past, invariants }
    }
}

impl VerdictSource for PastVerdicts<'_> {
    fn counts(&self, invariant: usize) -> Counts {
        let world = &self.past.world;
        let name = &self.invariants[invariant].invariant.name;
        let mut counts = Counts::default();
        for user in world.live_users() {
            if let Some(verdict) = self.verdict(invariant, user) {
                let waiver = world.waivers().covering(name, user, verdict);
                counts.add_user(verdict, waiver.is_some());
            }
        }
        counts
    }

    fn verdict(&self, invariant: usize, user: UserId) -> Option<Verdict> {
        let PastInvariant {
            invariant, scope, ..
        } = &self.invariants[invariant];
        let is_in_scope = scope.as_ref().is_none_or(|scope| scope.contains(&user));
        let is_about = is_in_scope && self.past.world.is_live(user);
        is_about.then(|| self.past.recorded.of(&invariant.name)(user))
    }

    fn plan(&mut self, invariant: usize, user: UserId, _: usize) -> Option<Vec<Step>> {
        let decision = self.invariants[invariant].solver.decide(user);
        (decision.verdict == Verdict::Reachable).then_some(decision.steps)
    }
}
