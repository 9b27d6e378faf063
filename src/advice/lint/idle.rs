//! Statements that do no work: a rule that can never fire, and an invariant that nothing could break.

use super::{Linter, Remark};
use crate::advice::consistent::can_hold;
use crate::advice::possible::{Need, Obstacle, Possible};
use crate::monitor::in_scope;
use crate::policy::{Condition, Invariant, Policy, Test};
use crate::state::Verdict;
use crate::text::{cite, count};

/// What to say of a rule with this obstacle.
pub(super) fn idle_rule(policy: &Policy, obstacle: Obstacle) -> Remark {
    let opening = "this rule can never fire";
    match obstacle {
        Obstacle::Contradiction => Remark {
            message: format!("{opening}: its condition contradicts itself, or what the rule does"),
            hint: "correct the condition, or take the rule out".into(),
        },
        Obstacle::Lacks(need) => Remark {
            message: format!(
                "{opening}: it needs {}, which nobody has and no rule can grant",
                describe(policy, need)
            ),
            hint: "correct the name, add the rule that grants it, or take this rule out".into(),
        },
    }
}

fn describe(policy: &Policy, need: Need) -> String {
    let cited = |test, direct| cite(&policy.condition_text(&policy.test(test, direct)));
    match need {
        Need::Value { value, direct } => cited(Test::Has(value), direct),
        Need::Group { group, direct } => cited(Test::In(group), direct),
        Need::GroupValue(value) => format!("a group's {}", cited(Test::Has(value), false)),
    }
}

impl Linter<'_> {
    /// A remark if the invariant is safe for a reason which has nothing to do with the rules' conditions.
    pub(super) fn idle_invariant(
        &self,
        invariant: &Invariant,
        possible: &Possible<'_>,
    ) -> Option<Remark> {
        let policy = self.world.policy();
        let name = cite(&invariant.name);
        if !can_hold(policy, &invariant.never) {
            return Some(Remark {
                message: format!("{name} is safe only because no state can meet its condition"),
                hint: "correct the condition".into(),
            });
        }
        // The forbidden condition as it would be if everyone had what it asks for and no rule grants.
        let mut ungranted = Vec::new();
        let eased = invariant
            .never
            .assuming(policy, &mut |test, direct, is_wanted| {
                let need = match test {
                    Test::Has(value) => Need::Value { value, direct },
                    Test::In(group) => Need::Group { group, direct },
                };
                if !is_wanted || possible.is_granted(need) {
                    return None;
                }
                ungranted.push(need);
                Some(true)
            });
        let (first, others) = ungranted.split_first()?;
        if !self.is_safe_but_not_from(invariant, eased) {
            return None;
        }
        let mut lacking = describe(policy, *first);
        if !others.is_empty() {
            lacking += &format!(", or {}", count(others.len(), "other"));
        }
        let hint = "if it can be granted in practice, the policy lacks that rule; otherwise correct the name";
        Some(Remark {
            message: format!("{name} is safe only because no rule can grant {lacking}"),
            hint: hint.into(),
        })
    }

    /// Whether every user of the invariant is safe, while one of them could come to meet `eased`.
    fn is_safe_but_not_from(&self, invariant: &Invariant, eased: Condition) -> bool {
        let users = in_scope(self.world, invariant, &self.users);
        let mut as_written = self.solver(invariant.clone());
        if users
            .iter()
            .any(|user| self.verdict(&mut as_written, *user) != Verdict::Safe)
        {
            return false;
        }
        let mut as_eased = self.solver(Invariant {
            never: eased,
            ..invariant.clone()
        });
        users
            .iter()
            .any(|user| self.verdict(&mut as_eased, *user) > Verdict::Unknown)
    }
}
