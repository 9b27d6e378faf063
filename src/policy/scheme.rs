//! Where a policy stands among the paper's schemes and restrictions.

use super::{Condition, Object, Policy, Rule, Target};
use crate::ids::HashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scheme {
    /// A rule's condition reads only the attribute that the rule changes.
    G0,
    /// Conditions read any attribute.
    G1,
    /// Memberships are changed or tested too.
    G1Plus,
}

crate::string_enum::string_enum!(Scheme { G0 = "rGURA_G0", G1 = "rGURA_G1", G1Plus = "rGURA_G1+" });

#[derive(Debug, PartialEq, Eq)]
pub struct Classification {
    pub scheme: Scheme,
    pub no_negation: bool,
    pub no_deletion: bool,
    pub single_direct_rules: bool,
}

impl Classification {
    /// A `held` condition is in effect a part of the guard of its role's rules, and is judged with them.
    pub fn of(policy: &Policy) -> Self {
        let guarded = || {
            policy.rules.iter().flat_map(|rule| {
                let seniors = policy.role_order.above(rule.role).iter();
                let held = seniors.filter_map(|role| policy.role(*role).held.as_ref());
                held.chain([&rule.when]).map(move |guard| (rule, guard))
            })
        };
        let mut first_guards = HashMap::default();
        let single = policy
            .rules
            .iter()
            .filter(|rule| rule.action.grants)
            .all(|rule| {
                rule.heads().all(|head| {
                    let granted = match head.target {
                        Target::GroupValue(value) => Target::UserValue(value),
                        other => other,
                    };
                    *first_guards.entry(granted).or_insert((head, &rule.when)) == (head, &rule.when)
                })
            });
        Self {
            scheme: guarded()
                .map(|(rule, guard)| scheme(rule, guard))
                .max()
                .unwrap_or(Scheme::G0),
            no_negation: !guarded().any(|(_, guard)| negates(policy, guard)),
            no_deletion: policy.rules.iter().all(|rule| rule.action.grants),
            single_direct_rules: single && guarded().all(|(_, guard)| is_direct_conjunction(guard)),
        }
    }

    pub fn restrictions(&self) -> Vec<&'static str> {
        let all = [
            (self.no_negation, "no negation"),
            (self.no_deletion, "no deletion"),
            (self.single_direct_rules, "single direct rules"),
        ];
        all.into_iter()
            .filter(|(holds, _)| *holds)
            .map(|(_, words)| words)
            .collect()
    }
}

fn scheme(rule: &Rule, guard: &Condition) -> Scheme {
    let (Object::UserValues(changed, _) | Object::GroupValues(changed, ..)) = &rule.action.object
    else {
        return Scheme::G1Plus;
    };
    if guard.any_test(|test, _| matches!(test, Condition::In { .. })) {
        Scheme::G1Plus
    } else if guard.any_test(
        |test, _| matches!(test, Condition::Values { attribute, .. } if attribute != changed),
    ) {
        Scheme::G1
    } else {
        Scheme::G0
    }
}

/// `is` negates the values that it leaves out.
fn negates(policy: &Policy, guard: &Condition) -> bool {
    guard.any_test(|test, positive| match test {
        Condition::Values {
            attribute,
            exact: true,
            values,
            ..
        } if values.len() < policy.scope(*attribute).len() => true,
        _ => !positive,
    })
}

fn is_direct_conjunction(guard: &Condition) -> bool {
    match guard {
        Condition::Constant(_) => true,
        Condition::All(parts) => parts.iter().all(is_direct_conjunction),
        Condition::Any(_) => false,
        Condition::Values { direct, .. } | Condition::In { direct, .. } => *direct,
        Condition::Not(inner) => match &**inner {
            Condition::Values {
                direct,
                exact,
                values,
                ..
            } => *direct && !exact && values.len() == 1,
            Condition::In { direct, .. } => *direct,
            _ => false,
        },
    }
}
