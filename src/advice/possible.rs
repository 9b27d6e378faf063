//! What any user could ever come to hold, if every role acted and no `not` stood in the way.

use std::collections::VecDeque;

use fixedbitset::FixedBitSet;

use super::consistent::can_fire;
use crate::ids::{HashMap, HashSet};
use crate::policy::{Condition, GroupId, Head, Object, Policy, Rule, Target, ValueId};
use crate::reach::Budget;
use crate::state::World;

/// Something that a condition can ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Need {
    Value {
        value: ValueId,
        direct: bool,
    },
    Group {
        group: GroupId,
        direct: bool,
    },
    /// Some group has it.
    GroupValue(ValueId),
}

impl Need {
    fn index(self) -> usize {
        match self {
            Self::Value { value, direct } => 5 * value.index() + usize::from(direct),
            Self::Group { group, direct } => 5 * group.index() + 2 + usize::from(direct),
            Self::GroupValue(value) => 5 * value.index() + 4,
        }
    }
}

/// Why a rule can never fire.
#[derive(Clone, Copy)]
pub enum Obstacle {
    Contradiction,
    Lacks(Need),
}

pub struct Possible<'a> {
    world: &'a World,
    possible: FixedBitSet,
    /// What a rule that can fire brings about, as against what is only held now.
    granted: FixedBitSet,
    /// The rules to look at again once a need is met.
    waiting: HashMap<Need, Vec<usize>>,
    /// In turn, so that a rule with many needs is not looked at again after each.
    due: VecDeque<usize>,
    /// For each rule.
    pub obstacles: Vec<Option<Obstacle>>,
}

impl<'a> Possible<'a> {
    /// `None` if the budget ends first.
    pub fn new(world: &'a World, budget: &Budget) -> Option<Self> {
        let (policy, (possible, granted, waiting)) = (world.policy(), Default::default());
        let mut tries = 0;
        let mut has_time = || {
            tries += 1;
            tries % 64 != 0 || !budget.is_spent()
        };
        let contradicts =
            |rule: &Rule| !rule.heads().any(|head| can_fire(policy, &rule.when, head));
        let obstacles = policy
            .rules
            .iter()
            .map(|rule| has_time().then(|| contradicts(rule).then_some(Obstacle::Contradiction)));
        let obstacles = obstacles.collect::<Option<_>>()?;
        let mut this = Self {
            world,
            possible,
            granted,
            waiting,
            due: (0..policy.rules.len()).collect(),
            obstacles,
        };
        let mut held = HashSet::default();
        for holdings in world.users.values().map(|user| &user.holdings) {
            held.extend(
                holdings
                    .values
                    .iter()
                    .map(|value| Target::UserValue(*value)),
            );
            held.extend(
                holdings
                    .groups
                    .iter()
                    .map(|group| Target::Membership(*group)),
            );
        }
        held.into_iter().for_each(|target| this.gain(target, false));
        let of_groups = policy
            .groups
            .keys()
            .flat_map(|group| world.group_values().of(*group));
        of_groups.for_each(|value| this.meet(Need::GroupValue(*value), false));
        let mut has_fired = FixedBitSet::with_capacity(policy.rules.len());
        while let Some(at) = this.due.pop_front() {
            has_time().then_some(())?;
            if !has_fired[at] && !matches!(this.obstacles[at], Some(Obstacle::Contradiction)) {
                has_fired.set(at, this.try_rule(policy, at));
            }
        }
        Some(this)
    }

    pub fn is_granted(&self, need: Need) -> bool {
        self.granted.contains(need.index())
    }

    fn try_rule(&mut self, policy: &Policy, at: usize) -> bool {
        let (rule, mut lacking) = (&policy.rules[at], Vec::new());
        if self.may_hold(
            &rule.when,
            true,
            matches!(rule.action.object, Object::GroupValues(..)),
            &mut lacking,
        ) {
            self.obstacles[at] = None;
            rule.heads()
                .filter(|head| head.grants)
                .for_each(|Head { target, .. }| self.gain(target, true));
            return true;
        }
        self.obstacles[at] = Some(
            lacking
                .first()
                .map_or(Obstacle::Contradiction, |need| Obstacle::Lacks(*need)),
        );
        for need in lacking {
            let rules = self.waiting.entry(need).or_default();
            rules.extend((rules.last() != Some(&at)).then_some(at));
        }
        false
    }

    /// If not, `lacking` gets needs of which at least one must be met first.
    fn may_hold(
        &self,
        condition: &Condition,
        sign: bool,
        of_group: bool,
        lacking: &mut Vec<Need>,
    ) -> bool {
        let mut has = |need: Need| {
            let is_met = self.possible.contains(need.index());
            lacking.extend((!is_met).then_some(need));
            is_met
        };
        match condition {
            Condition::Constant(value) => *value == sign,
            Condition::Not(inner) => self.may_hold(inner, !sign, of_group, lacking),
            Condition::All(parts) | Condition::Any(parts) => {
                let (before, is_conjunction) = (
                    lacking.len(),
                    matches!(condition, Condition::All(_)) == sign,
                );
                let part_may_hold = |part: &Condition| self.may_hold(part, sign, of_group, lacking);
                let holds = if is_conjunction {
                    parts.iter().all(part_may_hold)
                } else {
                    parts.iter().any(part_may_hold)
                };
                lacking.truncate(if holds { before } else { usize::MAX });
                holds
            }
            _ if !sign => true,
            Condition::In { group, direct } => has(Need::Group {
                group: *group,
                direct: *direct,
            }),
            Condition::Values { values, .. } if of_group => {
                values.iter().all(|value| has(Need::GroupValue(*value)))
            }
            Condition::Values { direct, values, .. } => values.iter().all(|x| {
                has(Need::Value {
                    value: *x,
                    direct: *direct,
                })
            }),
        }
    }

    fn gain(&mut self, target: Target, by_rule: bool) {
        let (world, effective) = (self.world, |value| Need::Value {
            value,
            direct: false,
        });
        match target {
            Target::UserValue(value) => {
                [
                    Need::Value {
                        value,
                        direct: true,
                    },
                    effective(value),
                ]
                .into_iter()
                .for_each(|x| self.meet(x, by_rule));
            }
            Target::GroupValue(value) => [Need::GroupValue(value), effective(value)]
                .into_iter()
                .for_each(|x| self.meet(x, by_rule)),
            Target::Membership(group)
                if self.is_granted(Need::Group {
                    group,
                    direct: true,
                }) => {}
            Target::Membership(group) => {
                self.meet(
                    Need::Group {
                        group,
                        direct: true,
                    },
                    by_rule,
                );
                for &junior in world.policy().group_order.below(group) {
                    self.meet(
                        Need::Group {
                            group: junior,
                            direct: false,
                        },
                        by_rule,
                    );
                    world
                        .group_values()
                        .of(junior)
                        .iter()
                        .for_each(|value| self.meet(effective(*value), by_rule));
                }
            }
        }
    }

    fn meet(&mut self, need: Need, by_rule: bool) {
        if by_rule {
            self.granted.grow_and_insert(need.index());
        }
        if !self.possible.contains(need.index()) {
            self.possible.grow_and_insert(need.index());
            self.due
                .extend(self.waiting.remove(&need).unwrap_or_default());
        }
    }
}
