//! The paper's definitions, read as plainly as possible, and breadth-first search over them.
//!
//! It uses neither `View` nor the closed hierarchies, so a fault in those shows as a difference.

use std::collections::{BTreeSet, HashSet, VecDeque};

use crate::policy::{Condition, GroupId, Invariant, Policy, RoleId, Rule, Target, ValueId};
use crate::state::{Fact, Flip, UserId, Verdict, World};

/// The direct facts of one user and of all groups.
pub type State = BTreeSet<Fact>;

/// The user's state now.
pub fn start(world: &World, user: UserId) -> State {
    let mut state: State = world.user(user).holdings.facts().collect();
    for group in world.vocabulary().groups() {
        for &value in world.group_values().of(group) {
            state.insert(Fact::GroupValue(group, value));
        }
    }
    state
}

fn inherits(policy: &Policy, senior: GroupId, junior: GroupId) -> bool {
    let Some(declared) = policy.groups.get(&senior) else {
        return false;
    };
    let mut juniors = declared.juniors.iter();
    senior == junior || juniors.any(|next| inherits(policy, *next, junior))
}

pub fn empowers(policy: &Policy, senior: RoleId, junior: RoleId) -> bool {
    let mut juniors = policy.role(senior).juniors.iter();
    senior == junior || juniors.any(|next| empowers(policy, *next, junior))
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

/// Whether the condition holds of the group `subject`, or else of the user.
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

/// Whether the role's requests count in this state.
fn counts(policy: &Policy, invariant: &Invariant, state: &State, id: RoleId) -> bool {
    let role = policy.role(id);
    let is_counted = if invariant.roles.is_empty() {
        !role.trusted
    } else {
        invariant.roles.contains(&id)
    };
    is_counted
        || role
            .held
            .as_ref()
            .is_some_and(|held| holds(policy, state, None, held))
}

/// The facts that one target of the rule stands for.
pub fn facts_of(policy: &Policy, rule: &Rule, target: Target) -> Vec<Fact> {
    match target {
        Target::UserValue(value) => vec![Fact::Value(value)],
        Target::Membership(group) => vec![Fact::Member(group)],
        Target::Account => Vec::new(),
        Target::GroupValue(value) => {
            let covered = policy.groups.keys().filter(|group| rule.covers(**group));
            covered
                .map(|group| Fact::GroupValue(*group, value))
                .collect()
        }
    }
}

/// Every request that counts, is authorized and changes the state.
pub fn moves(policy: &Policy, invariant: &Invariant, state: &State) -> Vec<Flip> {
    let acting: Vec<RoleId> = (0..policy.roles.len())
        .map(RoleId::new)
        .filter(|role| counts(policy, invariant, state, *role))
        .collect();
    let mut moves = Vec::new();
    for rule in &policy.rules {
        if !acting.iter().any(|role| empowers(policy, *role, rule.role)) {
            continue;
        }
        for head in rule.heads() {
            let to = head.grants;
            for fact in facts_of(policy, rule, head.target) {
                let flip = Flip { fact, to };
                if state.contains(&fact) != to && holds(policy, state, flip.subject(), &rule.when) {
                    moves.push(flip);
                }
            }
        }
    }
    moves
}

/// The state after a flip that changes it.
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
    let policy = world.policy();
    let start = start(world, user);
    let mut seen = HashSet::from([start.clone()]);
    let mut queue = VecDeque::from([(start, 0)]);
    while let Some((state, length)) = queue.pop_front() {
        if holds(policy, &state, None, &invariant.never) {
            let verdict = match length {
                0 => Verdict::Violated,
                _ => Verdict::Reachable,
            };
            return Some((verdict, length));
        }
        for flip in moves(policy, invariant, &state) {
            let next = after(&state, flip);
            if seen.insert(next.clone()) {
                queue.push_back((next, length + 1));
            }
        }
        if seen.len() > limit {
            return None;
        }
    }
    Some((Verdict::Safe, 0))
}

/// Whether every step of the plan is a move, and the last leaves the user in the forbidden state.
pub fn plan_works(world: &World, invariant: &Invariant, user: UserId, plan: &[Flip]) -> bool {
    let policy = world.policy();
    let mut state = start(world, user);
    for &flip in plan {
        if !moves(policy, invariant, &state).contains(&flip) {
            return false;
        }
        state = after(&state, flip);
    }
    holds(policy, &state, None, &invariant.never)
}
