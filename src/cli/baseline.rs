//! The verdicts under an earlier policy, so that `check` can fail on what is new alone.

use crate::monitor::{BatchSolver, in_scope};
use crate::policy::Invariant;
use crate::reach::Budget;
use crate::state::{UserId, Verdict, World};
use crate::text::cite;

pub struct Baseline(pub World);

impl Baseline {
    /// The verdicts that these users of `world` had. A user or an invariant that is new starts from `safe`.
    pub fn verdicts(
        &self,
        world: &World,
        invariant: &str,
        users: &[UserId],
        budgets: &(dyn Fn() -> Budget + Sync),
    ) -> Vec<Verdict> {
        let Self(earlier) = self;
        let Some(invariant) = earlier.find_invariant(invariant) else {
            return vec![Verdict::Safe; users.len()];
        };
        let same = |user: &UserId| {
            world
                .names_of(*user)
                .iter()
                .find_map(|name| earlier.find_user(name))
        };
        let known: Vec<_> = users.iter().map(same).collect();
        let about: crate::ids::HashSet<_> = in_scope(
            earlier,
            invariant,
            &known.iter().flatten().copied().collect::<Vec<_>>(),
        )
        .into_iter()
        .collect();
        let mut solver = BatchSolver::under(earlier, &earlier.policy, invariant.clone(), budgets);
        let verdict = |user: Option<UserId>| {
            Some(solver.verdict(&earlier.view(user.filter(|user| about.contains(user))?)))
        };
        known
            .into_iter()
            .map(verdict)
            .map(Option::unwrap_or_default)
            .collect()
    }

    /// Findings also go away when their invariant does, and a reviewer should know.
    pub fn edits(&self, world: &World) -> impl Iterator<Item = String> {
        let Self(earlier) = self;
        earlier.invariants().filter_map(move |old| {
            let body =
                |world: &World, invariant: &Invariant| world.policy().invariant_body(invariant);
            match world.find_invariant(&old.name) {
                None => Some(format!(
                    "the baseline's invariant {} is gone",
                    cite(&old.name)
                )),
                Some(new) if body(world, new) == body(earlier, old) => None,
                Some(_) => Some(format!(
                    "the invariant {} was {} in the baseline",
                    cite(&old.name),
                    cite(&body(earlier, old))
                )),
            }
        })
    }
}
