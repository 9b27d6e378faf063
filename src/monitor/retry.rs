//! Questions that are `unknown`, packed up so that they can be tried again away from the monitor.

use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::{InvariantMonitor, Monitor};
use crate::ids::HashSet;
use crate::policy::{Invariant, Policy};
use crate::reach::{self, Answer, Budget, Ground, Question, Tactics};
use crate::state::{Authority, Body, GroupValues, Holdings, Step, UserId, Verdict, View, World};

/// One user's question, with its own copy of the state.
pub struct DetachedQuestion {
    policy: Arc<Policy>,
    invariant: Arc<Invariant>,
    user: String,
    holdings: Holdings,
    groups: GroupValues,
    ground: Option<Arc<Ground>>,
}

/// How far one pass over an invariant's `unknown` users has come.
#[derive(Default)]
pub struct Round {
    next_user: usize,
    tried: HashSet<FixedBitSet>,
}

impl DetachedQuestion {
    fn view(&self) -> View<'_> {
        View::new(&self.policy, &self.holdings, &self.groups)
    }

    pub fn solve(&self, budget: &Budget) -> Answer {
        let (view, authority) = (
            self.view(),
            Authority::new(&self.policy, &self.invariant.roles),
        );
        let question = Question {
            goal: &self.invariant.never,
            authority: &authority,
        };
        let ground = self
            .ground
            .clone()
            .or_else(|| Ground::new(&view, question, budget).map(Arc::new));
        ground.map_or(Answer::Unknown, |ground| {
            reach::solve(&ground, &view, question, Tactics::default(), budget)
        })
    }

    /// The replayed plan, if there is one and the budget suffices.
    pub fn plan(&self, budget: &Budget) -> Option<Vec<Step>> {
        let Answer::Reachable { plan, .. } = self.solve(budget) else {
            return None;
        };
        let authority = Authority::new(&self.policy, &self.invariant.roles);
        self.view()
            .replay(&self.user, &plan, &authority, &self.invariant.never)
    }
}

impl InvariantMonitor {
    pub fn detach(&self, world: &World, user: UserId) -> DetachedQuestion {
        DetachedQuestion {
            policy: world.policy().clone(),
            invariant: self.invariant().clone(),
            user: world.user_name(user).into(),
            holdings: world.user(user).holdings.clone(),
            groups: world.group_values().clone(),
            ground: self.cache.fitting_ground(&world.view(user)).cloned(),
        }
    }
}

impl Monitor {
    /// The round's next question. Users whose states agree on all that bears on it are asked about once.
    pub fn next_unknown(&self, invariant: &str, round: &mut Round) -> Option<DetachedQuestion> {
        let watch = self.watch(invariant)?;
        let ground = watch
            .cache
            .fitting_ground(&self.world.view_of_groups())
            .cloned();
        let mut is_new = |user: &UserId| {
            ground
                .as_ref()
                .is_none_or(|x| round.tried.insert(x.start(&self.world.view(*user))))
        };
        let users = (round.next_user..self.world.seen_user_count()).map(UserId::new);
        let user = users
            .filter(|user| watch.verdict(*user) == Some(Verdict::Unknown))
            .find(&mut is_new)?;
        round.next_user = user.index() + 1;
        Some(watch.detach(&self.world, user))
    }

    /// Takes in a late answer, and gives the entry that will put it into effect. Evidence holds for a set of states,
    /// so it is good whatever events have come since; only a new definition spoils it.
    pub fn offer(&mut self, detached: DetachedQuestion, answer: Answer) -> Option<Body> {
        let verdict = match answer {
            Answer::Reachable { .. } => Verdict::Reachable,
            Answer::Safe { .. } => Verdict::Safe,
            Answer::Unknown => return None,
        };
        let watch = self
            .watches
            .iter_mut()
            .find(|watch| Arc::ptr_eq(watch.invariant(), &detached.invariant))?;
        watch.cache.learn(self.world.policy(), answer);
        watch.strain = watch.strain.saturating_sub(1);
        Some(Body::Settlement {
            invariant: detached.invariant.name.clone(),
            user: detached.user,
            verdict,
        })
    }
}
