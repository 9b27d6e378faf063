//! The facts, rules and roles that can bear on an invariant, found backwards from its condition.
//!
//! A rule is relevant if it impersonates, or changes a relevant fact in either direction. Its condition, and those
//! under which its role is held, make more facts relevant. No other request changes what any of these read.

use std::collections::BTreeSet;

use crate::ids::{HashMap, HashSet};
use crate::policy::{
    Condition, GroupId, Head, Invariant, Policy, RoleId, Rule, RuleId, Target, Test, ValueId,
};
use crate::state::{Fact, GroupValues};

#[derive(Default)]
pub struct Relevance {
    /// The roles that count with nobody to hold them.
    pub always_counted: Vec<RoleId>,
    /// The roles with a `held` clause that may use a relevant rule.
    pub held_roles: BTreeSet<RoleId>,
    /// For each relevant value of groups, those that have it or that a rule may give it.
    pub possible_holders: HashMap<ValueId, Vec<GroupId>>,
    targets: HashSet<Target>,
    rules: BTreeSet<RuleId>,
    changes_groups: bool,
}

impl Relevance {
    pub fn new(policy: &Policy, groups: &GroupValues, invariant: &Invariant) -> Self {
        let mut relevance = Self::default();
        let roles = (0..policy.roles.len()).map(RoleId::new);
        relevance.always_counted = roles
            .filter(|role| is_always_counted(policy, invariant, *role))
            .collect();
        let mut unread: Vec<(&Condition, bool)> = vec![(&invariant.never, true)];
        let mut new_targets = vec![Target::Account];
        while !unread.is_empty() || !new_targets.is_empty() {
            for (condition, is_about_a_user) in std::mem::take(&mut unread) {
                condition.each_single(policy, |test, is_direct, _| {
                    relevance.add_test(
                        policy,
                        groups,
                        test,
                        (is_direct, is_about_a_user),
                        &mut new_targets,
                    );
                });
            }
            for target in new_targets.drain(..) {
                if relevance.targets.insert(target) {
                    relevance.add_rules(policy, target, &mut unread);
                }
            }
        }
        relevance
    }

    fn add_test(
        &mut self,
        policy: &Policy,
        groups: &GroupValues,
        test: Test,
        (is_direct, is_about_a_user): (bool, bool),
        targets: &mut Vec<Target>,
    ) {
        let seniors = |group| {
            policy
                .group_order
                .above(group)
                .iter()
                .copied()
                .map(Target::Membership)
        };
        match test {
            Test::In(group) if is_direct => targets.push(Target::Membership(group)),
            Test::In(group) => targets.extend(seniors(group)),
            Test::Has(value) if is_about_a_user && is_direct => {
                targets.push(Target::UserValue(value))
            }
            Test::Has(value) => {
                targets.push(Target::GroupValue(value));
                let holders = self.possible_holders.entry(value);
                let holders = holders.or_insert_with(|| possible_holders(policy, groups, value));
                if is_about_a_user {
                    targets.push(Target::UserValue(value));
                    targets.extend(holders.iter().copied().flat_map(seniors));
                }
            }
        }
    }

    fn add_rules<'p>(
        &mut self,
        policy: &'p Policy,
        target: Target,
        unread: &mut Vec<(&'p Condition, bool)>,
    ) {
        let is_about_a_group = matches!(target, Target::GroupValue(_));
        for grants in [true, false] {
            for &id in policy.rules_for(Head { target, grants }) {
                if !self.rules.insert(id) {
                    continue;
                }
                let rule = policy.rule(id);
                self.changes_groups |= is_about_a_group;
                unread.push((&rule.when, !is_about_a_group));
                for &senior in policy.role_order.above(rule.role) {
                    if let Some(held) = &policy.role(senior).held
                        && self.held_roles.insert(senior)
                    {
                        unread.push((held, true));
                    }
                }
            }
        }
    }

    pub fn rules(&self, policy: &Policy) -> Vec<Rule> {
        self.rules
            .iter()
            .map(|id| policy.rule(*id).clone())
            .collect()
    }

    /// For a user's own fact.
    pub fn reads(&self, fact: Fact) -> bool {
        match fact {
            Fact::Value(value) => self.targets.contains(&Target::UserValue(value)),
            Fact::Member(group) => self.targets.contains(&Target::Membership(group)),
            Fact::GroupValue(..) => false,
        }
    }

    /// How many users of one sort can do all that more could: one for each role, and one to win.
    pub fn enough_copies(&self) -> usize {
        if self.changes_groups {
            usize::MAX
        } else {
            self.held_roles.len() + 1
        }
    }

    /// Whether the rules of `owner` count where these roles are held.
    pub fn counts(&self, policy: &Policy, owner: RoleId, held: &BTreeSet<RoleId>) -> bool {
        let mut seniors = policy.role_order.above(owner).iter();
        seniors.any(|role| held.contains(role) || self.always_counted.binary_search(role).is_ok())
    }
}

fn is_always_counted(policy: &Policy, invariant: &Invariant, id: RoleId) -> bool {
    let role = policy.role(id);
    let by_default = !role.trusted && (invariant.helpers.is_none() || role.held.is_none());
    role.held == Some(Condition::TRUE)
        || invariant.roles.contains(&id)
        || (invariant.roles.is_empty() && by_default)
}

fn possible_holders(policy: &Policy, groups: &GroupValues, value: ValueId) -> Vec<GroupId> {
    let adders = policy.rules_for(Head {
        target: Target::GroupValue(value),
        grants: true,
    });
    let may_have = |group: &GroupId| {
        groups.holders(value).contains(group)
            || adders.iter().any(|id| policy.rule(*id).covers(*group))
    };
    policy.groups.keys().copied().filter(may_have).collect()
}
