//! Where a policy stands among the paper's schemes and restrictions.

use super::{Condition, Object, Policy, Rule, Target};
use crate::ids::HashMap;

/// The paper's schemes, each of which includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scheme {
    /// A rule's condition reads only the attribute that the rule changes.
    G0,
    /// Conditions read any attribute.
    G1,
    /// Memberships are changed or tested too.
    G1Plus,
}

crate::string_enum::string_enum!(Scheme {
    G0 = "rGURA_G0",
    G1 = "rGURA_G1",
    G1Plus = "rGURA_G1+",
});

/// A policy's least scheme, and the restrictions that it keeps to.
#[derive(Debug, PartialEq, Eq)]
pub struct Classification {
    pub scheme: Scheme,
    /// No condition asks for something to be absent.
    pub no_negation: bool,
    /// No rule deletes a value or removes a membership.
    pub no_deletion: bool,
    /// Each fact is granted in one way only, and every condition is a conjunction of direct tests.
    pub single_direct_rules: bool,
}

impl Classification {
    pub fn of(policy: &Policy) -> Self {
        let mut class = Self {
            scheme: Scheme::G0,
            no_negation: true,
            no_deletion: true,
            single_direct_rules: grants_each_fact_one_way(policy),
        };
        for rule in &policy.rules {
            class.no_deletion &= rule.action.grants;
            for guard in guards(policy, rule) {
                class.scheme = class.scheme.max(scheme(rule, guard));
                class.no_negation &= !negates(policy, guard);
                class.single_direct_rules &= is_direct_conjunction(guard);
            }
        }
        class
    }

    /// The names of the restrictions that the policy keeps to.
    pub fn restrictions(&self) -> Vec<&'static str> {
        let mut names = Vec::new();
        if self.no_negation {
            names.push("no negation");
        }
        if self.no_deletion {
            names.push("no deletion");
        }
        if self.single_direct_rules {
            names.push("single direct rules");
        }
        names
    }
}

/// The rule's own condition, and the `held` conditions of the roles that can use it.
///
/// Those are in effect a part of its guard, and so are judged with it.
fn guards<'a>(policy: &'a Policy, rule: &'a Rule) -> impl Iterator<Item = &'a Condition> {
    let seniors = policy.role_order.above(rule.role).iter();
    let held = seniors.filter_map(|role| policy.role(*role).held.as_ref());
    held.chain([&rule.when])
}

/// Whether all rules that grant one value or membership have the same head and condition.
fn grants_each_fact_one_way(policy: &Policy) -> bool {
    let mut first_ways = HashMap::default();
    for rule in policy.rules.iter().filter(|rule| rule.action.grants) {
        for head in rule.heads() {
            // Adding a value to a group is a second way of giving it to a user.
            let granted = match head.target {
                Target::GroupValue(value) => Target::UserValue(value),
                other => other,
            };
            let way = (head, &rule.when);
            if *first_ways.entry(granted).or_insert(way) != way {
                return false;
            }
        }
    }
    true
}

/// The least scheme that allows the rule to have this guard.
fn scheme(rule: &Rule, guard: &Condition) -> Scheme {
    let changed = match &rule.action.object {
        Object::UserValues(attribute, _) | Object::GroupValues(attribute, ..) => attribute,
        Object::Memberships(_) | Object::Account => return Scheme::G1Plus,
    };
    let mut least = Scheme::G0;
    guard.each_test(true, &mut |test, _| {
        let needed = match test {
            Condition::In { .. } => Scheme::G1Plus,
            Condition::Values { attribute, .. } if attribute != changed => Scheme::G1,
            _ => Scheme::G0,
        };
        least = least.max(needed);
    });
    least
}

fn negates(policy: &Policy, guard: &Condition) -> bool {
    guard.any_test(|test, positive| !positive || excludes_values(policy, test))
}

/// `is` negates the values that it leaves out.
fn excludes_values(policy: &Policy, test: &Condition) -> bool {
    match test {
        Condition::Values {
            attribute,
            exact: true,
            values,
            ..
        } => values.len() < policy.scope(*attribute).len(),
        _ => false,
    }
}

fn is_direct_conjunction(guard: &Condition) -> bool {
    match guard {
        Condition::Constant(_) => true,
        Condition::All(parts) => parts.iter().all(is_direct_conjunction),
        Condition::Any(_) => false,
        Condition::Values { direct, .. } | Condition::In { direct, .. } => *direct,
        Condition::Not(inner) => is_one_direct_test(inner),
    }
}

/// The negation of anything larger is a disjunction.
fn is_one_direct_test(condition: &Condition) -> bool {
    match condition {
        Condition::Values {
            direct,
            exact,
            values,
            ..
        } => *direct && !exact && values.len() == 1,
        Condition::In { direct, .. } => *direct,
        _ => false,
    }
}
