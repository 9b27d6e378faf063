//! Guesses at a guard that would stop a plan: conditions that fail where the plan uses a rule.
//!
//! They are made of what the policy speaks of already, so that they read as its author might have written them.

use super::mend::RuleUnit;
use super::trial::{Counterexample, Trial};
use crate::ids::IndexSet;
use crate::policy::{Condition, GroupId, Policy, Test};
use crate::state::{Act, Authority, Fact, Flip, View};

/// Ways to keep a plan from using a rule.
#[derive(Default)]
pub struct Guesses {
    /// The most promising first.
    pub guards: IndexSet<Condition>,
    /// The group that a group rule is used on.
    pub group: Option<GroupId>,
}

/// A single test, as some condition makes it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct AskedTest {
    test: Test,
    direct: bool,
    /// Whether the condition wants it true.
    is_wanted: bool,
}

/// Guesses for the last step at which the plan uses the rule, whose condition is `guard` by now.
pub fn guesses(trial: &Trial, plan: &Counterexample, unit: RuleUnit, guard: &Condition) -> Guesses {
    let policy = &*trial.policy;
    let asked = tests_along(trial, plan);
    let mut guesses = Guesses::default();
    trial.walk(plan, |view, act, units| {
        let group = match act {
            Act::Flip(flip) => flip.subject(),
            Act::Impersonate => None,
        };
        if !units.contains(&unit) || !view.satisfies(group, guard) {
            return;
        }
        let mut candidates = Vec::new();
        let mut tests: Vec<AskedTest> = asked.iter().copied().collect();
        match (group, act) {
            (None, Act::Impersonate) => candidates.push(plan.invariant.never.clone()),
            (None, Act::Flip(flip)) => {
                candidates.push(goal_after(policy, view, flip, &plan.invariant.never))
            }
            (Some(group), _) => {
                // A condition about a group can test only values.
                tests.retain(|asked| matches!(asked.test, Test::Has(_)));
                tests.extend(values_of(trial, group));
            }
        }
        for asked in tests {
            candidates.push(
                policy
                    .test(asked.test, asked.direct)
                    .signed(asked.is_wanted),
            );
        }
        // What holds at this step stops it, once it is negated.
        candidates.retain(|condition| view.satisfies(group, condition));
        let guards = candidates
            .into_iter()
            .map(|condition| condition.signed(false))
            .collect();
        guesses = Guesses { guards, group };
    });
    guesses
}

/// The single tests of the goal, and of the plan's rules from the last to the first.
fn tests_along(trial: &Trial, plan: &Counterexample) -> IndexSet<AskedTest> {
    let policy = &*trial.policy;
    let mut used = Vec::new();
    trial.walk(plan, |_, _, units| used.extend(units));
    let rules: IndexSet<_> = used.iter().rev().map(|unit| unit.rule).collect();
    let mut conditions = vec![&plan.invariant.never];
    for id in rules {
        let rule = policy.rule(id);
        conditions.extend(Authority::held(policy, rule.role).map(|(_, held)| held));
        conditions.push(&rule.when);
    }
    let mut asked = IndexSet::default();
    for condition in conditions {
        condition.each_single(policy, |test, direct, is_wanted| {
            asked.insert(AskedTest {
                test,
                direct,
                is_wanted,
            });
        });
    }
    // A guard that forbids something reads better than one that demands something.
    asked.sort_by_key(|asked| !asked.is_wanted);
    asked
}

/// Tests for the values that the group has now, which may set it apart from the harmless ones.
fn values_of(trial: &Trial, group: GroupId) -> impl Iterator<Item = AskedTest> {
    let juniors = trial.policy.group_order.below(group).iter();
    juniors
        .flat_map(|junior| trial.world.group_values().of(*junior))
        .filter(|value| trial.policy.declares_value(**value))
        .map(|value| AskedTest {
            test: Test::Has(*value),
            direct: false,
            is_wanted: true,
        })
}

/// Roughly: the states from which this step leads into the goal.
fn goal_after(policy: &Policy, view: &View<'_>, flip: Flip, goal: &Condition) -> Condition {
    goal.assuming(policy, &mut |test, direct, _| {
        let below = |group| policy.group_order.below(group);
        let is_decided = match (flip.fact, test) {
            (Fact::Value(changed), Test::Has(value)) => changed == value,
            (Fact::Member(joined), Test::In(group)) => {
                joined == group || !direct && below(joined).contains(&group)
            }
            (Fact::Member(joined), Test::Has(value)) => {
                !direct && view.has(Some(joined), value, false)
            }
            _ => false,
        };
        is_decided.then_some(flip.to)
    })
}
