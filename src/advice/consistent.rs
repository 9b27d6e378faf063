//! Whether a condition can hold in any state at all, by a tableau with a bounded number of steps.

use crate::policy::{Condition, GroupId, Head, Policy, Target, ValueId};

const MAX_STEPS: usize = 20_000;
/// Bounds the depth of the recursion too.
const STEPS_PER_BRANCH: usize = 100;

#[derive(Clone, Copy, PartialEq)]
enum Atom {
    Has { value: ValueId, direct: bool },
    In { group: GroupId, direct: bool },
}

#[derive(Clone, Copy)]
enum Claim<'a> {
    Whole(&'a Condition, bool),
    Single(Atom, bool),
}

/// False only if no state meets the condition.
pub fn can_hold(policy: &Policy, condition: &Condition) -> bool {
    Tableau { policy, steps: 0 }.is_open(
        vec![Claim::Whole(condition, true)],
        Vec::new(),
        Vec::new(),
    )
}

/// False only if no state meets the guard and would be changed by the request.
pub fn can_fire(policy: &Policy, guard: &Condition, head: Head) -> bool {
    let fact = match head.target {
        Target::UserValue(value) | Target::GroupValue(value) => Atom::Has {
            value,
            direct: true,
        },
        Target::Membership(group) => Atom::In {
            group,
            direct: true,
        },
    };
    Tableau { policy, steps: 0 }.is_open(
        vec![Claim::Whole(guard, true)],
        Vec::new(),
        vec![(fact, !head.grants)],
    )
}

struct Tableau<'a> {
    policy: &'a Policy,
    steps: usize,
}

impl<'a> Tableau<'a> {
    /// All of `claims` must hold, and one of each list in `choices`.
    fn is_open(
        &mut self,
        mut claims: Vec<Claim<'a>>,
        mut choices: Vec<Vec<Claim<'a>>>,
        mut known: Vec<(Atom, bool)>,
    ) -> bool {
        while let Some(claim) = claims.pop().filter(|_| self.steps < MAX_STEPS) {
            self.steps += 1 + known.len();
            match claim {
                Claim::Single(atom, sign)
                    if known.iter().any(|other| self.clash((atom, sign), *other)) =>
                {
                    return false;
                }
                Claim::Single(atom, sign) => known.push((atom, sign)),
                Claim::Whole(condition, sign) => match self.open_up(condition, sign) {
                    (true, parts) => claims.extend(parts),
                    (false, parts) => choices.push(parts),
                },
            }
        }
        let Some(choice) = choices.pop().filter(|_| self.steps < MAX_STEPS) else {
            return true;
        };
        choice.into_iter().any(|claim| {
            self.steps += STEPS_PER_BRANCH;
            self.is_open(vec![claim], choices.clone(), known.clone())
        })
    }

    /// The claim's parts, and whether all of them must hold or only one.
    fn open_up(&self, condition: &'a Condition, sign: bool) -> (bool, Vec<Claim<'a>>) {
        match condition {
            Condition::Constant(value) => (*value == sign, Vec::new()),
            Condition::Not(inner) => (true, vec![Claim::Whole(inner, !sign)]),
            Condition::All(parts) | Condition::Any(parts) => (
                matches!(condition, Condition::All(_)) == sign,
                parts.iter().map(|x| Claim::Whole(x, sign)).collect(),
            ),
            Condition::In { group, direct } => (
                true,
                vec![Claim::Single(
                    Atom::In {
                        group: *group,
                        direct: *direct,
                    },
                    sign,
                )],
            ),
            Condition::Values {
                attribute,
                direct,
                exact,
                values,
            } => {
                let tested = if *exact {
                    self.policy.scope(*attribute)
                } else {
                    values
                };
                if tested.len() > MAX_STEPS / 100 {
                    return (true, Vec::new());
                }
                let claim = |value: &ValueId| {
                    Claim::Single(
                        Atom::Has {
                            value: *value,
                            direct: *direct,
                        },
                        values.binary_search(value).is_ok() == sign,
                    )
                };
                (
                    sign || tested.len() == 1,
                    tested.iter().map(claim).collect(),
                )
            }
        }
    }

    fn clash(&self, one: (Atom, bool), other: (Atom, bool)) -> bool {
        match (one, other) {
            ((held, true), (lacked, false)) | ((lacked, false), (held, true)) => {
                self.implies(held, lacked)
            }
            _ => false,
        }
    }

    fn implies(&self, held: Atom, other: Atom) -> bool {
        match (held, other) {
            (
                Atom::Has { value, .. },
                Atom::Has {
                    value: same,
                    direct: false,
                },
            ) => value == same,
            (
                Atom::In { group, .. },
                Atom::In {
                    group: junior,
                    direct: false,
                },
            ) => self.policy.group_order.inherits(group, junior),
            _ => held == other,
        }
    }
}
