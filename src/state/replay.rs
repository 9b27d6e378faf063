//! Whose requests count, and the replay that every plan passes before anyone sees it.

use super::{Change, Flip, View};
use crate::policy::{Condition, Policy, RoleId, RuleId};

/// The roles that one invariant counts on in every state.
#[derive(Clone, Debug)]
pub struct Authority {
    /// For each role, a counted role that may use its rules.
    user_of: Vec<Option<RoleId>>,
}

impl Authority {
    /// `by` is the paper's SUBAR; empty stands for every role that is not trusted.
    pub fn new(policy: &Policy, by: &[RoleId]) -> Self {
        let untrusted = (0..policy.roles.len())
            .map(RoleId::new)
            .filter(|role| !policy.role(*role).trusted);
        let counted: Vec<RoleId> = if by.is_empty() {
            untrusted.collect()
        } else {
            by.to_vec()
        };
        let mut user_of = vec![None; policy.roles.len()];
        for role in &counted {
            user_of[role.index()] = Some(*role);
        }
        for senior in counted {
            for junior in policy.role_order.below(senior) {
                user_of[junior.index()].get_or_insert(senior);
            }
        }
        Self { user_of }
    }

    /// A role that counts in every state and may use the rules of `role`.
    pub fn counted(&self, role: RoleId) -> Option<RoleId> {
        self.user_of[role.index()]
    }

    /// The roles that may use the rules of `role` and that a user can hold, with the condition for holding each.
    pub fn held(policy: &Policy, role: RoleId) -> impl Iterator<Item = (RoleId, &Condition)> {
        policy
            .role_order
            .above(role)
            .iter()
            .filter_map(|senior| Some((*senior, policy.role(*senior).held.as_ref()?)))
    }
}

/// One request of a plan, in names.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Step {
    pub change: Change,
    pub role: String,
    pub rule: String,
    /// The first few attributes and values that the user gains in effect or, for `delete` and `remove`, loses.
    pub effective: Vec<(String, String)>,
}

const EFFECTIVE_SHOWN: usize = 12;

impl View<'_> {
    /// The rules that allow the flip in this state, whoever asks.
    pub fn allowing(&self, flip: Flip) -> impl Iterator<Item = RuleId> {
        self.policy
            .rules_for(flip.head())
            .iter()
            .copied()
            .filter(move |id| {
                let rule = self.policy.rule(*id);
                flip.subject()
                    .is_none_or(|group| rule.covers(group) && self.policy.declares_group(group))
                    && self.satisfies(flip.subject(), &rule.when)
            })
    }

    /// A rule that allows the flip in this state, and a role that counts and may use it.
    pub fn permit(&self, flip: Flip, authority: &Authority) -> Option<(RuleId, RoleId)> {
        self.permits(flip, authority).next()
    }

    /// Every such rule, each with one role.
    pub fn permits(
        &self,
        flip: Flip,
        authority: &Authority,
    ) -> impl Iterator<Item = (RuleId, RoleId)> {
        self.allowing(flip).filter_map(|rule| {
            let owner = self.policy.rule(rule).role;
            let role = authority
                .counted(owner)
                .or_else(|| self.own_role_for(owner))?;
            Some((rule, role))
        })
    }

    /// A role that the user holds in this state, and that may use the rules of `owner`.
    fn own_role_for(&self, owner: RoleId) -> Option<RoleId> {
        let mut roles = Authority::held(self.policy, owner);
        roles
            .find(|(_, held)| self.meets(held))
            .map(|(role, _)| role)
    }

    /// Whether the flips lead to the goal, when those that change nothing are passed over.
    pub fn follows(mut self, flips: &[Flip], authority: &Authority, goal: &Condition) -> bool {
        for &flip in flips {
            if !self.agrees(flip) {
                if self.permit(flip, authority).is_none() {
                    return false;
                }
                self.apply(flip);
            }
        }
        self.meets(goal)
    }

    /// The flips as requests, if each is authorized, counts and changes the state, and the last meets the goal.
    pub fn replay(
        mut self,
        user: &str,
        flips: &[Flip],
        authority: &Authority,
        goal: &Condition,
    ) -> Option<Vec<Step>> {
        let mut steps = Vec::with_capacity(flips.len());
        for &flip in flips {
            if self.agrees(flip) {
                return None;
            }
            let (rule, role) = self.permit(flip, authority)?;
            steps.push(Step {
                change: Change::of(&self.policy.vocabulary, user, flip),
                role: self.policy.role_name(role).into(),
                rule: self.policy.rule_label(rule),
                effective: self.apply_and_compare(flip),
            });
        }
        self.meets(goal).then_some(steps)
    }

    /// Applies the flip, and gives the first few values that the user has thereby gained or lost in effect.
    fn apply_and_compare(&mut self, flip: Flip) -> Vec<(String, String)> {
        let mut moved = self.values_at_stake(flip.fact);
        moved.retain(|value| {
            self.policy.declares_value(*value) && self.has(None, *value, false) != flip.to
        });
        self.apply(flip);
        moved
            .into_iter()
            .filter(|value| self.has(None, *value, false) == flip.to)
            .take(EFFECTIVE_SHOWN)
            .map(|value| self.policy.vocabulary.pair(value))
            .map(|(attribute, value)| (attribute.into(), value.into()))
            .collect()
    }
}
