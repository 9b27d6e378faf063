//! The groups that may ever have a value directly, worked out for all groups at once on bitsets.
//!
//! A value's bound starts as the groups that have it now. It is widened by the groups for which a rule that adds the
//! value may fire, given the bounds of the values that this rule asks for, until no bound grows.
//!
//! A negated test counts as true, so the sets are upper bounds, closed under every rule that can count. A group rule
//! is grounded only inside them.

use std::collections::VecDeque;

use fixedbitset::FixedBitSet;

use crate::ids::{HashMap, HashSet};
use crate::policy::{Condition, GroupId, Head, Rule, Target, ValueId};
use crate::reach::{Budget, HolderBound};
use crate::state::{Authority, View};

/// A bound, which is closed only together with those of some other values.
pub struct DerivedBound {
    pub bound: HolderBound,
    /// The values whose bounds this one rests on.
    pub rests_on: Vec<ValueId>,
}

/// The bounds of the values that have been asked about so far.
pub struct BoundFinder<'a> {
    view: &'a View<'a>,
    authority: &'a Authority,
    budget: &'a Budget,
    /// False once the budget has cut a fixpoint short. The bounds are then of no use.
    pub is_complete: bool,
    pub bounds: HashMap<ValueId, DerivedBound>,
}

impl<'a> BoundFinder<'a> {
    pub fn new(view: &'a View<'a>, authority: &'a Authority, budget: &'a Budget) -> Self {
        Self {
            view,
            authority,
            budget,
            is_complete: true,
            bounds: HashMap::default(),
        }
    }

    /// The groups that may ever have the value, sorted. Undeclared groups that have it are among them.
    pub fn of(&mut self, value: ValueId) -> &[GroupId] {
        if !self.bounds.contains_key(&value) {
            self.derive(value);
        }
        self.so_far(value)
    }

    /// Whether the group may ever have the value.
    pub fn admits(&mut self, value: ValueId, group: GroupId) -> bool {
        self.of(value).binary_search(&group).is_ok()
    }

    fn so_far(&self, value: ValueId) -> &[GroupId] {
        match self.bounds.get(&value) {
            Some(derived) => &derived.bound.groups,
            None => &[],
        }
    }

    /// The rules that add the value to a group, and whose role can count.
    fn adders(&self, value: ValueId) -> impl Iterator<Item = &'a Rule> + use<'a> {
        let policy = self.view.policy;
        let authority = self.authority;
        let rules = policy.rules_for(Head {
            target: Target::GroupValue(value),
            grants: true,
        });
        let can_count = move |rule: &&Rule| authority.can_count(policy, rule.role);
        rules.iter().map(|id| policy.rule(*id)).filter(can_count)
    }

    /// The values that the adders of this one ask a group to have.
    fn prerequisites(&self, value: ValueId) -> Vec<ValueId> {
        let mut asked_for = Vec::new();
        for rule in self.adders(value) {
            rule.when.each_test(true, &mut |test, is_positive| {
                if is_positive && let Condition::Values { values, .. } = test {
                    asked_for.extend_from_slice(values);
                }
            });
        }
        asked_for.sort_unstable();
        asked_for.dedup();
        asked_for
    }

    /// Bounds the value and all that it rests on. Earlier bounds rest on no new one, and stay as they are.
    fn derive(&mut self, root: ValueId) {
        let mut unseen = vec![root];
        let mut growable = Vec::new();
        let mut dependents: HashMap<ValueId, Vec<ValueId>> = HashMap::default();
        while let Some(value) = unseen.pop() {
            if self.bounds.contains_key(&value) {
                continue;
            }
            let rests_on = self.prerequisites(value);
            for &other in &rests_on {
                dependents.entry(other).or_default().push(value);
            }
            unseen.extend_from_slice(&rests_on);
            if self.adders(value).next().is_some() {
                growable.push(value);
            }
            let groups = self.view.holders(value).to_vec();
            let bound = HolderBound { value, groups };
            self.bounds.insert(value, DerivedBound { bound, rests_on });
        }
        // Those found last come first, since the others rest on them.
        growable.reverse();
        self.widen_to_fixpoint(growable.into(), &dependents);
    }

    fn widen_to_fixpoint(
        &mut self,
        mut queue: VecDeque<ValueId>,
        dependents: &HashMap<ValueId, Vec<ValueId>>,
    ) {
        let mut queued: HashSet<ValueId> = queue.iter().copied().collect();
        while self.is_complete
            && let Some(value) = queue.pop_front()
        {
            queued.remove(&value);
            if !self.widen(value) {
                continue;
            }
            for &dependent in dependents.get(&value).into_iter().flatten() {
                if queued.insert(dependent) {
                    queue.push_back(dependent);
                }
            }
            self.is_complete = !self.budget.is_spent();
        }
    }

    /// Adds the groups for which an adder may fire, and tells whether any is new.
    fn widen(&mut self, value: ValueId) -> bool {
        let mut groups = self.so_far(value).to_vec();
        let count_before = groups.len();
        for rule in self.adders(value) {
            let firing = self.may_meet(&rule.when, true);
            for group in firing.ones().map(GroupId::new) {
                if rule.covers(group) && self.view.policy.declares_group(group) {
                    groups.push(group);
                }
            }
        }
        groups.sort();
        groups.dedup();
        let has_grown = groups.len() > count_before;
        if let Some(derived) = self.bounds.get_mut(&value) {
            derived.bound.groups = groups;
        }
        has_grown
    }

    fn no_groups(&self) -> FixedBitSet {
        FixedBitSet::with_capacity(self.view.policy.vocabulary.groups().len())
    }

    fn all_groups(&self) -> FixedBitSet {
        let mut groups = self.no_groups();
        groups.insert_range(..);
        groups
    }

    /// The groups for which the condition may come to have the truth value `sign`.
    fn may_meet(&self, condition: &Condition, sign: bool) -> FixedBitSet {
        match condition {
            Condition::Constant(value) if *value != sign => self.no_groups(),
            Condition::Not(inner) => self.may_meet(inner, !sign),
            Condition::All(parts) | Condition::Any(parts) => {
                let needs_all = matches!(condition, Condition::All(_)) == sign;
                let sets = parts.iter().map(|part| self.may_meet(part, sign));
                if needs_all {
                    sets.fold(self.all_groups(), |so_far, set| &so_far & &set)
                } else {
                    sets.fold(self.no_groups(), |so_far, set| &so_far | &set)
                }
            }
            Condition::Values { values, direct, .. } if sign => {
                let mut groups = self.all_groups();
                for &value in values {
                    groups.intersect_with(&self.may_have(value, *direct));
                }
                groups
            }
            _ => self.all_groups(),
        }
    }

    /// The declared groups that may have the value, by the bounds so far.
    fn may_have(&self, value: ValueId, direct: bool) -> FixedBitSet {
        let policy = self.view.policy;
        let mut having = self.no_groups();
        for &holder in self.so_far(value) {
            // A group that is there already has brought its seniors along.
            let is_new = policy.declares_group(holder) && !having.put(holder.index());
            if is_new && !direct {
                let seniors = policy.group_order.above(holder);
                having.extend(seniors.iter().map(|senior| senior.index()));
            }
        }
        having
    }
}
