//! Questions that are `unknown`, packed up so that they can be tried again away from the monitor.
//!
//! A late answer only adds a region. Verdicts change when its `Settlement` entry is analysed, so that every change of
//! verdict has its place in the log.

use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::{InvariantMonitor, Monitor};
use crate::ids::HashSet;
use crate::policy::{Invariant, Policy};
use crate::reach::{self, Answer, Budget, Ground, Question, Tactics};
use crate::state::{Authority, Command, GroupValues, Holdings, Step, UserId, Verdict, View, World};

/// One user's question, with its own copy of the state.
pub struct DetachedQuestion {
    policy: Arc<Policy>,
    invariant: Arc<Invariant>,
    user: String,
    holdings: Holdings,
    groups: GroupValues,
    /// The monitor's, if it had one that fits.
    ground: Option<Arc<Ground>>,
}

/// How far one pass over an invariant's `unknown` users has come.
#[derive(Default)]
pub struct Round {
    next_user: usize,
    /// The starts of the ground task that it has asked about.
    tried: HashSet<FixedBitSet>,
}

impl DetachedQuestion {
    fn view(&self) -> View<'_> {
        View::new(&self.policy, &self.holdings, &self.groups)
    }

    fn authority(&self) -> Authority {
        Authority::new(&self.policy, &self.invariant.roles)
    }

    /// An answer for [`Monitor::offer`].
    pub fn solve(&self, budget: &Budget) -> Answer {
        let view = self.view();
        let authority = self.authority();
        let question = Question {
            goal: &self.invariant.never,
            authority: &authority,
        };
        let ground_anew = || Ground::new(&view, question, budget).map(Arc::new);
        match self.ground.clone().or_else(ground_anew) {
            Some(ground) => reach::solve(&ground, &view, question, Tactics::default(), budget),
            None => Answer::Unknown,
        }
    }

    /// The replayed plan, if there is one and the budget suffices.
    pub fn plan(&self, budget: &Budget) -> Option<Vec<Step>> {
        let Answer::Reachable { plan, .. } = self.solve(budget) else {
            return None;
        };
        let goal = &self.invariant.never;
        self.view()
            .replay(&self.user, &plan, &self.authority(), goal)
    }
}

impl InvariantMonitor {
    /// Copies out the user's question, so that solving it need not hold up the monitor.
    pub fn detach(&self, world: &World, user: UserId) -> DetachedQuestion {
        DetachedQuestion {
            policy: world.policy().clone(),
            invariant: self.invariant().clone(),
            user: world.user_name(user).into(),
            holdings: world.user(user).holdings.clone(),
            groups: world.group_values().clone(),
            ground: self.cache().fitting_ground(&world.view(user)).cloned(),
        }
    }
}

impl Monitor {
    /// The round's next question. Users whose states agree on all that bears on it are asked about once.
    pub fn next_unknown(&self, invariant: &str, round: &mut Round) -> Option<DetachedQuestion> {
        let world = &self.world;
        let monitor = self.invariant_monitor(invariant)?;
        let ground = monitor.cache().fitting_ground(&world.view_of_groups());
        for user in (round.next_user..world.seen_user_count()).map(UserId::new) {
            if monitor.verdict(user) != Some(Verdict::Unknown) {
                continue;
            }
            let is_new = match ground {
                Some(ground) => round.tried.insert(ground.start(&world.view(user))),
                None => true,
            };
            if is_new {
                round.next_user = user.index() + 1;
                return Some(monitor.detach(world, user));
            }
        }
        None
    }

    /// Takes in a late answer, and gives the command that will put it into effect. Evidence holds for a set of states,
    /// so it is good whatever events have come since; only a new definition spoils it.
    pub fn offer(&mut self, detached: DetachedQuestion, answer: Answer) -> Option<Command> {
        let verdict = match answer {
            Answer::Reachable { .. } => Verdict::Reachable,
            Answer::Safe { .. } => Verdict::Safe,
            Answer::Unknown => return None,
        };
        let number = self.number_of(&detached.invariant.name)?;
        let monitor = &mut self.monitors[number];
        if !Arc::ptr_eq(monitor.invariant(), &detached.invariant) {
            return None;
        }
        monitor.learn_late_answer(self.world.policy(), answer);
        Some(Command::Settle {
            invariant: detached.invariant.name.clone(),
            user: detached.user,
            verdict,
        })
    }
}
