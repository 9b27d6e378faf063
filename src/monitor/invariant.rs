//! One invariant over all users: which region each of them is in.

use std::sync::Arc;

use super::region_cache::{RegionCache, RegionId};

use super::region::{Evidence, Reach};
use super::trigger::Trigger;
use super::waived::Waived;
use super::{Budgets, Counts};
use crate::ids::HashSet;
use crate::policy::Invariant;
use crate::reach;
use crate::state::{Flip, Step, UserId, Verdict, View, World};

/// The place of a user whom the invariant is not about.
const OUTSIDE: RegionId = RegionId::MAX;
/// Each question that runs out of budget halves the next one's, this many times at most.
const MAX_STRAIN: u32 = 6;
/// After this many failures in one entry, the remaining users go straight to the background.
const MAX_FAILURES: usize = 16;

/// Up to this many moves, or a quarter of the users, are listed for the index. After more, it reads every place.
const FEW_MOVES: usize = 64;

/// A user's change of verdict.
pub struct Move {
    pub from: Verdict,
    pub to: Verdict,
    pub user: UserId,
    /// Kept here because the region may be given up before the alert is made.
    plan: Option<Arc<[Flip]>>,
}

/// What a watch needs to know while it handles one entry.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub world: &'a World,
    pub groups_version: u64,
    pub budgets: &'a Budgets,
}

pub struct InvariantMonitor {
    pub cache: RegionCache,
    /// `None` for all users.
    scope: Option<HashSet<UserId>>,
    places: Vec<RegionId>,
    /// The users whose place the index has yet to learn; `None` for all.
    unreported: Option<Vec<UserId>>,
    pub strain: u32,
    pub waived: Waived,
    /// In an excerpt: the users that it lacks.
    elsewhere: Counts,

    /// Since they were last taken.
    pub moves: Vec<Move>,
    pub solver_calls: u64,
    pub failures: usize,
}

impl InvariantMonitor {
    pub fn new(world: &World, invariant: Arc<Invariant>) -> Self {
        let cache = RegionCache::new(world.policy(), invariant);
        let mut watch = Self::around(cache);
        watch.read_scope(world);
        watch
    }

    fn around(cache: RegionCache) -> Self {
        let (scope, places, unreported, strain, waived, elsewhere, moves, solver_calls, failures) =
            Default::default();
        Self {
            cache,
            scope,
            places,
            unreported,
            strain,
            waived,
            elsewhere,
            moves,
            solver_calls,
            failures,
        }
    }

    /// A copy for `World::excerpt` of the same users. Its counts are still those of all users.
    pub fn excerpt(&self, users: &[UserId]) -> Self {
        let mut copy = Self::around(self.cache.without_users());
        copy.places.reserve(users.len());
        for (at, user) in users.iter().enumerate() {
            copy.move_to(UserId::new(at), self.place(*user));
            if let Some(verdict) = self.waived.verdict(*user) {
                copy.waived.set(UserId::new(at), Some(verdict));
            }
        }
        let renumbered = |user| users.binary_search(user).ok().map(UserId::new);
        copy.scope = self
            .scope
            .as_ref()
            .map(|scope| scope.iter().filter_map(renumbered).collect());
        copy.elsewhere = self.counts().minus(copy.counts());
        copy
    }

    pub fn invariant(&self) -> &Arc<Invariant> {
        &self.cache.invariant
    }

    /// Tells whether the scope is now another.
    pub fn read_scope(&mut self, world: &World) -> bool {
        let named = &self.invariant().users;
        let scope = (!named.is_empty()).then(|| {
            named
                .iter()
                .filter_map(|name| world.seen_user(name))
                .collect()
        });
        std::mem::replace(&mut self.scope, scope) != self.scope
    }

    fn place(&self, user: UserId) -> Option<RegionId> {
        self.places
            .get(user.index())
            .copied()
            .filter(|place| *place != OUTSIDE)
    }

    /// `None` if the invariant is not about the user.
    pub fn verdict(&self, user: UserId) -> Option<Verdict> {
        Some(self.cache.region(self.place(user)?)?.verdict())
    }

    /// By the users' ids. Those whom the invariant is not about are `safe`, or past the end.
    pub fn verdict_of_each(&self) -> Vec<Verdict> {
        let mut of_region = Vec::new();
        self.cache.regions().for_each(|(id, region)| {
            *crate::ids::slot(&mut of_region, usize::from(id)) = region.verdict()
        });
        self.places
            .iter()
            .map(|place| {
                of_region
                    .get(usize::from(*place))
                    .copied()
                    .unwrap_or_default()
            })
            .collect()
    }

    pub fn counts(&self) -> Counts {
        self.waived.set_apart(self.verdicts()).plus(self.elsewhere)
    }

