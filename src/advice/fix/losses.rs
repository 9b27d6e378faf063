//! The price of a fix: values and groups that some user could have got without harm, and no longer can.

use std::sync::Arc;

use super::trial::{Mends, Trial};
use crate::ids::{HashMap, HashSet, IndexSet};
use crate::monitor::{BatchSolver, USERS_SHOWN};
use crate::parallel;
use crate::policy::{Condition, Head, Invariant, Policy, RoleId, Rule, Target, Test};
use crate::reach::{Budget, Ground, Question};
use crate::state::{Authority, Verdict, World};

#[derive(Clone, Debug, PartialEq)]
pub struct Loss {
    /// In the policy language.
    pub condition: String,
    pub user_count: u64,
    /// The first few by name.
    pub users: Vec<String>,
}

/// The losses, and whether the budget sufficed to find them all. A role counts if one of the invariants counts it.
pub fn find(world: &World, trial: &Trial, mends: &Mends, budget: &Budget) -> (Vec<Loss>, bool) {
    let Some((model, _)) = trial.open.first().filter(|_| !mends.is_empty()) else {
        return (Vec::new(), true);
    };
    if budget.is_spent() {
        return (Vec::new(), false);
    }
    let (before, after, budgets) = (&*trial.policy, trial.variant(mends), || budget.clone());
    let authorities: Vec<_> = trial
        .open
        .iter()
        .map(|(invariant, _)| Authority::new(before, &invariant.roles))
        .collect();
    let counts = |role: &RoleId| {
        authorities
            .iter()
            .any(|authority| authority.counted(*role).is_some())
    };
    let roles: Vec<_> = (0..before.roles.len())
        .map(RoleId::new)
        .filter(counts)
        .collect();
    let question = |never| {
        Arc::new(Invariant {
            never,
            roles: roles.clone(),
            ..(**model).clone()
        })
    };

    // Only those who could meet a mended rule's condition can miss the rule. A group rule's is not about them.
    let rules = mends
        .keys()
        .filter(|(_, target)| !matches!(target, Target::GroupValue(_)))
        .map(|(id, _)| before.rule(*id));
    let mut could_use = BatchSolver::under(
        world,
        before,
        question(Condition::any(rules.map(|x| x.when.clone()))),
        &budgets,
    );
    let everyone = world.users_by_name();
    let some: Vec<_> = everyone
        .iter()
        .copied()
        .filter(|user| could_use.verdict(&world.view(*user)) != Verdict::Safe)
        .collect();

    let authority = Authority::new(before, &roles);
    let heads: HashSet<_> = mends
        .keys()
        .map(|(id, target)| Head {
            target: *target,
            grants: before.rule(*id).action.grants,
        })
        .collect();
    let found = parallel::map(downstream(world, mends), |test| {
        let wanted = before.test(test, false);
        let mut loss = Loss {
            condition: before.condition_text(&wanted),
            user_count: 0,
            users: Vec::new(),
        };
        let question_alone = Question {
            goal: &wanted,
            authority: &authority,
        };
        let ground = (!budget.is_spent())
            .then(|| Ground::new(&world.view_of_groups(), question_alone, budget))
            .flatten();
        let mended = ground
            .iter()
            .flat_map(Ground::flips)
            .filter(|flip| heads.contains(&flip.head()));
        let users = match mended.map(|flip| flip.subject().is_some()).max() {
            Some(true) => &everyone,
            Some(false) => &some,
            None => return (loss, ground.is_some()),
        };
        let harmless = trial
            .open
            .iter()
            .map(|(invariant, _)| invariant.never.clone().signed(false));
        let harmlessly = Condition::all(std::iter::once(wanted.clone()).chain(harmless));
        let mut had = BatchSolver::under(world, before, question(wanted.clone()), &budgets);
        let mut has = BatchSolver::under(world, &after, question(wanted.clone()), &budgets);
        let mut had_harmlessly = BatchSolver::under(world, before, question(harmlessly), &budgets);
        for (at, &user) in users.iter().enumerate() {
            let (view, is_spent) = (world.view(user), at % 256 == 0 && budget.is_spent());
            // The cheapest question first.
            let steps = [
                (&mut had, Verdict::Reachable),
                (&mut has, Verdict::Safe),
                (&mut had_harmlessly, Verdict::Reachable),
            ];
            let mut verdicts = steps
                .into_iter()
                .map(|(solver, needed)| (solver.verdict(&view), needed));
            match if is_spent {
                Some(Verdict::Unknown)
            } else {
                verdicts.find(|(x, needed)| x != needed).map(|(x, _)| x)
            } {
                Some(Verdict::Unknown) => return (loss, false),
                Some(_) => {}
                None => {
                    loss.user_count += 1;
                    loss.users.extend(
                        (loss.users.len() < USERS_SHOWN).then(|| world.user_name(user).into()),
                    );
                }
            }
        }
        (loss, true)
    });
    let is_complete = found.iter().all(|(_, is_complete)| *is_complete);
    (
        found
            .into_iter()
            .map(|(loss, _)| loss)
            .filter(|loss| loss.user_count > 0)
            .collect(),
        is_complete,
    )
}

/// All that the mended rules change, or lead to through other rules, the nearest first.
fn downstream(world: &World, mends: &Mends) -> Vec<Test> {
    let policy = world.policy();
    let mut readers: HashMap<Test, Vec<&Rule>> = HashMap::default();
    for rule in &policy.rules {
        for condition in Authority::held(policy, rule.role)
            .map(|(_, held)| held)
            .chain([&rule.when])
        {
            condition.each_single(policy, |test, _, _| {
                readers.entry(test).or_default().push(rule)
            });
        }
    }
    let mut tests: IndexSet<Test> = mends
        .keys()
        .flat_map(|(_, target)| changed_by(world, *target))
        .collect();
    let (mut done, mut of_groups) = (0, Some(given_to_groups(policy)));
    while let Some(&test) = tests.get_index(done) {
        let heads = readers
            .remove(&test)
            .into_iter()
            .flatten()
            .flat_map(Rule::heads);
        tests.extend(heads.flat_map(|head| changed_by(world, head.target)));
        done += 1;
        // A group can also hand down what it has yet to be given. That is far-fetched, so it comes last.
        if done == tests.len() && tests.iter().any(|test| matches!(test, Test::In(_))) {
            tests.extend(of_groups.take().unwrap_or_default());
        }
    }
    tests.into_iter().collect()
}

fn changed_by(world: &World, target: Target) -> Vec<Test> {
    match target {
        Target::UserValue(value) | Target::GroupValue(value) => vec![Test::Has(value)],
        Target::Membership(group) => {
            let groups = world.policy().group_order.below(group).iter().copied();
            let values = groups
                .clone()
                .flat_map(|group| world.group_values().of(group))
                .filter(|x| world.policy().declares_value(**x));
            groups
                .map(Test::In)
                .chain(values.map(|value| Test::Has(*value)))
                .collect()
        }
    }
}

fn given_to_groups(policy: &Policy) -> Vec<Test> {
    let heads = policy.rules.iter().flat_map(Rule::heads);
    heads
        .filter_map(|head| {
            if let Target::GroupValue(value) = head.target {
                Some(Test::Has(value))
            } else {
                None
            }
        })
        .collect()
}
