//! One invariant's regions. It finds the region of a state, and calls the solver only for a state outside them all.

use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::region::{Evidence, Region};
use super::trigger::Trigger;
use crate::ids::HashSet;
use crate::policy::{Invariant, Policy};
use crate::reach::{self, Answer, Budget, Ground, Question, Tactics};
use crate::state::{Authority, Verdict, View};

/// Trying this many regions costs about as much as solving.
const MAX_REGIONS: usize = 512;
const MAX_BYTES: usize = 64 << 20;
/// Below this many, a region that nobody can be in is kept for the day that the groups change back.
const FEW_REGIONS: usize = if cfg!(test) { 2 } else { 48 };
const MAX_STUCK: usize = 4096;

pub type RegionId = u16;

/// Where a state was found.
pub struct Located {
    pub region: RegionId,
    /// Whether the solver was called for it.
    pub solved: bool,
}

#[derive(Clone)]
pub struct RegionCache {
    pub invariant: Arc<Invariant>,
    pub authority: Authority,
    ground: Option<Arc<Ground>>,
    /// The first is always the goal's.
    regions: Vec<Option<Region>>,
    /// Those with a plan or a proof, the most recently useful first.
    by_use: Vec<RegionId>,
    /// The regions without evidence that go with `ground`.
    holding: Vec<RegionId>,
    /// Starts of `ground` on which the solver has run out of budget.
    stuck: HashSet<FixedBitSet>,
    /// The regions whose triggers are not in the monitor's index yet.
    pub unindexed: Vec<RegionId>,
    /// The triggers of regions that are gone, which the index still has.
    pub retired: Vec<(RegionId, Arc<[Trigger]>)>,
    count: usize,
    bytes: usize,
}

impl RegionCache {
    pub const GOAL: RegionId = 0;

    pub fn new(policy: &Policy, invariant: Arc<Invariant>) -> Self {
        let mut cache = Self {
            authority: Authority::new(policy, &invariant.roles),
            invariant,
            ground: None,
            regions: Vec::new(),
            by_use: Vec::new(),
            holding: Vec::new(),
            stuck: HashSet::default(),
            unindexed: Vec::new(),
            retired: Vec::new(),
            count: 0,
            bytes: 0,
        };
        cache.insert(Region::new(Evidence::Goal, policy, cache.question(), None));
        cache
    }

    /// The same regions, empty. What the solver has failed on may be tried again in it.
    pub fn without_users(&self) -> Self {
        let mut copy = self.clone();
        copy.regions
            .iter_mut()
            .flatten()
            .for_each(|region| region.users = 0);
        copy.stuck.clear();
        copy
    }

