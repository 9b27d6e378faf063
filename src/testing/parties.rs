//! Breadth-first search over the states of all users together, by the plain definitions of who may act.
//!
//! It knows nothing of classes or bounds, and shares with the solver only what `exhaustive.rs` does.

use std::collections::{HashMap, HashSet, VecDeque};
use std::rc::Rc;

use super::exhaustive::{State, empowers, facts_of, holds, start};
use crate::ids::IndexSet;
use crate::policy::{Invariant, Object, Policy, RoleId, Rule};
use crate::state::{Fact, Step, UserId, Verdict, World};

/// A set of facts or of users, by their places.
type Bits = u64;

#[derive(Clone, PartialEq, Eq, Hash)]
struct Situation {
    own: Vec<Bits>,
    of_groups: Bits,
    party: Bits,
    impersonated: Bits,
}

/// What the rules say of one user's state.
struct Outlook {
    is_forbidden: bool,
    held: Vec<RoleId>,
    /// Each rule whose condition holds, with a fact that it would change. `None` for impersonation.
    allowed: Vec<(usize, Option<Fact>)>,
}

struct Search<'a> {
    policy: &'a Policy,
    invariant: &'a Invariant,
    users: Vec<UserId>,
    subject: usize,
    facts: IndexSet<Fact>,
    outlooks: HashMap<Bits, Rc<Outlook>>,
}

fn has(bits: Bits, place: usize) -> bool {
    bits >> place & 1 == 1
}

impl<'a> Search<'a> {
    fn new(world: &'a World, invariant: &'a Invariant, user: UserId) -> (Self, Situation) {
        let users: Vec<UserId> = world.live_users().collect();
        let mut search = Self {
            policy: world.policy(),
            invariant,
            subject: users.iter().position(|one| *one == user).unwrap(),
            users,
            facts: IndexSet::default(),
            outlooks: HashMap::new(),
        };
        let mut situation = Situation {
            own: vec![0; search.users.len()],
            of_groups: 0,
            party: Bits::from(!world.is_trusted(user)) << search.subject,
            impersonated: 0,
        };
        for place in 0..search.users.len() {
            for fact in start(world, search.users[place]) {
                if place == 0 || !matches!(fact, Fact::GroupValue(..)) {
                    situation = search.after(&situation, place, Some(fact));
                }
            }
        }
        (search, situation)
    }

    fn outlook(&mut self, situation: &Situation, user: usize) -> Rc<Outlook> {
        let bits = situation.own[user] | situation.of_groups;
        if let Some(known) = self.outlooks.get(&bits) {
            return known.clone();
        }
        let policy = self.policy;
        let places = (0..self.facts.len()).filter(|place| has(bits, *place));
        let state: State = places.map(|place| self.facts[place]).collect();
        let mut allowed = Vec::new();
        for (index, rule) in policy.rules.iter().enumerate() {
            if matches!(rule.action.object, Object::Account)
                && holds(policy, &state, None, &rule.when)
            {
                allowed.push((index, None));
            }
            for fact in rule
                .heads()
                .flat_map(|head| facts_of(policy, rule, head.target))
            {
                let group = matches!(fact, Fact::GroupValue(..))
                    .then(|| fact.parts().0)
                    .flatten();
                if state.contains(&fact) != rule.action.grants
                    && holds(policy, &state, group, &rule.when)
                {
                    allowed.push((index, Some(fact)));
                }
            }
        }
        let is_held = |role: &RoleId| {
            let held = policy.role(*role).held.as_ref();
            held.is_some_and(|held| holds(policy, &state, None, held))
        };
        let outlook = Rc::new(Outlook {
            is_forbidden: holds(policy, &state, None, &self.invariant.never),
            held: (0..policy.roles.len())
                .map(RoleId::new)
                .filter(is_held)
                .collect(),
            allowed,
        });
        self.outlooks.insert(bits, outlook.clone());
        outlook
    }

    fn after(&mut self, situation: &Situation, user: usize, fact: Option<Fact>) -> Situation {
        let mut next = situation.clone();
        match fact {
            Some(fact @ Fact::GroupValue(..)) => {
                next.of_groups ^= 1 << self.facts.insert_full(fact).0
            }
            Some(fact) => next.own[user] ^= 1 << self.facts.insert_full(fact).0,
            None => {
                next.party |= 1 << user;
                next.impersonated |= 1 << user;
            }
        }
        next
    }

    fn is_won(&mut self, situation: &Situation) -> bool {
        (0..self.users.len()).any(|user| {
            (user == self.subject || has(situation.impersonated, user))
                && self.outlook(situation, user).is_forbidden
        })
    }

