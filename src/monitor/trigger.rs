//! The changes that can take a state out of a region, as keys of an index.
//!
//! The two halves of this file must agree: if a flip can end a condition's truth value, then [`fired_by`] gives a
//! trigger for that flip which [`add_threats`] gives for that condition.

use crate::policy::{Condition, GroupId, Policy, ValueId};
use crate::state::{Fact, Flip, World};

/// Something that becomes true, or becomes false. Triggers are numbered densely, so they can index a vector.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Trigger(u32);

/// What a trigger is about.
#[derive(Clone, Copy)]
pub enum Topic {
    /// The user's own value.
    Value(ValueId),
    /// The value comes with a group that the user joins or leaves.
    Inherited(ValueId),
    /// Some group's own value.
    GroupValue(ValueId),
    /// The user joins or leaves this very group.
    Member(GroupId),
    /// The user joins or leaves this group or one that inherits it.
    Within(GroupId),
}

const TOPIC_KINDS: usize = 5;

impl Trigger {
    /// Fired by every change.
    pub const ANY: Self = Self(0);

    /// The topic takes the truth value `to`.
    pub fn new(topic: Topic, to: bool) -> Self {
        let (id, kind) = match topic {
            Topic::Value(value) => (value.index(), 0),
            Topic::Inherited(value) => (value.index(), 1),
            Topic::GroupValue(value) => (value.index(), 2),
            Topic::Member(group) => (group.index(), 3),
            Topic::Within(group) => (group.index(), 4),
        };
        let topic_number = id * TOPIC_KINDS + kind;
        // 0 is `ANY`.
        Self((1 + topic_number * 2 + usize::from(to)) as u32)
    }

    pub fn both_ways(topic: Topic) -> [Self; 2] {
        [Self::new(topic, false), Self::new(topic, true)]
    }

    /// The trigger for the flip itself, without what follows from it.
    pub fn of(flip: Flip) -> Self {
        let topic = match flip.fact {
            Fact::Value(value) => Topic::Value(value),
            Fact::Member(group) => Topic::Member(group),
            Fact::GroupValue(_, value) => Topic::GroupValue(value),
        };
        Self::new(topic, flip.to)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Calls `fire` with all that a flip amounts to.
pub fn fired_by(world: &World, flip: Flip, mut fire: impl FnMut(Trigger)) {
    fire(Trigger::ANY);
    fire(Trigger::of(flip));
    let Fact::Member(group) = flip.fact else {
        return;
    };
    for &junior in world.policy().group_order.below(group) {
        fire(Trigger::new(Topic::Within(junior), flip.to));
        for &value in world.group_values().of(junior).iter() {
            fire(Trigger::new(Topic::Inherited(value), flip.to));
        }
    }
}

/// Whose values a condition reads.
#[derive(Clone, Copy, PartialEq)]
pub enum TestedOn {
    User,
    Group,
}

/// Adds the changes that can end the condition's having the truth value `truth`.
pub fn add_threats(
    policy: &Policy,
    condition: &Condition,
    truth: bool,
    tested_on: TestedOn,
    triggers: &mut Vec<Trigger>,
) {
    condition.each_test(truth, &mut |test, wanted| match test {
        Condition::In { group, direct } => {
            let topic = if *direct {
                Topic::Member(*group)
            } else {
                Topic::Within(*group)
            };
            triggers.push(Trigger::new(topic, !wanted));
        }
        Condition::Values {
            attribute,
            direct,
            exact,
            values,
        } => {
            // An exact test also asks that every other value of the attribute be absent.
            let read: &[ValueId] = if *exact {
                policy.scope(*attribute)
            } else {
                values
            };
            for &value in read {
                let is_listed = values.binary_search(&value).is_ok();
                let harmful = wanted != is_listed;
                add_value_sources(value, harmful, *direct, tested_on, triggers);
            }
        }
        _ => {}
    });
}

/// Adds each way in which a test can see the value take the truth value `to`.
fn add_value_sources(
    value: ValueId,
    to: bool,
    is_direct: bool,
    tested_on: TestedOn,
    triggers: &mut Vec<Trigger>,
) {
    let topics: &[Topic] = match tested_on {
        TestedOn::Group => &[Topic::GroupValue(value)],
        TestedOn::User if is_direct => &[Topic::Value(value)],
        TestedOn::User => &[
            Topic::Value(value),
            Topic::Inherited(value),
            Topic::GroupValue(value),
        ],
    };
    for &topic in topics {
        triggers.push(Trigger::new(topic, to));
    }
}