    /// How many users were neither safe nor waived before the moves that have not been taken yet.
    pub fn open_before_moves(&self) -> u64 {
        let moved = |verdict: fn(&Move) -> Verdict| {
            self.moves.iter().filter(|x| verdict(x).is_open()).count() as u64
        };
        (self.verdicts().open() + self.elsewhere.open() + moved(|x| x.from))
            .saturating_sub(moved(|x| x.to) + self.waived.count())
    }

    /// Of the users at hand, whether or not they are waived.
    pub fn verdicts(&self) -> Counts {
        let mut counts = Counts::default();
        self.cache
            .regions()
            .for_each(|(_, region)| counts.add(region.verdict(), region.users as u64));
        counts
    }

    /// Makes the next update of the index take in everything.
    pub fn leave_index(&mut self) {
        self.cache.unindexed = self.cache.regions().map(|(id, _)| id).collect();
        self.cache.retired.clear();
        self.unreported = None;
    }

    /// Tells the place of each user who has moved since the last call.
    pub fn report_places(&mut self, mut report: impl FnMut(UserId, RegionId)) {
        match &mut self.unreported {
            Some(users) => users
                .drain(..)
                .for_each(|user| report(user, self.places[user.index()])),
            None => {
                self.places
                    .iter()
                    .enumerate()
                    .rev()
                    .for_each(|(user, place)| report(UserId::new(user), *place));
                self.unreported = Some(Vec::new());
            }
        }
    }

    pub fn is_triggered(&self, user: UserId, trigger: Trigger) -> bool {
        self.place(user)
            .and_then(|place| self.cache.region(place))
            .is_some_and(|region| region.is_triggered_by(trigger))
    }

    /// The users of the regions that `pick` chooses.
    pub fn users_in(&self, pick: impl Fn(RegionId) -> bool) -> Vec<UserId> {
        let mut picked = Vec::new();
        for (id, _) in self
            .cache
            .regions()
            .filter(|(id, region)| region.users > 0 && pick(*id))
        {
            *crate::ids::slot(&mut picked, usize::from(id)) = true;
        }
        if picked.is_empty() {
            return Vec::new();
        }
        let is_picked =
            |(_, place): &(usize, &RegionId)| picked.get(usize::from(**place)) == Some(&true);
        self.places
            .iter()
            .enumerate()
            .filter(is_picked)
            .map(|(user, _)| UserId::new(user))
            .collect()
    }

    pub fn users_with(&self, verdict: Verdict) -> Vec<UserId> {
        self.users_in(|id| {
            self.cache
                .region(id)
                .is_some_and(|region| region.verdict() == verdict)
        })
    }

    /// The users whom a change to a group's value may have taken out of their region. `groups` has the change.
    pub fn users_reached_by(&self, world: &World, groups: &View<'_>, flip: Flip) -> Vec<UserId> {
        let Some(group) = flip.subject() else {
            return Vec::new();
        };
        let mut reach = Vec::new();
        for (id, region) in self.cache.regions().filter(|(_, region)| region.users > 0) {
            if region.is_triggered_by(Trigger::of(flip)) || region.is_triggered_by(Trigger::ANY) {
                *crate::ids::slot(&mut reach, usize::from(id)) =
                    Some(region.reach_of(groups, group, flip));
            }
        }
        let reach = |id: RegionId| {
            reach
                .get(usize::from(id))
                .copied()
                .flatten()
                .unwrap_or(Reach::Nobody)
        };
        let mut users = self.users_in(|id| reach(id) != Reach::Nobody);
        users.retain(|user| {
            reach(self.places[user.index()]) == Reach::Everyone || world.view(*user).is_in(group)
        });
        users
    }

    /// Brings the user's verdict up to date.
    pub fn refresh(&mut self, now: Moment<'_>, user: UserId) {
        let place = self
            .is_about(now.world, user)
            .then(|| self.locate(now, user));
        self.settle(now.world, user, place);
    }

    /// Takes up a verdict that an earlier run recorded. It stands unless the solver now proves another.
    pub fn resume(&mut self, now: Moment<'_>, user: UserId, recorded: Verdict) {
        if !self.is_about(now.world, user) {
            return;
        }
        let view = now.world.view(user);
        if recorded == Verdict::Unknown
            && self.cache.fitting_ground(&view).is_none()
            && self.failures < MAX_FAILURES
        {
            self.failures += usize::from(self.cache.ground(&view, &(now.budgets)(0)).is_none());
        }
        let found = (recorded != Verdict::Unknown).then(|| self.locate(now, user));
        let is_decided = |id: &RegionId| {
            self.cache
                .region(*id)
                .is_some_and(|x| x.verdict() != Verdict::Unknown)
        };
        let place = found
            .filter(is_decided)
            .unwrap_or_else(|| self.cache.holding(&view, recorded));
        self.move_to(user, Some(place));
        let to = self.verdict(user).unwrap_or(recorded);
        if now
            .world
            .waivers()
            .covering(&self.invariant().name, user, recorded)
            .is_some()
        {
            self.waived.set(user, Some(recorded));
        }
        self.note_move(user, recorded, to);
        self.shed(now.world);
    }

