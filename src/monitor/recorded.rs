//! The verdicts that stored alerts imply. With it a restart, or a look at the past, does not depend on any budget.

use super::Transition;
use crate::ids::{IndexMap, slot};
use crate::state::{UserId, Verdict, World};

/// For each invariant, a verdict for each user. What is absent is `safe`.
#[derive(Clone, Debug, Default)]
pub struct RecordedVerdicts(pub IndexMap<String, Vec<Verdict>>);

impl RecordedVerdicts {
    /// `world` must have seen the transition's entry.
    pub fn record(&mut self, world: &World, transition: &Transition) {
        let verdicts = self.0.entry(transition.invariant.clone()).or_default();
        let to = Some(transition.to)
            .filter(|to| *to != Verdict::Withdrawn)
            .unwrap_or_default();
        for user in transition
            .users
            .iter()
            .filter_map(|name| world.users.get_index_of(name.as_str()))
        {
            *slot(verdicts, user) = to;
        }
    }

    pub fn of(&self, invariant: &str) -> impl Fn(UserId) -> Verdict {
        let verdicts = self.0.get(invariant);
        move |user| {
            verdicts
                .and_then(|verdicts| verdicts.get(user.index()))
                .copied()
                .unwrap_or_default()
        }
    }
}
