//! The verdicts that stored alerts imply. With them a restart, or a look at the past, does not depend on any budget.
//!
//! Recording every `verdict` alert up to an entry gives exactly the verdicts that the monitor had after that entry.

use super::alert::Transition;
use crate::ids::{IndexMap, slot};
use crate::state::{UserId, Verdict, World};

/// By an invariant's name, a verdict for each user's id. What is absent is `safe`.
#[derive(Clone, Debug, Default)]
pub struct RecordedVerdicts(pub IndexMap<String, Vec<Verdict>>);

impl RecordedVerdicts {
    /// Takes in one alert. `world` must have seen the alert's entry.
    pub fn record(&mut self, world: &World, transition: &Transition) {
        let verdicts = self.0.entry(transition.invariant.clone()).or_default();
        let verdict = match transition.to {
            Verdict::Withdrawn => Verdict::Safe,
            verdict => verdict,
        };
        let ids = transition.user_ids.iter();
        for user in ids.filter(|user| user.index() < world.seen_user_count()) {
            *slot(verdicts, user.index()) = verdict;
        }
        for name in &transition.users {
            if let Some(user) = world.record_named(name) {
                *slot(verdicts, user.index()) = verdict;
            }
        }
    }

    /// Gives each user's verdict under the invariant of this name.
    pub fn of(&self, invariant: &str) -> impl Fn(UserId) -> Verdict {
        let verdicts = self.0.get(invariant).map_or(&[][..], Vec::as_slice);
        move |user| verdicts.get(user.index()).copied().unwrap_or_default()
    }
}
