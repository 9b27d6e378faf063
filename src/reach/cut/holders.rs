//! The groups that may ever have a value directly, worked out for all groups at once on bitsets.
//!
//! A negated test counts as true, so the sets are upper bounds, closed under every rule that can count. A group rule
//! is grounded only inside them.

use std::collections::VecDeque;

use fixedbitset::FixedBitSet;

use crate::ids::{HashMap, HashSet};
use crate::policy::{Condition, GroupId, Head, Rule, Target, ValueId};
use crate::reach::{Budget, Frame};
use crate::state::{Authority, View};

pub struct Bound {
    pub frame: Frame,
    /// The values whose bounds this one rests on.
    pub rests_on: Vec<ValueId>,
}

pub struct Holders<'a> {
    view: &'a View<'a>,
    authority: &'a Authority,
    budget: &'a Budget,
    /// False once the budget has cut a fixpoint short. The bounds are then of no use.
    pub is_complete: bool,
    pub bounds: HashMap<ValueId, Bound>,
}

impl<'a> Holders<'a> {
    pub fn new(view: &'a View<'a>, authority: &'a Authority, budget: &'a Budget) -> Self {
        Self {
            view,
            authority,
            budget,
            is_complete: true,
            bounds: HashMap::default(),
        }
    }

    /// Sorted. Undeclared groups that have the value are among them.
    pub fn of(&mut self, value: ValueId) -> &[GroupId] {
        if !self.bounds.contains_key(&value) {
            self.extend(value);
        }
        self.bounds
            .get(&value)
            .map_or(&[], |bound| &bound.frame.groups)
    }

    fn adders(&self, value: ValueId) -> impl Iterator<Item = &'a Rule> + use<'a> {
        let (policy, authority) = (self.view.policy, self.authority);
        let rules = policy.rules_for(Head {
            target: Target::GroupValue(value),
            grants: true,
        });
        let can_count = move |rule: &&Rule| {
            authority.counted(rule.role).is_some()
                || Authority::held(policy, rule.role).next().is_some()
        };
        rules.iter().map(|id| policy.rule(*id)).filter(can_count)
    }

    /// Bounds the value and all that it rests on, by a fixpoint over those that are new.
    fn extend(&mut self, root: ValueId) {
        let (mut unseen, mut stale) = (vec![root], Vec::new());
        let mut dependents: HashMap<ValueId, Vec<ValueId>> = HashMap::default();
        while let Some(value) = unseen.pop() {
            if self.bounds.contains_key(&value) {
                continue;
            }
            let mut rests_on = Vec::new();
            for rule in self.adders(value) {
                rule.when.each_test(true, &mut |test, positive| match test {
                    Condition::Values { values, .. } if positive => {
                        rests_on.extend_from_slice(values)
                    }
                    _ => {}
                });
            }
            rests_on.sort_unstable();
            rests_on.dedup();
            rests_on
                .iter()
                .for_each(|other| dependents.entry(*other).or_default().push(value));
            unseen.extend_from_slice(&rests_on);
            stale.extend(self.adders(value).next().map(|_| value));
            let frame = Frame {
                value,
                groups: self.view.holders(value).to_vec(),
            };
            self.bounds.insert(value, Bound { frame, rests_on });
        }
        // Those found last come first, since the others rest on them.
        let mut is_queued: HashSet<ValueId> = stale.iter().copied().collect();
        let mut queue: VecDeque<ValueId> = stale.into_iter().rev().collect();
        while let Some(value) = queue.pop_front().filter(|_| self.is_complete) {
            is_queued.remove(&value);
            if self.widen(value) {
                queue.extend(
                    dependents
                        .get(&value)
                        .into_iter()
                        .flatten()
                        .filter(|other| is_queued.insert(**other)),
                );
                self.is_complete = !self.budget.is_spent();
            }
        }
    }

    fn widen(&mut self, value: ValueId) -> bool {
        let mut groups = self
            .bounds
            .get(&value)
            .map(|bound| bound.frame.groups.clone())
            .unwrap_or_default();
        let before = groups.len();
        for rule in self.adders(value) {
            let firing = self.may_meet(&rule.when, true);
            let in_scope =
                |group: &GroupId| rule.covers(*group) && self.view.policy.declares_group(*group);
            groups.extend(firing.ones().map(GroupId::new).filter(in_scope));
        }
        groups.sort();
        groups.dedup();
        let grew = groups.len() > before;
        self.bounds
            .entry(value)
            .and_modify(|bound| bound.frame.groups = groups);
        grew
    }

    /// The groups for which the condition may come to have the truth value `sign`.
    fn may_meet(&self, condition: &Condition, sign: bool) -> FixedBitSet {
        let policy = self.view.policy;
        let none = || FixedBitSet::with_capacity(policy.vocabulary.groups().len());
        let all = || {
            let mut groups = none();
            groups.insert_range(..);
            groups
        };
        match condition {
            Condition::Constant(value) if *value != sign => none(),
            Condition::Not(inner) => self.may_meet(inner, !sign),
            Condition::All(parts) | Condition::Any(parts) => {
                let sets = parts.iter().map(|part| self.may_meet(part, sign));
                if matches!(condition, Condition::All(_)) == sign {
                    sets.fold(all(), |a, b| &a & &b)
                } else {
                    sets.fold(none(), |a, b| &a | &b)
                }
            }
            Condition::Values { values, direct, .. } if sign => {
                values.iter().fold(all(), |so_far, value| {
                    let mut having = none();
                    for holder in self
                        .bounds
                        .get(value)
                        .into_iter()
                        .flat_map(|bound| &bound.frame.groups)
                    {
                        if policy.declares_group(*holder) && !having.put(holder.index()) && !direct
                        {
                            having.extend(
                                policy
                                    .group_order
                                    .above(*holder)
                                    .iter()
                                    .map(|senior| senior.index()),
                            );
                        }
                    }
                    &so_far & &having
                })
            }
            _ => all(),
        }
    }
}
