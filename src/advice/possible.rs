//! What any user could ever come to hold, if every role acted and no `not` stood in the way.
//!
//! It starts from all that somebody holds now, and fires every rule whose needs are met, until none is left. All users
//! count as one, so it errs only towards "possible": a rule that does not fire here can never fire.

use std::collections::VecDeque;

use fixedbitset::FixedBitSet;

use super::consistent::can_fire;
use crate::ids::{HashMap, HashSet};
use crate::policy::{Condition, GroupId, Object, Policy, Rule, Target, ValueId};
use crate::reach::Budget;
use crate::state::World;

/// How many rules are looked at between two looks at the budget.
const RULES_PER_POLL: usize = 64;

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
    fn value(value: ValueId, direct: bool) -> Self {
        Self::Value { value, direct }
    }

    fn group(group: GroupId, direct: bool) -> Self {
        Self::Group { group, direct }
    }

    /// Its place in a bitset, where the five kinds of need take turns.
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
    /// Its condition contradicts itself, or what the rule does.
    Contradiction,
    /// Nobody has this, and no rule can grant it.
    Lacks(Need),
}

/// How a need comes to be met.
#[derive(Clone, Copy, PartialEq)]
enum MetBy {
    PresentState,
    Rule,
}

/// The needs that can be met, and the rules that can never fire.
pub struct Possible<'a> {
    world: &'a World,
    met: FixedBitSet,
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
        let policy = world.policy();
        let mut looks: usize = 0;
        let mut is_out_of_time = || {
            looks += 1;
            looks.is_multiple_of(RULES_PER_POLL) && budget.is_spent()
        };
        let mut obstacles = Vec::with_capacity(policy.rules.len());
        for rule in &policy.rules {
            if is_out_of_time() {
                return None;
            }
            obstacles.push(contradicts_itself(policy, rule).then_some(Obstacle::Contradiction));
        }
        let mut possible = Self {
            world,
            met: FixedBitSet::new(),
            granted: FixedBitSet::new(),
            waiting: HashMap::default(),
            due: (0..policy.rules.len()).collect(),
            obstacles,
        };
        possible.gain_present_state();
        let mut has_fired = FixedBitSet::with_capacity(policy.rules.len());
        while let Some(index) = possible.due.pop_front() {
            if is_out_of_time() {
                return None;
            }
            let is_hopeless = matches!(possible.obstacles[index], Some(Obstacle::Contradiction));
            if !has_fired[index] && !is_hopeless {
                has_fired.set(index, possible.try_rule(index));
            }
        }
        Some(possible)
    }

    /// Whether a rule that can fire meets the need.
    pub fn is_granted(&self, need: Need) -> bool {
        self.granted.contains(need.index())
    }

    fn gain_present_state(&mut self) {
        let world = self.world;
        let mut held = HashSet::default();
        for user in world.live_users() {
            let holdings = &world.user(user).holdings;
            held.extend(holdings.values.iter().copied().map(Target::UserValue));
            held.extend(holdings.groups.iter().copied().map(Target::Membership));
        }
        for target in held {
            self.gain(target, MetBy::PresentState);
        }
        for &group in world.policy().groups.keys() {
            for &value in world.group_values().of(group) {
                self.meet(Need::GroupValue(value), MetBy::PresentState);
            }
        }
    }

    /// Fires the rule if its needs are met, and else has it wait for them. Tells whether it fired.
    fn try_rule(&mut self, index: usize) -> bool {
        let rule = &self.world.policy().rules[index];
        let is_about_a_group = matches!(rule.action.object, Object::GroupValues(..));
        let mut lacking = Vec::new();
        if self.may_hold(&rule.when, true, is_about_a_group, &mut lacking) {
            self.obstacles[index] = None;
            for head in rule.heads().filter(|head| head.grants) {
                self.gain(head.target, MetBy::Rule);
            }
            return true;
        }
        self.obstacles[index] = Some(match lacking.first() {
            Some(&need) => Obstacle::Lacks(need),
            None => Obstacle::Contradiction,
        });
        for need in lacking {
            let rules = self.waiting.entry(need).or_default();
            if rules.last() != Some(&index) {
                rules.push(index);
            }
        }
        false
    }

    /// Whether the condition may have the truth value `sign`. If not, `lacking` gets needs of which at least one must
    /// be met first.
    fn may_hold(
        &self,
        condition: &Condition,
        sign: bool,
        of_group: bool,
        lacking: &mut Vec<Need>,
    ) -> bool {
        match condition {
            Condition::Constant(value) => *value == sign,
            Condition::Not(inner) => self.may_hold(inner, !sign, of_group, lacking),
            Condition::All(parts) | Condition::Any(parts) => {
                let lacking_before = lacking.len();
                let needs_all = matches!(condition, Condition::All(_)) == sign;
                let part_may_hold = |part: &Condition| self.may_hold(part, sign, of_group, lacking);
                let holds = if needs_all {
                    parts.iter().all(part_may_hold)
                } else {
                    parts.iter().any(part_may_hold)
                };
                if holds {
                    // What the other options lack no longer matters.
                    lacking.truncate(lacking_before);
                }
                holds
            }
            // A test for absence is taken to be possible.
            _ if !sign => true,
            Condition::In { group, direct } => self.require(Need::group(*group, *direct), lacking),
            Condition::Values { direct, values, .. } => values.iter().all(|&value| {
                let need = if of_group {
                    Need::GroupValue(value)
                } else {
                    Need::value(value, *direct)
                };
                self.require(need, lacking)
            }),
        }
    }

    /// Whether the need is met. If not, it is added to `lacking`.
    fn require(&self, need: Need, lacking: &mut Vec<Need>) -> bool {
        let is_met = self.met.contains(need.index());
        if !is_met {
            lacking.push(need);
        }
        is_met
    }

    /// Meets every need that having the target meets.
    fn gain(&mut self, target: Target, by: MetBy) {
        match target {
            Target::UserValue(value) => {
                self.meet(Need::value(value, true), by);
                self.meet(Need::value(value, false), by);
            }
            Target::GroupValue(value) => {
                self.meet(Need::GroupValue(value), by);
                self.meet(Need::value(value, false), by);
            }
            Target::Membership(group) => self.gain_membership(group, by),
            Target::Account => {}
        }
    }

    fn gain_membership(&mut self, group: GroupId, by: MetBy) {
        let directly = Need::group(group, true);
        if self.is_granted(directly) {
            return;
        }
        self.meet(directly, by);
        let world = self.world;
        for &junior in world.policy().group_order.below(group) {
            self.meet(Need::group(junior, false), by);
            for &value in world.group_values().of(junior) {
                self.meet(Need::value(value, false), by);
            }
        }
    }

    fn meet(&mut self, need: Need, by: MetBy) {
        if by == MetBy::Rule {
            self.granted.grow_and_insert(need.index());
        }
        if !self.met.contains(need.index()) {
            self.met.grow_and_insert(need.index());
            if let Some(rules) = self.waiting.remove(&need) {
                self.due.extend(rules);
            }
        }
    }
}

fn contradicts_itself(policy: &Policy, rule: &Rule) -> bool {
    !rule.heads().any(|head| can_fire(policy, &rule.when, head))
}