    fn counts_unmanned(&self, id: RoleId) -> bool {
        let role = self.policy.role(id);
        let is_named = if self.invariant.roles.is_empty() {
            !role.trusted && (self.invariant.helpers.is_none() || role.held.is_none())
        } else {
            self.invariant.roles.contains(&id)
        };
        is_named || role.is_held_by_everyone()
    }

    /// Each role in which the rule can be used on the target, with its actor if it needs one.
    fn ways(
        &mut self,
        situation: &Situation,
        rule: &Rule,
        target: usize,
    ) -> Vec<(RoleId, Option<usize>)> {
        let mut ways = Vec::new();
        for role in (0..self.policy.roles.len()).map(RoleId::new) {
            if !empowers(self.policy, role, rule.role) {
                continue;
            }
            if !rule.for_self && self.counts_unmanned(role) {
                ways.push((role, None));
            }
            for actor in (0..self.users.len()).filter(|actor| has(situation.party, *actor)) {
                if (!rule.for_self || actor == target)
                    && self.outlook(situation, actor).held.contains(&role)
                {
                    ways.push((role, Some(actor)));
                }
            }
        }
        ways
    }

    fn successors(&mut self, situation: &Situation) -> Vec<Situation> {
        let policy = self.policy;
        let can_impersonate = policy
            .rules
            .iter()
            .any(|rule| matches!(rule.action.object, Object::Account));
        let mut successors = Vec::new();
        for user in 0..self.users.len() {
            // The facts of someone who can never join bear on nothing.
            if user != self.subject && !has(situation.party, user) && !can_impersonate {
                continue;
            }
            for &(rule, fact) in &self.outlook(situation, user).allowed {
                if !self.ways(situation, &policy.rules[rule], user).is_empty() {
                    successors.push(self.after(situation, user, fact));
                }
            }
        }
        successors
    }
}

/// The verdict and the length of the shortest plan. `None` if there are more states than `limit`.
pub fn decide(
    world: &World,
    invariant: &Invariant,
    user: UserId,
    limit: usize,
) -> Option<(Verdict, usize)> {
    let (mut search, alone) = Search::new(world, invariant, user);
    let mut willing: Bits = 0;
    for (place, other) in search.users.iter().enumerate() {
        willing |= Bits::from(*other != user && !world.is_trusted(*other)) << place;
    }
    let size = invariant.max_helpers().min(willing.count_ones() as usize);
    let mut queue = VecDeque::new();
    for helpers in
        (0..=willing).filter(|set| set & !willing == 0 && set.count_ones() as usize == size)
    {
        let party = alone.party | helpers;
        queue.push_back((
            Situation {
                party,
                ..alone.clone()
            },
            0,
        ));
    }
    let mut seen = HashSet::new();
    while let Some((situation, length)) = queue.pop_front() {
        if search.is_won(&situation) {
            return Some((
                if length == 0 {
                    Verdict::Violated
                } else {
                    Verdict::Reachable
                },
                length,
            ));
        }
        for next in search.successors(&situation) {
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

/// Whether each step counts just as it names its role and actor, with no more helpers than are allowed.
pub fn plan_works(world: &World, invariant: &Invariant, user: UserId, plan: &[Step]) -> bool {
    let (mut search, mut situation) = Search::new(world, invariant, user);
    let policy = world.policy();
    let users = search.users.clone();
    let place_of = |name: &str| users.iter().position(|one| world.user_name(*one) == name);
    let mut helpers = 0;
    for step in plan {
        let actor = place_of(&step.actor);
        if let Some(actor) = actor.filter(|actor| !has(situation.party, *actor)) {
            helpers += 1;
            situation.party |= 1 << actor;
            if world.is_trusted(users[actor]) {
                return false;
            }
        }
        let target = step
            .change
            .user_name()
            .and_then(place_of)
            .unwrap_or(search.subject);
        let fact = world.find_fact(&step.change);
        let way = (policy.find_role(&step.role).unwrap(), actor);
        let is_allowed =
            search
                .outlook(&situation, target)
                .allowed
                .iter()
                .any(|&(index, changed)| {
                    let rule = &policy.rules[index];
                    changed == fact
                        && (fact.is_none() || rule.action.grants == step.change.grants())
                        && search.ways(&situation, rule, target).contains(&way)
                });
        if !is_allowed {
            return false;
        }
        situation = search.after(&situation, target, fact);
    }
    helpers <= invariant.max_helpers() && search.is_won(&situation)
}