    /// Moves users who are `unknown` into regions that are known by now.
    pub fn settle_unknown(&mut self, now: Moment<'_>) {
        for user in self.users_with(Verdict::Unknown) {
            if let Some(place) = self
                .cache
                .find(&now.world.view(user), None, now.groups_version)
            {
                self.settle(now.world, user, Some(place));
            }
        }
    }

    /// Every verdict other than `safe` ends.
    pub fn withdraw(&mut self, world: &World) {
        self.users_in(|_| true)
            .into_iter()
            .for_each(|user| self.settle(world, user, None));
    }

    fn is_about(&self, world: &World, user: UserId) -> bool {
        world.is_live(user)
            && self
                .scope
                .as_ref()
                .is_none_or(|scope| scope.contains(&user))
    }

    fn locate(&mut self, now: Moment<'_>, user: UserId) -> RegionId {
        let (strain, may_try) = (self.strain, self.failures < MAX_FAILURES);
        let budget = || may_try.then(|| (now.budgets)(strain));
        let found = self.cache.locate(
            &now.world.view(user),
            self.place(user),
            now.groups_version,
            budget,
        );
        if found.solved {
            self.solver_calls += 1;
            if self
                .cache
                .region(found.region)
                .is_some_and(|region| region.verdict() == Verdict::Unknown)
            {
                self.failures += 1;
                self.strain = MAX_STRAIN.min(strain + 1);
            }
        }
        found.region
    }

    fn settle(&mut self, world: &World, user: UserId, place: Option<RegionId>) {
        if self.place(user) == place {
            return;
        }
        let from = self.verdict(user).unwrap_or(Verdict::Safe);
        self.move_to(user, place);
        let to = self.verdict(user).unwrap_or(if from == Verdict::Safe {
            from
        } else {
            Verdict::Withdrawn
        });
        self.note_move(user, from, to);
        self.shed(world);
    }

    fn note_move(&mut self, user: UserId, from: Verdict, to: Verdict) {
        if from != to {
            self.moves.push(Move {
                from,
                to,
                user,
                plan: self.shared_plan(user).cloned(),
            });
        }
    }

    fn move_to(&mut self, user: UserId, place: Option<RegionId>) {
        if let Some(left) = self.place(user).and_then(|old| self.cache.region_mut(old)) {
            left.users -= 1;
        }
        if let Some(entered) = place.and_then(|new| self.cache.region_mut(new)) {
            entered.users += 1;
        }
        if self.places.len() <= user.index() {
            self.places.resize(user.index() + 1, OUTSIDE);
        }
        self.places[user.index()] = place.unwrap_or(OUTSIDE);
        self.unreported
            .iter_mut()
            .for_each(|users| users.push(user));
        self.unreported
            .take_if(|users| users.len() > FEW_MOVES.max(self.places.len() / 4));
    }

    /// Bounds what is kept. The users of a region that is given up keep their verdict, and lose only the evidence.
    fn shed(&mut self, world: &World) {
        let surplus = self.cache.surplus();
        if surplus.is_empty() {
            return;
        }
        for user in self.users_in(|id| surplus.contains(&id)) {
            let place = self
                .verdict(user)
                .map(|verdict| self.cache.holding(&world.view(user), verdict));
            self.move_to(user, place);
        }
        surplus.into_iter().for_each(|id| self.cache.remove(id));
    }

    fn shared_plan(&self, user: UserId) -> Option<&Arc<[Flip]>> {
        match &self.cache.region(self.place(user)?)?.evidence {
            Evidence::Plan(plan) => Some(plan),
            _ => None,
        }
    }

    /// The replayed plan of a user who is `reachable`, unless their region was given up.
    pub fn plan(&self, world: &World, user: UserId) -> Option<Vec<Step>> {
        self.replay(world, user, self.shared_plan(user)?)
    }

    /// The same as flips.
    pub fn flips(&self, world: &World, user: UserId) -> Option<Vec<Flip>> {
        Some(reach::fit_plan(
            &world.view(user),
            self.cache.question(),
            self.shared_plan(user)?,
        ))
    }

    pub fn plan_after(&self, world: &World, moved: &Move) -> Option<Vec<Step>> {
        self.replay(world, moved.user, moved.plan.as_ref()?)
    }

    fn replay(&self, world: &World, user: UserId, shared: &[Flip]) -> Option<Vec<Step>> {
        let (view, question) = (world.view(user), self.cache.question());
        let flips = reach::fit_plan(&view, question, shared);
        view.replay(
            world.user_name(user),
            &flips,
            question.authority,
            question.goal,
        )
    }
}
