//! The paper's definitions, read as plainly as possible, and breadth-first search over them.
//!
//! It uses neither `View` nor the closed hierarchies, so a fault in those shows as a difference.

use std::collections::{BTreeSet, HashSet, VecDeque};

use crate::policy::{Condition, GroupId, Invariant, Policy, RoleId, Target, ValueId};
use crate::state::{Fact, Flip, UserId, Verdict, World};

pub type State = BTreeSet<Fact>;

pub fn start(world: &World, user: UserId) -> State {
    let of_groups = world.vocabulary().groups().flat_map(|group| {
        world
            .group_values()
            .of(group)
            .iter()
            .map(move |x| Fact::GroupValue(group, *x))
    });
    world.user(user).holdings.facts().chain(of_groups).collect()
}

fn inherits(policy: &Policy, senior: GroupId, junior: GroupId) -> bool {
    policy.groups.get(&senior).is_some_and(|x| {
        senior == junior || x.juniors.iter().any(|next| inherits(policy, *next, junior))
    })
}

fn empowers(policy: &Policy, senior: RoleId, junior: RoleId) -> bool {
    senior == junior
        || policy
            .role(senior)
            .juniors
            .iter()
            .any(|next| empowers(policy, *next, junior))
}

fn is_in(policy: &Policy, state: &State, group: GroupId) -> bool {
    state
        .iter()
        .any(|fact| matches!(fact, Fact::Member(direct) if inherits(policy, *direct, group)))
}

fn has(
    policy: &Policy,
    state: &State,
    subject: Option<GroupId>,
    value: ValueId,
    direct: bool,
) -> bool {
    state.iter().any(|fact| match (*fact, subject) {
        (Fact::Value(held), None) => held == value,
        (Fact::GroupValue(group, held), None) => {
            held == value && !direct && is_in(policy, state, group)
        }
        (Fact::GroupValue(group, held), Some(top)) => {
            held == value && (group == top || !direct && inherits(policy, top, group))
        }
        _ => false,
    })
}

pub fn holds(
    policy: &Policy,
    state: &State,
    subject: Option<GroupId>,
    condition: &Condition,
) -> bool {
    match condition {
        Condition::Constant(value) => *value,
        Condition::Not(inner) => !holds(policy, state, subject, inner),
        Condition::All(parts) => parts.iter().all(|part| holds(policy, state, subject, part)),
        Condition::Any(parts) => parts.iter().any(|part| holds(policy, state, subject, part)),
        Condition::In {
            group,
            direct: true,
        } => state.contains(&Fact::Member(*group)),
        Condition::In {
            group,
            direct: false,
        } => is_in(policy, state, *group),
        Condition::Values {
            attribute,
            direct,
            exact,
            values,
        } => policy.scope(*attribute).iter().all(|value| {
            let held = has(policy, state, subject, *value, *direct);
            if values.contains(value) {
                held
            } else {
                !(*exact && held)
            }
        }),
    }
}

/// Every request that counts, is authorized and changes the state.
pub fn moves(policy: &Policy, invariant: &Invariant, state: &State) -> Vec<Flip> {
    let acts = |role: &RoleId| {
        let by = if invariant.roles.is_empty() {
            !policy.role(*role).trusted
        } else {
            invariant.roles.contains(role)
        };
        by || policy
            .role(*role)
            .held
            .as_ref()
            .is_some_and(|held| holds(policy, state, None, held))
    };
    let acting: Vec<RoleId> = (0..policy.roles.len())
        .map(RoleId::new)
        .filter(acts)
        .collect();
    let mut moves = Vec::new();
    for rule in policy
        .rules
        .iter()
        .filter(|rule| acting.iter().any(|role| empowers(policy, *role, rule.role)))
    {
        for head in rule.heads() {
            let facts: Vec<Fact> = match head.target {
                Target::UserValue(value) => vec![Fact::Value(value)],
                Target::Membership(group) => vec![Fact::Member(group)],
                Target::GroupValue(value) => policy
                    .groups
                    .keys()
                    .filter(|x| rule.covers(**x))
                    .map(|x| Fact::GroupValue(*x, value))
                    .collect(),
            };
            let flips = facts.into_iter().map(|fact| Flip {
                fact,
                to: head.grants,
            });
            moves.extend(flips.filter(|flip| {
                state.contains(&flip.fact) != flip.to
                    && holds(policy, state, flip.subject(), &rule.when)
            }));
        }
    }
    moves
}

pub fn after(state: &State, flip: Flip) -> State {
    state ^ &BTreeSet::from([flip.fact])
}

/// The verdict and the length of the shortest plan. `None` if there are more states than `limit`.
pub fn decide(
    world: &World,
    invariant: &Invariant,
    user: UserId,
    limit: usize,
) -> Option<(Verdict, usize)> {
    let (policy, start) = (world.policy(), start(world, user));
    let (mut seen, mut queue) = (HashSet::from([start.clone()]), VecDeque::from([(start, 0)]));
    while let Some((state, length)) = queue.pop_front() {
        if holds(policy, &state, None, &invariant.never) {
            return Some((
                if length == 0 {
                    Verdict::Violated
                } else {
                    Verdict::Reachable
                },
                length,
            ));
        }
        let next = moves(policy, invariant, &state)
            .into_iter()
            .map(|flip| after(&state, flip));
        queue.extend(
            next.filter(|state| seen.insert(state.clone()))
                .map(|state| (state, length + 1)),
        );
        if seen.len() > limit {
            return None;
        }
    }
    Some((Verdict::Safe, 0))
}

pub fn plan_works(world: &World, invariant: &Invariant, user: UserId, plan: &[Flip]) -> bool {
    let policy = world.policy();
    let step = |state: State, flip: &Flip| {
        moves(policy, invariant, &state)
            .contains(flip)
            .then(|| after(&state, *flip))
    };
    plan.iter()
        .try_fold(start(world, user), step)
        .is_some_and(|end| holds(policy, &end, None, &invariant.never))
}
