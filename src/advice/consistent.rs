//! Whether a condition can hold in any state at all, by a tableau with a bounded number of steps.
//!
//! The condition is taken apart into claims about single facts. Where it leaves a choice, each option is tried as a
//! branch. A branch *closes* when two of its claims clash, as "in Senior" and "not in Junior" do. Only if every branch
//! closes is the answer "no". Whatever is too large to look at counts as possible.

use crate::policy::{Condition, GroupId, Head, Policy, Target, ValueId};

const MAX_STEPS: usize = 20_000;
/// Bounds the depth of the recursion too.
const STEPS_PER_BRANCH: usize = 100;
/// A test of more values than this is taken to be possible.
const MAX_TESTED_VALUES: usize = MAX_STEPS / 100;

/// A test of one value or one group.
#[derive(Clone, Copy, PartialEq)]
enum SingleTest {
    Has { value: ValueId, direct: bool },
    In { group: GroupId, direct: bool },
}

/// That a single test has this truth value.
#[derive(Clone, Copy)]
struct SingleClaim {
    test: SingleTest,
    sign: bool,
}

#[derive(Clone, Copy)]
enum Claim<'a> {
    /// That the condition has this truth value.
    Whole(&'a Condition, bool),
    Single(SingleClaim),
}

impl Claim<'_> {
    fn single(test: SingleTest, sign: bool) -> Self {
        Self::Single(SingleClaim { test, sign })
    }
}

/// What a claim about a whole condition comes to.
enum ClaimParts<'a> {
    All(Vec<Claim<'a>>),
    OneOf(Vec<Claim<'a>>),
}

impl<'a> ClaimParts<'a> {
    fn new(needs_all: bool, parts: Vec<Claim<'a>>) -> Self {
        if needs_all {
            Self::All(parts)
        } else {
            Self::OneOf(parts)
        }
    }
}

/// False only if no state meets the condition.
pub fn can_hold(policy: &Policy, condition: &Condition) -> bool {
    can_hold_beside(policy, condition, Vec::new())
}

/// False only if no state meets the guard and would be changed by the request.
pub fn can_fire(policy: &Policy, guard: &Condition, head: Head) -> bool {
    let direct = true;
    let test = match head.target {
        Target::UserValue(value) | Target::GroupValue(value) => SingleTest::Has { value, direct },
        Target::Membership(group) => SingleTest::In { group, direct },
        Target::Account => return can_hold(policy, guard),
    };
    let not_yet_so = SingleClaim {
        test,
        sign: !head.grants,
    };
    can_hold_beside(policy, guard, vec![not_yet_so])
}

fn can_hold_beside(policy: &Policy, condition: &Condition, known: Vec<SingleClaim>) -> bool {
    let mut tableau = Tableau { policy, steps: 0 };
    tableau.is_open(vec![Claim::Whole(condition, true)], Vec::new(), known)
}

struct Tableau<'a> {
    policy: &'a Policy,
    steps: usize,
}

impl<'a> Tableau<'a> {
    /// Whether all of `claims`, and one of each list in `choices`, may hold beside what is `known`.
    fn is_open(
        &mut self,
        mut claims: Vec<Claim<'a>>,
        mut choices: Vec<Vec<Claim<'a>>>,
        mut known: Vec<SingleClaim>,
    ) -> bool {
        // What leaves no choice comes first, so that a clash is found before the branches multiply.
        while self.steps < MAX_STEPS
            && let Some(claim) = claims.pop()
        {
            self.steps += 1 + known.len();
            match claim {
                Claim::Single(single) => {
                    if known.iter().any(|other| self.clash(single, *other)) {
                        return false;
                    }
                    known.push(single);
                }
                Claim::Whole(condition, sign) => match self.take_apart(condition, sign) {
                    ClaimParts::All(parts) => claims.extend(parts),
                    ClaimParts::OneOf(parts) => choices.push(parts),
                },
            }
        }
        if self.steps >= MAX_STEPS {
            return true;
        }
        let Some(options) = choices.pop() else {
            return true;
        };
        options.into_iter().any(|claim| {
            self.steps += STEPS_PER_BRANCH;
            self.is_open(vec![claim], choices.clone(), known.clone())
        })
    }

    fn take_apart(&self, condition: &'a Condition, sign: bool) -> ClaimParts<'a> {
        match *condition {
            // All of no claims is true, and one of none is false.
            Condition::Constant(value) => ClaimParts::new(value == sign, Vec::new()),
            Condition::Not(ref inner) => ClaimParts::All(vec![Claim::Whole(inner, !sign)]),
            Condition::All(ref parts) | Condition::Any(ref parts) => {
                let needs_all = matches!(condition, Condition::All(_)) == sign;
                let claims = parts.iter().map(|part| Claim::Whole(part, sign));
                ClaimParts::new(needs_all, claims.collect())
            }
            Condition::In { group, direct } => {
                let test = SingleTest::In { group, direct };
                ClaimParts::All(vec![Claim::single(test, sign)])
            }
            Condition::Values {
                attribute,
                direct,
                exact,
                ref values,
            } => {
                let tested = if exact {
                    self.policy.scope(attribute)
                } else {
                    values
                };
                if tested.len() > MAX_TESTED_VALUES {
                    return ClaimParts::All(Vec::new());
                }
                let claims = tested.iter().map(|&value| {
                    let is_listed = values.binary_search(&value).is_ok();
                    Claim::single(SingleTest::Has { value, direct }, is_listed == sign)
                });
                ClaimParts::new(sign || tested.len() == 1, claims.collect())
            }
        }
    }

    fn clash(&self, one: SingleClaim, other: SingleClaim) -> bool {
        match (one.sign, other.sign) {
            (true, false) => self.implies(one.test, other.test),
            (false, true) => self.implies(other.test, one.test),
            _ => false,
        }
    }

    /// Whether all who pass the test `held` pass the other too.
    fn implies(&self, held: SingleTest, other: SingleTest) -> bool {
        match other {
            SingleTest::Has {
                value: wanted,
                direct: false,
            } => {
                matches!(held, SingleTest::Has { value, .. } if value == wanted)
            }
            SingleTest::In {
                group: junior,
                direct: false,
            } => {
                let order = &self.policy.group_order;
                matches!(held, SingleTest::In { group, .. } if order.inherits(group, junior))
            }
            _ => held == other,
        }
    }
}
