//! The verdicts under an earlier policy, so that `check` can fail on what is new alone.

use crate::ids::HashSet;
use crate::monitor::{BatchSolver, in_scope};
use crate::reach::Budget;
use crate::state::{UserId, Verdict, World};
use crate::text::cite;

/// The policy of `--baseline`, with its own users.
pub struct Baseline {
    pub world: World,
}

impl Baseline {
    /// The verdicts that these users of `current` had. A user or an invariant that is new starts from `safe`.
    pub fn verdicts(
        &self,
        current: &World,
        invariant: &str,
        users: &[UserId],
        budgets: &(dyn Fn() -> Budget + Sync),
    ) -> Vec<Verdict> {
        let earlier = &self.world;
        let Some(invariant) = earlier.find_invariant(invariant) else {
            return vec![Verdict::Safe; users.len()];
        };
        let counterparts: Vec<_> = users
            .iter()
            .map(|user| self.counterpart(current, *user))
            .collect();
        let known: Vec<_> = counterparts.iter().flatten().copied().collect();
        let scope: HashSet<_> = in_scope(earlier, invariant, &known).into_iter().collect();

        let mut solver = BatchSolver::under(earlier, earlier.policy(), invariant.clone(), budgets);
        let verdict_of = |counterpart| match counterpart {
            Some(user) if scope.contains(&user) => solver.verdict(&earlier.view(user)),
            _ => Verdict::Safe,
        };
        counterparts.into_iter().map(verdict_of).collect()
    }

    /// The baseline's user who has one of this user's names.
    fn counterpart(&self, current: &World, user: UserId) -> Option<UserId> {
        let names = current.names_of(user);
        names.iter().find_map(|name| self.world.find_user(name))
    }

    /// A warning for each invariant that is edited or gone. Its findings go with it, and a reviewer should know.
    pub fn edited_invariants(&self, current: &World) -> Vec<String> {
        let mut warnings = Vec::new();
        for old in self.world.invariants() {
            let name = cite(&old.name);
            let Some(new) = current.find_invariant(&old.name) else {
                warnings.push(format!("the baseline's invariant {name} is gone"));
                continue;
            };
            let old_body = self.world.policy().invariant_body(old);
            if current.policy().invariant_body(new) != old_body {
                let old_body = cite(&old_body);
                warnings.push(format!(
                    "the invariant {name} was {old_body} in the baseline"
                ));
            }
        }
        warnings
    }
}
