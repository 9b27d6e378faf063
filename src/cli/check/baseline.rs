//! The verdicts under an earlier policy, so that `check` can fail on what is new alone.

use crate::ids::{HashMap, HashSet};
use crate::monitor::{BatchSolver, in_scope};
use crate::reach::Budget;
use crate::state::{UserId, Verdict, World};
use crate::text::cite;

/// The policy of `--baseline`, with its own users.
pub struct Baseline {
    world: World,
    /// For each user of the policy that is checked, the same person here.
    counterparts: HashMap<UserId, UserId>,
}

impl Baseline {
    pub fn new(world: World, current: &World) -> Self {
        Self {
            counterparts: world.counterparts_of(current),
            world,
        }
    }

    /// The verdicts that these users had. A user or an invariant that is new starts from `safe`.
    pub fn verdicts(
        &self,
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
            .map(|user| self.counterparts.get(user).copied())
            .collect();
        let known: Vec<_> = counterparts.iter().flatten().copied().collect();
        let scope: HashSet<_> = in_scope(earlier, invariant, &known).into_iter().collect();

        let mut solver = BatchSolver::under(earlier, earlier.policy(), invariant.clone(), budgets);
        let verdict_of = |counterpart| match counterpart {
            Some(user) if scope.contains(&user) => solver.verdict(user),
            _ => Verdict::Safe,
        };
        counterparts.into_iter().map(verdict_of).collect()
    }

    /// A warning for each invariant that is edited or gone. Its findings go with it, and a reviewer should know.
    pub fn edited_invariants(&self, current: &World) -> Vec<String> {
        let mut warnings = Vec::new();
        let trusted_before = &self.world.policy().trusted_users;
        for name in current.policy().trusted_users.difference(trusted_before) {
            warnings.push(format!(
                "the baseline does not trust the user {}",
                cite(name)
            ));
        }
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
