//! The state as one user sees it: effective values and groups, and the truth of conditions.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::facts::{Holders, set_holder};
use super::{Fact, Flip, GroupValues, Holdings};
use crate::policy::{AttributeId, Condition, GroupId, Policy, ValueId};

/// Changes to a view are its own, so a plan can be tried on the live state without touching it.
#[derive(Clone)]
pub struct View<'a> {
    pub policy: &'a Policy,
    user: Cow<'a, Holdings>,
    /// Whether the user is in the party, so that the roles which they hold count.
    acts: bool,
    groups: &'a GroupValues,
    /// The holders of each value that this view has changed. They go before those in `groups`.
    changed_holders: BTreeMap<ValueId, Holders>,
}

impl<'a> View<'a> {
    pub fn new(policy: &'a Policy, user: &'a Holdings, groups: &'a GroupValues) -> Self {
        Self {
            policy,
            user: Cow::Borrowed(user),
            acts: true,
            groups,
            changed_holders: BTreeMap::new(),
        }
    }

    /// The same state under a policy with other rules.
    pub fn under(&self, policy: &'a Policy) -> Self {
        Self {
            policy,
            ..self.clone()
        }
    }

    /// Someone else among the same groups.
    pub fn of_another(&self, user: &'a Holdings, acts: bool) -> Self {
        Self {
            policy: self.policy,
            user: Cow::Borrowed(user),
            acts,
            groups: self.groups,
            changed_holders: self.changed_holders.clone(),
        }
    }

    pub fn acts(&self) -> bool {
        self.acts
    }

    pub fn acting(mut self, acts: bool) -> Self {
        self.acts = acts;
        self
    }

    pub fn set_acts(&mut self, acts: bool) {
        self.acts = acts;
    }

    pub fn holdings(&self) -> &Holdings {
        &self.user
    }

    /// The groups that have the value directly, sorted.
    pub fn holders(&self, value: ValueId) -> &[GroupId] {
        match self.changed_holders.get(&value) {
            Some(changed) => changed,
            None => self.groups.holders(value),
        }
    }

    /// Whether the fact holds directly.
    pub fn is_true(&self, fact: Fact) -> bool {
        match fact {
            Fact::Value(value) => self.user.values.binary_search(&value).is_ok(),
            Fact::Member(group) => self.user.groups.binary_search(&group).is_ok(),
            Fact::GroupValue(group, value) => self.holders(value).binary_search(&group).is_ok(),
        }
    }

    /// Whether the fact already has the flip's truth value.
    pub fn agrees(&self, flip: Flip) -> bool {
        self.is_true(flip.fact) == flip.to
    }

    /// The target state of the paper's transition function.
    pub fn apply(&mut self, Flip { fact, to }: Flip) {
        match fact {
            Fact::Value(value) => {
                self.user.to_mut().set_value(value, to);
            }
            Fact::Member(group) => {
                self.user.to_mut().set_member(group, to);
            }
            Fact::GroupValue(group, value) => {
                let holders = self
                    .changed_holders
                    .entry(value)
                    .or_insert_with(|| self.groups.holders(value).into());
                set_holder(holders, group, to);
            }
        }
    }

    /// Sorted: every value that the user may gain or lose in effect when this fact changes.
    pub(super) fn values_at_stake(&self, fact: Fact) -> smallvec::SmallVec<[ValueId; 8]> {
        match fact {
            Fact::Value(value) | Fact::GroupValue(_, value) => smallvec::smallvec![value],
            Fact::Member(group) => {
                let handed_down = self
                    .policy
                    .group_order
                    .below(group)
                    .iter()
                    .flat_map(|junior| self.groups.of(*junior));
                let mut values: smallvec::SmallVec<_> = handed_down
                    .chain(self.changed_holders.keys())
                    .copied()
                    .collect();
                values.sort_unstable();
                values.dedup();
                values
            }
        }
    }

    /// Whether the group is one of the user's effective groups.
    pub fn is_in(&self, group: GroupId) -> bool {
        self.user
            .groups
            .iter()
            .any(|direct| self.policy.group_order.inherits(*direct, group))
    }

    /// Whether the value is among those of the group or, without one, of the user.
    pub fn has(&self, subject: Option<GroupId>, value: ValueId, direct: bool) -> bool {
        let order = &self.policy.group_order;
        match subject {
            Some(group) if direct => self.is_true(Fact::GroupValue(group, value)),
            Some(group) => overlap(order.below(group), self.holders(value)),
            None if self.is_true(Fact::Value(value)) => true,
            None if direct => false,
            None => {
                let holders = self.holders(value);
                !holders.is_empty()
                    && self
                        .user
                        .groups
                        .iter()
                        .any(|group| overlap(order.below(*group), holders))
            }
        }
    }

    /// Whether the user meets the condition.
    pub fn meets(&self, condition: &Condition) -> bool {
        self.satisfies(None, condition)
    }

    /// The paper's `Satisfy`, for the group or, without one, for the user.
    pub fn satisfies(&self, subject: Option<GroupId>, condition: &Condition) -> bool {
        match condition {
            Condition::Constant(value) => *value,
            Condition::Not(inner) => !self.satisfies(subject, inner),
            Condition::All(parts) => parts.iter().all(|part| self.satisfies(subject, part)),
            Condition::Any(parts) => parts.iter().any(|part| self.satisfies(subject, part)),
            Condition::In {
                group,
                direct: true,
            } => self.is_true(Fact::Member(*group)),
            Condition::In {
                group,
                direct: false,
            } => self.is_in(*group),
            Condition::Values {
                attribute,
                direct,
                exact,
                values,
            } => {
                values
                    .iter()
                    .all(|value| self.has(subject, *value, *direct))
                    && !(*exact && self.has_other(subject, *attribute, values, *direct))
            }
        }
    }

    /// Whether the subject has a declared value of the attribute that is not listed.
    fn has_other(
        &self,
        subject: Option<GroupId>,
        attribute: AttributeId,
        listed: &[ValueId],
        direct: bool,
    ) -> bool {
        let unlisted = |value: &&ValueId| listed.binary_search(value).is_err();
        let policy = self.policy;
        if direct && subject.is_none() {
            let mut own = self.user.values.iter().filter(unlisted);
            return own.any(|value| {
                policy.declares_value(*value) && policy.vocabulary.attribute_of(*value) == attribute
            });
        }
        policy
            .scope(attribute)
            .iter()
            .filter(unlisted)
            .any(|value| self.has(subject, *value, direct))
    }
}

/// Whether two sorted lists share a group.
fn overlap(a: &[GroupId], b: &[GroupId]) -> bool {
    if a.len() > b.len() {
        return overlap(b, a);
    }
    a.iter().any(|group| b.binary_search(group).is_ok())
}
