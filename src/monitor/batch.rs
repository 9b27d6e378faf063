//! One invariant for many users of a state that stands still: the path of `check` and of one-off queries.

use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::region::Evidence;
use super::region_cache::{Located, RegionCache};
use crate::ids::HashMap;
use crate::policy::{Invariant, Policy};
use crate::reach::{self, Budget, Flaw, Method, Proof, Tactics};
use crate::state::{Flip, Step, UserId, Verdict, View, World};

#[derive(Clone, Copy, Default)]
pub struct Demands {
    pub shortest: bool,
    pub certify: bool,
    pub proofs: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Finding {
    pub verdict: Verdict,
    pub method: Option<Method>,
    pub plan: Vec<Flip>,
    /// Whether the plan is proven to be of the least length.
    pub shortest: bool,
    pub proof: Option<Arc<Proof>>,
    /// Why the checker did not accept the proof. The verdict is then `unknown`.
    pub flaw: Option<Flaw>,
}

pub struct BatchSolver<'a> {
    world: &'a World,
    policy: &'a Policy,
    cache: RegionCache,
    demands: Demands,
    /// Gives each question its own budget.
    budgets: &'a (dyn Fn() -> Budget + Sync),
    least_plans: HashMap<FixedBitSet, Option<Vec<Flip>>>,
    checked: Vec<(Arc<Proof>, Option<Flaw>)>,
}

/// The users that an invariant is about, out of `users`.
pub fn in_scope(world: &World, invariant: &Invariant, users: &[UserId]) -> Vec<UserId> {
    let named: crate::ids::HashSet<_> = invariant
        .users
        .iter()
        .filter_map(|name| world.find_user(name))
        .collect();
    users
        .iter()
        .copied()
        .filter(|user| invariant.users.is_empty() || named.contains(user))
        .collect()
}

impl<'a> BatchSolver<'a> {
    pub fn new(
        world: &'a World,
        invariant: Arc<Invariant>,
        demands: Demands,
        budgets: &'a (dyn Fn() -> Budget + Sync),
    ) -> Self {
        Self {
            demands,
            ..Self::under(world, world.policy(), invariant, budgets)
        }
    }

    /// Of the world's users, under a policy that has the same names and may have other rules.
    pub fn under(
        world: &'a World,
        policy: &'a Policy,
        invariant: Arc<Invariant>,
        budgets: &'a (dyn Fn() -> Budget + Sync),
    ) -> Self {
        let (cache, (demands, least_plans, checked)) =
            (RegionCache::new(policy, invariant), Default::default());
        Self {
            world,
            policy,
            cache,
            demands,
            budgets,
            least_plans,
            checked,
        }
    }

    /// The verdict alone, for any user's state among the world's groups.
    pub fn verdict(&mut self, view: &View<'_>) -> Verdict {
        let found = self.locate(&view.under(self.policy));
        self.cache
            .region(found.region)
            .map_or(Verdict::Unknown, |region| region.verdict())
    }

    fn locate(&mut self, view: &View<'_>) -> Located {
        self.cache
            .surplus()
            .into_iter()
            .for_each(|id| self.cache.remove(id));
        self.cache.retired.clear();
        self.cache.locate(view, None, 0, || Some((self.budgets)()))
    }

    pub fn examine(&mut self, user: UserId) -> Finding {
        let view = self.world.view(user).under(self.policy);
        let found = self.locate(&view);
        let Some(region) = self.cache.region(found.region) else {
            return Finding {
                verdict: Verdict::Unknown,
                ..Finding::default()
            };
        };
        let mut finding = Finding {
            verdict: region.verdict(),
            method: region.method,
            ..Finding::default()
        };
        match &region.evidence {
            Evidence::Plan(plan) if found.solved => finding.plan = plan.to_vec(),
            Evidence::Plan(plan) => {
                finding.plan = reach::fit_plan(&view, self.cache.question(), plan)
            }
            Evidence::Proof(proof) if self.demands.certify || self.demands.proofs => {
                finding.proof = Some(proof.clone())
            }
            _ => {}
        }
        if let Some(least) = (self.demands.shortest && !finding.plan.is_empty())
            .then(|| self.least_plan(&view))
            .flatten()
        {
            (finding.plan, finding.shortest) = (least, true);
        }
        if let Some(flaw) = finding
            .proof
            .as_ref()
            .filter(|_| self.demands.certify)
            .and_then(|proof| self.flaw(&view, proof))
        {
            return Finding {
                verdict: Verdict::Unknown,
                flaw: Some(flaw),
                ..Finding::default()
            };
        }
        finding
    }

    /// The finding's plan as requests, replayed by the transition function.
    pub fn steps(&self, user: UserId, finding: &Finding) -> Option<Vec<Step>> {
        let question = self.cache.question();
        let name = self.world.user_name(user);
        (finding.verdict == Verdict::Reachable).then(|| {
            self.world.view(user).under(self.policy).replay(
                name,
                &finding.plan,
                question.authority,
                question.goal,
            )
        })?
    }

    fn least_plan(&mut self, view: &View<'_>) -> Option<Vec<Flip>> {
        let budget = (self.budgets)();
        let ground = self.cache.ground(view, &budget)?;
        let search = || reach::shortest_plan(&ground, view, Tactics::default(), &budget);
        self.least_plans
            .entry(ground.start(view))
            .or_insert_with(search)
            .clone()
    }

    /// A proof's closure is checked once, and that it has the state, for each user.
    fn flaw(&mut self, view: &View<'_>, proof: &Arc<Proof>) -> Option<Flaw> {
        let known = self
            .checked
            .iter()
            .find(|(other, _)| Arc::ptr_eq(other, proof))
            .map(|(_, flaw)| *flaw);
        let flaw = known.unwrap_or_else(|| {
            let flaw = reach::certify(
                view.policy,
                &self.cache.invariant,
                None,
                proof,
                &(self.budgets)(),
            )
            .err();
            self.checked.push((proof.clone(), flaw));
            flaw
        });
        flaw.or((!reach::contains(proof, view)).then_some(Flaw::MissesTheStart))
    }
}
