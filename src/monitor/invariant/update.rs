//! Moves users between regions, within the budgets of time and memory.
//!
//! Running out of time makes a verdict `unknown`, and running out of memory loses only evidence. Neither ever makes a
//! user `safe`.

use super::{EntryContext, InvariantMonitor, Move};
use crate::ids::{HashMap, HashSet};
use crate::monitor::region_cache::RegionId;
use crate::policy::Policy;
use crate::reach::{Answer, Budget};
use crate::state::{UserId, Verdict, World};

/// Each question that runs out of budget halves the next one's, this many times at most.
const MAX_BUDGET_HALVINGS: u32 = 6;
/// After this many failures in one entry, the remaining users go straight to the background.
const MAX_FAILURES: usize = 16;

impl InvariantMonitor {
    /// Brings the user's verdict up to date, or notes them for [`Self::settle_classes`].
    pub(in crate::monitor) fn refresh(&mut self, context: EntryContext<'_>, user: UserId) {
        if let Some(classes) = &mut self.classes {
            classes.note_change(user);
            return;
        }
        let is_about = self.is_about(context.world, user);
        let place = is_about.then(|| self.locate(context, user));
        self.change_place(context.world, user, place);
    }

    pub(in crate::monitor) fn refresh_each(&mut self, context: EntryContext<'_>, users: &[UserId]) {
        for &user in users {
            self.refresh(context, user);
        }
    }

    /// Takes up the verdicts that an earlier run recorded. Each stands unless the solver now proves another.
    pub(in crate::monitor) fn resume(
        &mut self,
        context: EntryContext<'_>,
        recorded: impl Fn(UserId) -> Verdict,
    ) {
        if self.classes.is_some() {
            return self.resume_classes(context, recorded);
        }
        for user in context.world.live_users() {
            self.resume_user(context, user, recorded(user));
        }
    }

    fn resume_user(&mut self, context: EntryContext<'_>, user: UserId, recorded: Verdict) {
        let world = context.world;
        if !self.is_about(world, user) {
            return;
        }
        let place = match self.locate_again(context, user, recorded) {
            Some(decided) => decided,
            None => self.cache.placeholder(&world.view(user), recorded),
        };
        self.move_to(user, Some(place));
        if self.is_covered(world, user, recorded) {
            self.waived.set(user, Some(recorded));
        }
        let verdict = self.verdict(user).unwrap_or(recorded);
        self.note_move(user, recorded, verdict);
        self.evict_surplus(world);
    }

    /// The region with evidence for a user whose verdict was recorded, if the short budget suffices to find it.
    fn locate_again(
        &mut self,
        context: EntryContext<'_>,
        user: UserId,
        recorded: Verdict,
    ) -> Option<RegionId> {
        if recorded != Verdict::Unknown {
            let found = self.locate(context, user);
            return (self.cache.verdict(found)? != Verdict::Unknown).then_some(found);
        }
        // The retrier will solve it. But without a ground task, every change would trigger the user's placeholder.
        let view = context.world.view(user);
        if self.cache.fitting_ground(&view).is_none() && self.failures < MAX_FAILURES {
            let ground = self.cache.ground(&view, &(context.budgets)(0));
            self.failures += usize::from(ground.is_none());
        }
        None
    }

    /// Keeps an answer that was found away from the monitor. No user moves until [`Self::settle_unknown`].
    pub(in crate::monitor) fn learn_late_answer(&mut self, policy: &Policy, answer: Answer) {
        self.cache.learn(policy, answer);
        self.has_untried_regions = true;
        self.budget_halvings = self.budget_halvings.saturating_sub(1);
    }

    /// Whether the entry has decided for a user who was `unknown`, by a region that may cover the others too. They
    /// would otherwise follow one by one, each with an alert of their own.
    pub(in crate::monitor) fn has_decided_an_unknown(&self) -> bool {
        let is_decided = |moved: &Move| {
            moved.from == Verdict::Unknown && matches!(moved.to, Verdict::Safe | Verdict::Reachable)
        };
        self.classes.is_none() && self.has_untried_regions && self.moves.iter().any(is_decided)
    }

