//! The price of a fix: values and groups that some user could have got without harm, and no longer can.
//!
//! The candidates are all that lies downstream of the mended rules. A user loses one if it was `reachable` for them,
//! even in a state that breaks none of the invariants, and is `safe` from them under the mended rules.

use std::sync::Arc;

use super::mend::Mends;
use super::trial::Trial;
use crate::ids::{HashMap, HashSet, IndexSet};
use crate::monitor::{BatchSolver, USERS_SHOWN};
use crate::parallel;
use crate::policy::{Condition, Head, Invariant, Policy, RoleId, Rule, Target, Test};
use crate::reach::{Budget, Ground, Question};
use crate::state::{Authority, UserId, Verdict, World};

const USERS_PER_POLL: usize = 256;

/// One value or group, and the users who can no longer get it.
#[derive(Clone, Debug, PartialEq)]
pub struct Loss {
    /// In the policy language.
    pub condition: String,
    pub user_count: u64,
    /// The first few by name.
    pub users: Vec<String>,
}

/// The losses that were found.
pub struct Price {
    pub losses: Vec<Loss>,
    /// Whether the budget sufficed to find them all.
    pub is_complete: bool,
}

impl Price {
    fn nothing(is_complete: bool) -> Self {
        Self {
            losses: Vec::new(),
            is_complete,
        }
    }
}

/// What the mends cost the users of `world`. A role counts if one of the invariants would count it without its
/// `helpers` clause: the price is in what administrators can no longer grant.
pub fn find(world: &World, trial: &Trial, mends: &Mends, budget: &Budget) -> Price {
    if mends.is_empty() || trial.open.is_empty() {
        return Price::nothing(true);
    }
    if budget.is_spent() {
        return Price::nothing(false);
    }
    let roles = counted_roles(trial);
    let mended_heads = mends.keys().map(|unit| Head {
        target: unit.member,
        grants: trial.policy.rule(unit.rule).action.grants,
    });
    let mut counter = LossCounter {
        world,
        trial,
        after: trial.variant(mends),
        authority: Authority::of_roles(&trial.policy, &roles),
        roles,
        mended_heads: mended_heads.collect(),
        everyone: world.users_by_name(),
        rule_users: Vec::new(),
        budget,
        budgets: &|| budget.clone(),
    };
    counter.rule_users = counter.could_use_a_mended_rule(mends);

    let mut total = Price::nothing(true);
    for price in parallel::map(downstream(world, mends), |test| counter.price_of(test)) {
        total.losses.extend(price.losses);
        total.is_complete &= price.is_complete;
    }
    total
}

fn counted_roles(trial: &Trial) -> Vec<RoleId> {
    let authorities: Vec<_> = trial
        .open
        .iter()
        .map(|open| {
            Authority::new(
                &trial.policy,
                &Invariant {
                    helpers: None,
                    ..Invariant::clone(&open.invariant)
                },
            )
        })
        .collect();
    let is_counted = |role: &RoleId| {
        authorities
            .iter()
            .any(|authority| authority.counted(*role).is_some())
    };
    (0..trial.policy.roles.len())
        .map(RoleId::new)
        .filter(is_counted)
        .collect()
}

/// Compares what users can get before and after the mends.
struct LossCounter<'a> {
    world: &'a World,
    /// It has an open invariant.
    trial: &'a Trial,
    after: Arc<Policy>,
    roles: Vec<RoleId>,
    authority: Authority,
    mended_heads: HashSet<Head>,
    /// By name.
    everyone: Vec<UserId>,
    /// Those of them who could meet the condition of a mended rule about users.
    rule_users: Vec<UserId>,
    budget: &'a Budget,
    budgets: &'a (dyn Fn() -> Budget + Sync),
}

