//! Signs that a policy says less than its author thinks. None of them changes a verdict.

mod helpers;

use std::sync::Arc;

use super::consistent::can_hold;
use super::possible::{Need, Obstacle, Possible};
use crate::monitor::{BatchSolver, in_scope};
use crate::policy::{Diagnostic, Invariant, Policy, Span, Test};
use crate::reach::Budget;
use crate::state::{UserId, Verdict, World};
use crate::text::{cite, count, printable};

const MAX_SHOWN: usize = 20;
/// A question that takes more than this many looks at its budget gives no warning.
const POLLS: usize = 64;

struct Warning {
    /// Absent for a registered invariant.
    span: Option<Span>,
    message: String,
    hint: String,
}

pub struct Lint {
    policy: Arc<Policy>,
    warnings: Vec<Warning>,
    is_complete: bool,
}

struct Linter<'a> {
    world: &'a World,
    users: Vec<UserId>,
    budgets: &'a (dyn Fn() -> Budget + Sync),
    budget: &'a Budget,
}

/// Looks at these invariants, and at all rules. The warnings about invariants come first.
pub fn lint(world: &World, invariants: &[&Arc<Invariant>], budget: &Budget) -> Lint {
    let policy = world.policy();
    let Some(possible) = Possible::new(world, budget) else {
        return Lint {
            policy: policy.clone(),
            warnings: Vec::new(),
            is_complete: false,
        };
    };
    let linter = Linter {
        world,
        users: world.live_users().collect(),
        budgets: &|| budget.at_most(POLLS),
        budget,
    };
    let (mut warnings, mut is_complete) = (Vec::new(), true);
    for invariant in invariants {
        let span = policy
            .invariants
            .iter()
            .any(|x| Arc::ptr_eq(x, invariant))
            .then_some(invariant.span);
        let found = linter
            .hollow(invariant, &possible)
            .into_iter()
            .chain(linter.helpers(invariant));
        warnings.extend(found.map(|(message, hint)| Warning {
            span,
            message,
            hint,
        }));
        is_complete = !budget.is_spent();
    }
    for (rule, obstacle) in policy.rules.iter().zip(&possible.obstacles) {
        let (why, hint) = match obstacle {
            None => continue,
            Some(Obstacle::Contradiction) => (
                "its condition contradicts itself, or what the rule does".into(),
                "correct the condition, or take the rule out",
            ),
            Some(Obstacle::Lacks(need)) => (
                format!(
                    "it needs {}, which nobody has and no rule can grant",
                    describe(policy, *need)
                ),
                "correct the name, add the rule that grants it, or take this rule out",
            ),
        };
        warnings.push(Warning {
            span: Some(rule.span),
            message: format!("this rule can never fire: {why}"),
            hint: hint.into(),
        });
    }
    Lint {
        policy: policy.clone(),
        warnings,
        is_complete,
    }
}

fn describe(policy: &Policy, need: Need) -> String {
    match need {
        Need::Value { value, direct } => {
            cite(&policy.condition_text(&policy.test(Test::Has(value), direct)))
        }
        Need::Group { group, direct } => {
            cite(&policy.condition_text(&policy.test(Test::In(group), direct)))
        }
        Need::GroupValue(value) => format!(
            "a group's {}",
            describe(
                policy,
                Need::Value {
                    value,
                    direct: false
                }
            )
        ),
    }
}

impl Linter<'_> {
    fn solver(&self, invariant: Invariant) -> BatchSolver<'_> {
        BatchSolver::under(
            self.world,
            self.world.policy(),
            Arc::new(invariant),
            self.budgets,
        )
    }

    /// The verdicts of these users, for as long as the budget lasts; then `unknown`.
    fn verdicts(
        &self,
        invariant: Invariant,
        users: &[UserId],
    ) -> impl Iterator<Item = (UserId, Verdict)> {
        let mut solver = self.solver(invariant);
        users.iter().map(move |user| {
            (
                *user,
                if self.budget.is_spent() {
                    Verdict::Unknown
                } else {
                    solver.verdict(&self.world.view(*user))
                },
            )
        })
    }

    /// An invariant that is safe for a reason which has nothing to do with the rules' conditions.
    fn hollow(&self, invariant: &Invariant, possible: &Possible<'_>) -> Option<(String, String)> {
        let (policy, name) = (self.world.policy(), cite(&invariant.name));
        if !can_hold(policy, &invariant.never) {
            return Some((
                format!("{name} is safe only because no state can meet its condition"),
                "correct the condition".into(),
            ));
        }
        let need = |test, direct| match test {
            Test::Has(value) => Need::Value { value, direct },
            Test::In(group) => Need::Group { group, direct },
        };
        let mut ungranted = Vec::new();
        let never = invariant
            .never
            .assuming(policy, &mut |test, direct, is_wanted| {
                let need = Some(need(test, direct))
                    .filter(|need| is_wanted && !possible.is_granted(*need))?;
                ungranted.push(need);
                Some(true)
            });
        let (first, users) = (
            *ungranted.first()?,
            in_scope(self.world, invariant, &self.users),
        );
        let is_hollow = self
            .verdicts(invariant.clone(), &users)
            .all(|(_, verdict)| verdict == Verdict::Safe)
            && self
                .verdicts(
                    Invariant {
                        never,
                        ..invariant.clone()
                    },
                    &users,
                )
                .any(|(_, x)| x > Verdict::Unknown);
        let others = if ungranted.len() > 1 {
            format!(", or {}", count(ungranted.len() - 1, "other"))
        } else {
            String::new()
        };
        is_hollow.then(|| {
            let message = format!("{name} is safe only because no rule can grant {}{others}", describe(policy, first));
            (message, "if it can be granted in practice, the policy lacks that rule; otherwise correct the name".into())
        })
    }
}

impl Lint {
    /// Each with the text that it points at.
    pub fn in_full(&self) -> Vec<String> {
        self.show(|diagnostic| diagnostic.body())
    }

    pub fn in_lines(&self) -> Vec<String> {
        self.show(|x| {
            format!(
                "{}:{}: {}; {}",
                printable(&x.file),
                x.line,
                x.message,
                x.hint
            )
        })
    }

    fn show(&self, form: impl Fn(Diagnostic) -> String) -> Vec<String> {
        let show = |Warning {
                        span,
                        message,
                        hint,
                    }: &Warning| match span {
            Some(span) => form(Diagnostic::new(
                &self.policy.sources,
                *span,
                message.clone(),
                hint.clone(),
            )),
            None => format!("{message}; {hint}"),
        };
        let more = self
            .warnings
            .len()
            .checked_sub(MAX_SHOWN)
            .filter(|more| *more > 0);
        let more = more.map(|more| format!("lint has {}", count(more, "more warning")));
        let cut_short = (!self.is_complete)
            .then(|| "lint ran out of time, so it may have missed something".into());
        self.warnings
            .iter()
            .take(MAX_SHOWN)
            .map(show)
            .chain(more)
            .chain(cut_short)
            .collect()
    }
}

#[cfg(test)]
mod tests;