    /// Moves users who are `unknown` into regions that are known by now.
    pub(in crate::monitor) fn settle_unknown(&mut self, context: EntryContext<'_>) {
        if self.classes.is_some() {
            return self.reconsider_unknown_classes();
        }
        self.has_untried_regions = false;
        // An entry gives a user one move, and theirs has been noted.
        let moved: HashSet<UserId> = self.moves.iter().map(|moved| moved.user).collect();
        for user in self.users_with(Verdict::Unknown) {
            if moved.contains(&user) {
                self.has_untried_regions = true;
                continue;
            }
            let view = context.world.view(user);
            if let Some(place) = self.cache.find(&view, None, context.groups_version) {
                self.change_place(context.world, user, Some(place));
            }
        }
    }

    /// For an invariant that is removed: every verdict other than `safe` ends.
    pub(in crate::monitor) fn withdraw(&mut self, world: &World) {
        for user in self.users_in(|_| true) {
            self.change_place(world, user, None);
        }
    }

    /// Ends the verdict of the person who had this record before the entry.
    pub(in crate::monitor) fn withdraw_predecessor(&mut self, world: &World, user: UserId) {
        self.has_successor |= self.verdict(user).is_some_and(Verdict::is_open);
        self.change_place(world, user, None);
    }

    /// Tidies up after an entry, and gives the number of solver calls that it took.
    pub(in crate::monitor) fn finish_entry(&mut self) -> u64 {
        // Only the solver adds regions with proofs, so without it the obsolete ones cannot pile up.
        if self.solver_calls > 0 {
            self.cache.remove_obsolete();
        }
        if !self.evicted_plans.is_empty() {
            self.evicted_plans = HashMap::default();
        }
        self.failures = 0;
        self.has_successor = false;
        std::mem::take(&mut self.solver_calls)
    }

    /// Frees the memory of the ground task, which is made anew when it is needed.
    pub(in crate::monitor) fn forget_ground(&mut self) {
        self.cache.forget_ground();
    }

    /// The region of the user's state, from the cache or else from the solver.
    fn locate(&mut self, context: EntryContext<'_>, user: UserId) -> RegionId {
        let halvings = self.halvings_if_solving();
        let budget = || halvings.map(|halvings| (context.budgets)(halvings));
        let view = context.world.view(user);
        let found = self
            .cache
            .locate(&view, self.place(user), context.groups_version, budget);
        if found.solved {
            self.count_solver_call(self.cache.verdict(found.region).unwrap_or(Verdict::Unknown));
        }
        found.region
    }

    fn halvings_if_solving(&self) -> Option<u32> {
        (self.failures < MAX_FAILURES).then_some(self.budget_halvings)
    }

    /// `None` once too many questions of this entry have run out of it.
    pub(super) fn short_budget(&self, context: EntryContext<'_>) -> Option<Budget> {
        Some((context.budgets)(self.halvings_if_solving()?))
    }

    pub(super) fn count_solver_call(&mut self, verdict: Verdict) {
        self.solver_calls += 1;
        if verdict == Verdict::Unknown {
            self.failures += 1;
            self.budget_halvings = MAX_BUDGET_HALVINGS.min(self.budget_halvings + 1);
        } else {
            self.has_untried_regions = true;
        }
    }

    /// Moves the user, and notes a change of verdict for the alerts.
    pub(super) fn change_place(&mut self, world: &World, user: UserId, place: Option<RegionId>) {
        if self.place(user) == place {
            return;
        }
        let from = self.verdict(user).unwrap_or(Verdict::Safe);
        self.move_to(user, place);
        let to = match self.verdict(user) {
            Some(verdict) => verdict,
            // That a safe user has left is no news.
            None if from == Verdict::Safe => Verdict::Safe,
            None => Verdict::Withdrawn,
        };
        self.note_move(user, from, to);
        self.evict_surplus(world);
    }

    fn note_move(&mut self, user: UserId, from: Verdict, to: Verdict) {
        if from != to {
            self.moves.push(Move { from, to, user });
        }
    }

    /// Bounds what is kept. The users of a region that is given up keep their verdict, and lose only the evidence.
    fn evict_surplus(&mut self, world: &World) {
        let surplus = self.cache.surplus();
        if surplus.is_empty() {
            return;
        }
        for user in self.users_in(|id| surplus.contains(&id)) {
            if let Some(plan) = self.shared_plan(user).cloned() {
                self.evicted_plans.insert(user, plan);
            }
            if let Some(verdict) = self.verdict(user) {
                let placeholder = self.cache.placeholder(&world.view(user), verdict);
                self.move_to(user, Some(placeholder));
            }
        }
        for id in surplus {
            self.cache.remove(id);
        }
    }
}