impl LossCounter<'_> {
    /// A solver for whether a user can come to meet the goal under this policy.
    fn solver<'s>(&'s self, policy: &'s Policy, goal: Condition) -> BatchSolver<'s> {
        let question = Invariant {
            never: goal,
            roles: self.roles.clone(),
            helpers: None,
            ..Invariant::clone(&self.trial.open[0].invariant)
        };
        BatchSolver::under(self.world, policy, Arc::new(question), self.budgets).without_others()
    }

    /// Only those who could meet a mended rule's condition can miss the rule. A group rule's is not about them.
    fn could_use_a_mended_rule(&self, mends: &Mends) -> Vec<UserId> {
        let before = &*self.trial.policy;
        let conditions = mends
            .keys()
            .filter(|unit| !matches!(unit.member, Target::GroupValue(_)))
            .map(|unit| before.rule(unit.rule).when.clone());
        let mut solver = self.solver(before, Condition::any(conditions));
        let mut users = self.everyone.clone();
        users.retain(|user| solver.verdict(*user) != Verdict::Safe);
        users
    }

    /// The users who may have needed a mended rule on their way to `wanted`. `None` if the budget ends first.
    fn candidates(&self, wanted: &Condition) -> Option<&[UserId]> {
        if self.budget.is_spent() {
            return None;
        }
        let question = Question {
            goal: wanted,
            authority: &self.authority,
        };
        let ground = Ground::new(&self.world.view_of_groups(), question, self.budget)?;
        let mut users: &[UserId] = &[];
        for flip in ground.flips() {
            if !self.mended_heads.contains(&flip.head()) {
                continue;
            }
            if flip.subject().is_some() {
                // Anyone can gain by a change to a group.
                return Some(&self.everyone);
            }
            users = &self.rule_users;
        }
        Some(users)
    }

    /// The loss of one value or group, if anybody suffers it.
    fn price_of(&self, test: Test) -> Price {
        let policy = &self.trial.policy;
        let wanted = policy.test(test, false);
        let Some(users) = self.candidates(&wanted) else {
            return Price::nothing(false);
        };
        if users.is_empty() {
            return Price::nothing(true);
        }
        let mut loss = Loss {
            condition: policy.condition_text(&wanted),
            user_count: 0,
            users: Vec::new(),
        };
        let is_complete = self.count_losers(&wanted, users, &mut loss);
        let mut price = Price::nothing(is_complete);
        if loss.user_count > 0 {
            price.losses.push(loss);
        }
        price
    }

    /// Adds those of the users who lose `wanted` to the loss. Gives false if the budget ends first.
    fn count_losers(&self, wanted: &Condition, users: &[UserId], loss: &mut Loss) -> bool {
        let before = &*self.trial.policy;
        let harmless = self
            .trial
            .open
            .iter()
            .map(|open| open.invariant.never.clone().signed(false));
        let harmlessly = Condition::all(std::iter::once(wanted.clone()).chain(harmless));
        // Each question with the verdict that a loser has, the cheapest first.
        let mut questions = [
            (self.solver(before, wanted.clone()), Verdict::Reachable),
            (self.solver(&self.after, wanted.clone()), Verdict::Safe),
            (self.solver(before, harmlessly), Verdict::Reachable),
        ];
        'users: for (at, &user) in users.iter().enumerate() {
            if at.is_multiple_of(USERS_PER_POLL) && self.budget.is_spent() {
                return false;
            }
            for (solver, of_a_loser) in &mut questions {
                let verdict = solver.verdict(user);
                if verdict == Verdict::Unknown {
                    return false;
                }
                if verdict != *of_a_loser {
                    continue 'users;
                }
            }
            loss.user_count += 1;
            if loss.users.len() < USERS_SHOWN {
                loss.users.push(self.world.user_name(user).into());
            }
        }
        true
    }
}

/// All that the mended rules change, or lead to through other rules, the nearest first.
fn downstream(world: &World, mends: &Mends) -> Vec<Test> {
    let mut readers = readers_by_test(world.policy());
    let mut tests: IndexSet<Test> = mends
        .keys()
        .flat_map(|unit| changed_by(world, unit.member))
        .collect();
    let mut given_to_groups = given_to_groups(world.policy());
    let mut done = 0;
    while let Some(&test) = tests.get_index(done) {
        for rule in readers.remove(&test).unwrap_or_default() {
            for head in rule.heads() {
                tests.extend(changed_by(world, head.target));
            }
        }
        done += 1;
        // A group can also hand down what it has yet to be given. That is far-fetched, so it comes last.
        if done == tests.len() && tests.iter().any(|test| matches!(test, Test::In(_))) {
            tests.extend(std::mem::take(&mut given_to_groups));
        }
    }
    tests.into_iter().collect()
}

/// For each test, the rules that make it in their condition, or in that for holding their role.
fn readers_by_test(policy: &Policy) -> HashMap<Test, Vec<&Rule>> {
    let mut readers: HashMap<Test, Vec<&Rule>> = HashMap::default();
    for rule in &policy.rules {
        let held = Authority::held(policy, rule.role).map(|(_, held)| held);
        for condition in held.chain([&rule.when]) {
            condition.each_single(policy, |test, _, _| {
                readers.entry(test).or_default().push(rule);
            });
        }
    }
    readers
}

/// The tests that can turn when the target is granted or taken away.
fn changed_by(world: &World, target: Target) -> Vec<Test> {
    let group = match target {
        Target::UserValue(value) | Target::GroupValue(value) => return vec![Test::Has(value)],
        Target::Membership(group) => group,
        Target::Account => return Vec::new(),
    };
    let policy = world.policy();
    let juniors = policy.group_order.below(group);
    let mut tests: Vec<Test> = juniors.iter().copied().map(Test::In).collect();
    for &junior in juniors {
        for &value in world.group_values().of(junior) {
            if policy.declares_value(value) {
                tests.push(Test::Has(value));
            }
        }
    }
    tests
}

/// The values that group rules are about.
fn given_to_groups(policy: &Policy) -> Vec<Test> {
    let mut tests = Vec::new();
    for head in policy.rules.iter().flat_map(Rule::heads) {
        if let Target::GroupValue(value) = head.target {
            tests.push(Test::Has(value));
        }
    }
    tests
}
