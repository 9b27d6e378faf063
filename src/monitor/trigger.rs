//! The changes that can take a state out of a region, as keys of an index.

use crate::policy::{Condition, GroupId, Policy, ValueId};
use crate::state::{Fact, Flip, World};

/// Something that becomes true, or becomes false.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Trigger(u32);

#[derive(Clone, Copy)]
pub enum Topic {
    /// The user's own value.
    Value(ValueId),
    /// The value comes with a group that the user joins or leaves.
    Inherited(ValueId),
    /// Some group's own value.
    GroupValue(ValueId),
    Member(GroupId),
    /// The user joins or leaves this group or one that inherits it.
    Within(GroupId),
}

impl Trigger {
    /// Fired by every change.
    pub const ANY: Self = Self(0);

    pub fn new(topic: Topic, to: bool) -> Self {
        let (id, kind) = match topic {
            Topic::Value(value) => (value.index(), 0),
            Topic::Inherited(value) => (value.index(), 1),
            Topic::GroupValue(value) => (value.index(), 2),
            Topic::Member(group) => (group.index(), 3),
            Topic::Within(group) => (group.index(), 4),
        };
        Self((1 + (id * 5 + kind) * 2 + usize::from(to)) as u32)
    }

    pub fn both_ways(topic: Topic) -> [Self; 2] {
        [Self::new(topic, false), Self::new(topic, true)]
    }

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
    if let Fact::Member(group) = flip.fact {
        for &junior in world.policy().group_order.below(group) {
            fire(Trigger::new(Topic::Within(junior), flip.to));
            world
                .group_values()
                .of(junior)
                .iter()
                .for_each(|value| fire(Trigger::new(Topic::Inherited(*value), flip.to)));
        }
    }
}

/// Adds the changes that can end the condition's having the truth value `sign`.
pub fn against(
    policy: &Policy,
    condition: &Condition,
    sign: bool,
    about_user: bool,
    out: &mut Vec<Trigger>,
) {
    condition.each_test(sign, &mut |test, wanted| match test {
        Condition::In {
            group,
            direct: true,
        } => out.push(Trigger::new(Topic::Member(*group), !wanted)),
        Condition::In {
            group,
            direct: false,
        } => out.push(Trigger::new(Topic::Within(*group), !wanted)),
        Condition::Values {
            attribute,
            direct,
            exact,
            values,
        } => {
            for &value in if *exact {
                policy.scope(*attribute)
            } else {
                values
            } {
                let harmful = wanted != values.binary_search(&value).is_ok();
                let topics = [
                    (about_user, Topic::Value(value)),
                    (about_user && !direct, Topic::Inherited(value)),
                    (!about_user || !direct, Topic::GroupValue(value)),
                ];
                out.extend(
                    topics
                        .into_iter()
                        .filter(|(read, _)| *read)
                        .map(|(_, topic)| Trigger::new(topic, harmful)),
                );
            }
        }
        _ => {}
    });
}