    pub fn question(&self) -> Question<'_> {
        Question {
            goal: &self.invariant.never,
            authority: &self.authority,
        }
    }

    pub fn region(&self, id: RegionId) -> Option<&Region> {
        self.regions.get(usize::from(id))?.as_ref()
    }

    pub fn region_mut(&mut self, id: RegionId) -> Option<&mut Region> {
        self.regions.get_mut(usize::from(id))?.as_mut()
    }

    pub fn regions(&self) -> impl Iterator<Item = (RegionId, &Region)> {
        (0..)
            .zip(&self.regions)
            .filter_map(|(id, region)| Some((id, region.as_ref()?)))
    }

    /// A known region that has the state, trying `hint` first.
    pub fn find(
        &mut self,
        view: &View<'_>,
        hint: Option<RegionId>,
        groups_version: u64,
    ) -> Option<RegionId> {
        let question = Question {
            goal: &self.invariant.never,
            authority: &self.authority,
        };
        if view.meets(question.goal) {
            return Some(Self::GOAL);
        }
        let regions = &mut self.regions;
        let mut covers = |id: RegionId| {
            regions[usize::from(id)]
                .as_mut()
                .is_some_and(|region| region.covers(view, question, groups_version))
        };
        if let Some(id) = hint.filter(|id| covers(*id)) {
            return Some(id);
        }
        let at = self
            .by_use
            .iter()
            .position(|id| Some(*id) != hint && covers(*id))?;
        self.by_use.swap(at, at / 2);
        Some(self.by_use[at / 2])
    }

    /// The region of the state, which is `unknown` if no region has it and `budget` does not suffice or is `None`.
    pub fn locate(
        &mut self,
        view: &View<'_>,
        hint: Option<RegionId>,
        groups_version: u64,
        budget: impl FnOnce() -> Option<Budget>,
    ) -> Located {
        if let Some(region) = self.find(view, hint, groups_version) {
            return Located {
                region,
                solved: false,
            };
        }
        let answer = budget().and_then(|budget| self.solve(view, &budget));
        let solved = answer.is_some();
        let region = answer.and_then(|answer| self.learn(view.policy, answer));
        Located {
            region: region.unwrap_or_else(|| self.holding(view, Verdict::Unknown)),
            solved,
        }
    }

    /// `None` if the solver has already failed on the same question.
    fn solve(&mut self, view: &View<'_>, budget: &Budget) -> Option<Answer> {
        let Some(ground) = self.ground(view, budget) else {
            return Some(Answer::Unknown);
        };
        if !self.stuck.is_empty() && self.stuck.contains(&ground.start(view)) {
            return None;
        }
        let answer = reach::solve(&ground, view, self.question(), Tactics::default(), budget);
        if matches!(answer, Answer::Unknown) && self.stuck.len() < MAX_STUCK {
            self.stuck.insert(ground.start(view));
        }
        Some(answer)
    }

    /// The ground task, made anew if the groups have outgrown it.
    pub fn ground(&mut self, view: &View<'_>, budget: &Budget) -> Option<Arc<Ground>> {
        if self.fitting_ground(view).is_none() {
            self.forget_ground();
            self.ground = Ground::new(view, self.question(), budget).map(Arc::new);
        }
        self.ground.clone()
    }

    pub fn fitting_ground(&self, view: &View<'_>) -> Option<&Arc<Ground>> {
        self.ground.as_ref().filter(|ground| ground.fits(view))
    }

    pub fn ground_bytes(&self) -> usize {
        self.ground.as_ref().map_or(0, |ground| ground.bytes())
    }

    pub fn forget_ground(&mut self) {
        self.ground = None;
        self.holding.clear();
        self.stuck.clear();
    }

    /// Keeps an answer as a region.
    pub fn learn(&mut self, policy: &Policy, answer: Answer) -> Option<RegionId> {
        let (evidence, method) = match answer {
            Answer::Reachable { plan, method, .. } => (Evidence::Plan(plan.into()), method),
            Answer::Safe { proof, method } => (Evidence::Proof(Arc::new(proof)), method),
            Answer::Unknown => return None,
        };
        let mut region = Region::new(evidence, policy, self.question(), None);
        region.method = Some(method);
        let id = self.insert(region);
        self.by_use.insert(self.by_use.len() / 2, id);
        Some(id)
    }

    /// The region for users who have this verdict without evidence at hand.
    pub fn holding(&mut self, view: &View<'_>, verdict: Verdict) -> RegionId {
        if self.ground.is_some() && self.fitting_ground(view).is_none() {
            self.forget_ground();
        }
        let known = self.holding.iter().find(|id| {
            self.region(**id)
                .is_some_and(|region| region.verdict() == verdict)
        });
        known.copied().unwrap_or_else(|| {
            let region = Region::new(
                Evidence::None(verdict),
                view.policy,
                self.question(),
                self.ground.as_deref(),
            );
            let id = self.insert(region);
            self.holding.push(id);
            id
        })
    }

    fn insert(&mut self, region: Region) -> RegionId {
        let id = self
            .regions
            .iter()
            .position(Option::is_none)
            .unwrap_or(self.regions.len()) as RegionId;
        self.count += 1;
        self.put(id, region);
        id
    }

    /// Puts a region in the place of another, with its users.
    pub fn put(&mut self, id: RegionId, mut region: Region) {
        if let Some(old) = crate::ids::slot(&mut self.regions, usize::from(id)).take() {
            (region.users, region.method) = (old.users, old.method);
            self.bytes -= old.bytes();
        }
        if !self.unindexed.contains(&id) {
            self.unindexed.push(id);
        }
        self.bytes += region.bytes();
        self.regions[usize::from(id)] = Some(region);
    }

    /// If too much is kept: the regions to give up, those with the fewest users first.
    pub fn surplus(&self) -> Vec<RegionId> {
        if self.count <= MAX_REGIONS && self.bytes <= MAX_BYTES {
            return Vec::new();
        }
        let mut kept: Vec<_> = self
            .regions()
            .filter(|(id, _)| *id != Self::GOAL && !self.holding.contains(id))
            .collect();

        kept.sort_by_key(|(_, region)| region.users);
        kept.iter()
            .take(kept.len() / 2)
            .map(|(id, _)| *id)
            .collect()
    }

    /// Drops the empty regions that the groups have left. Each would slow every search, and blur the index.
    pub fn sweep(&mut self) {
        if self.count > FEW_REGIONS {
            let dead: Vec<_> = self
                .regions()
                .filter(|(_, region)| region.is_deserted())
                .map(|(id, _)| id)
                .collect();
            dead.into_iter().for_each(|id| self.remove(id));
        }
    }

    pub fn remove(&mut self, id: RegionId) {
        let Some(region) = self.regions[usize::from(id)].take() else {
            return;
        };
        (self.count, self.bytes) = (self.count - 1, self.bytes - region.bytes());
        self.retired.push((id, region.triggers));
        self.by_use.retain(|other| *other != id);
        self.holding.retain(|other| *other != id);
    }
}
