//! Guards in place of dropped rules. Each guess rules out a plan that still works, and stands only with a new proof.

use std::collections::VecDeque;

use super::hitting::Demands;
use super::losses;
use super::trial::{Mend, Mends, Outcome, Plan, Trial, Unit, mend};
use crate::advice::consistent::can_fire;
use crate::advice::possible::Possible;
use crate::ids::IndexSet;
use crate::policy::{Condition, GroupId, Policy, Rule, Target, Test};
use crate::reach::Budget;
use crate::state::{Authority, Fact, Flip, View, World};

const MAX_TRIES: usize = 24;
const MAX_GUESSES: usize = 8;
const MAX_SUBSTITUTES: usize = 6;

/// `mends` must be proven, and stay so.
pub fn soften(trial: &mut Trial, mends: &mut Mends, demands: &Demands, budget: &Budget) {
    for unit in mends
        .keys()
        .copied()
        .collect::<Vec<_>>()
        .into_iter()
        .take_while(|_| !budget.is_spent())
    {
        match guard_for(trial, mends, unit, budget) {
            // A set that was chosen in haste can have a rule that need not change at all.
            Some(Mend::Tighten { guards, spared }) if guards.is_empty() && spared.is_empty() => {
                _ = mends.remove(&unit)
            }
            Some(guard) => _ = mends.insert(unit, guard),
            None => with_substitute(trial, mends, unit, demands, budget)
                .into_iter()
                .for_each(|better| *mends = better),
        }
    }
}

/// As many rules, with a guard on another one in place of this dropped one, and no more harm done.
fn with_substitute(
    trial: &mut Trial,
    mends: &Mends,
    unit: Unit,
    demands: &Demands,
    budget: &Budget,
) -> Option<Mends> {
    let harm = |trial: &Trial, mends: &Mends| match losses::find(&trial.world, trial, mends, budget)
    {
        (losses, true) => Some(losses.iter().map(|loss| loss.user_count).sum::<u64>()),
        (_, false) => None,
    };
    let others = mends
        .keys()
        .copied()
        .filter(|other| *other != unit)
        .collect();
    demands
        .substitutes(unit, &others)
        .into_iter()
        .take(MAX_SUBSTITUTES)
        .find_map(|substitute| {
            let mut swapped = mends.clone();
            swapped.remove(&unit);
            swapped.insert(substitute, Mend::Drop);
            matches!(trial.run(&swapped, budget), Outcome::Proven).then_some(())?;
            swapped.insert(substitute, guard_for(trial, &swapped, substitute, budget)?);
            (harm(trial, &swapped)? <= harm(trial, mends)?).then_some(swapped)
        })
}

/// Tries the mildest changes first.
fn guard_for(trial: &mut Trial, mends: &Mends, unit: Unit, budget: &Budget) -> Option<Mend> {
    let (policy, mut tried) = (trial.policy.clone(), mends.clone());
    let mut queue = VecDeque::from([(Vec::new(), Vec::new())]);
    for _ in 0..MAX_TRIES {
        let (guards, spared) = queue.pop_front()?;
        let tightened = Mend::Tighten {
            guards: guards.clone(),
            spared: spared.clone(),
        };
        tried.insert(unit, tightened.clone());
        let plan = match trial.run(&tried, budget) {
            Outcome::Proven if is_drop_in_disguise(trial, &tried, unit, &guards, budget) => {
                continue;
            }
            Outcome::Proven => return Some(tightened),
            Outcome::Undecided => return None,
            Outcome::Plan(plan) => plan,
        };
        let rule = mend(policy.rule(unit.0), &[unit.1], Some(&tightened));
        let (guesses, group) = guesses(trial, &plan, unit, &rule.when);
        let leaves_a_use = |guess: &Condition| {
            let guard = Condition::all([rule.when.clone(), guess.clone()]);
            rule.heads().any(|head| can_fire(&policy, &guard, head))
        };
        for guess in guesses.into_iter().filter(leaves_a_use).take(MAX_GUESSES) {
            queue.push_back(([&guards[..], &[guess]].concat(), spared.clone()));
        }
        if let Some(group) = group.filter(|group| rule.only().len() > 1 && rule.covers(*group)) {
            queue.push_front((guards, [&spared[..], &[group]].concat()));
        }
    }
    None
}

/// Whether the guards shut out every group that the rule could be used on now, ask for the very thing that it grants,
/// or ask for what nobody can have.
fn is_drop_in_disguise(
    trial: &Trial,
    mends: &Mends,
    (id, member): Unit,
    guards: &[Condition],
    budget: &Budget,
) -> bool {
    let (rule, view) = (trial.policy.rule(id), trial.world.view_of_groups());
    let has_a_group = |rule: &Rule| {
        trial
            .policy
            .groups
            .keys()
            .any(|x| rule.covers(*x) && view.satisfies(Some(*x), &rule.when))
    };
    if matches!(member, Target::GroupValue(_))
        && has_a_group(rule)
        && !has_a_group(&mend(rule, &[member], mends.get(&(id, member))))
    {
        return true;
    }
    let mut wanted = Vec::new();
    guards.iter().for_each(|guard| {
        guard.each_single(&trial.policy, |test, _, is_wanted| {
            wanted.extend(is_wanted.then_some(test))
        })
    });
    let granted = match member {
        Target::UserValue(value) | Target::GroupValue(value) => Test::Has(value),
        Target::Membership(group) => Test::In(group),
    };
    if wanted.is_empty() || rule.action.grants && wanted.contains(&granted) {
        return !wanted.is_empty();
    }
    let world = World {
        policy: trial.variant(mends),
        ..trial.world.clone()
    };
    let is_the_rule =
        |other: &Rule| other.span == rule.span && other.heads().any(|head| head.target == member);
    let obstacles = Possible::new(&world, budget)
        .map(|possible| possible.obstacles)
        .unwrap_or_default();
    world
        .policy()
        .rules
        .iter()
        .zip(obstacles)
        .any(|(x, obstacle)| is_the_rule(x) && obstacle.is_some())
}

/// Conditions that fail where the plan last uses the rule, the most promising first, and the group that it is used on.
fn guesses(
    trial: &Trial,
    plan: &Plan,
    unit: Unit,
    guard: &Condition,
) -> (IndexSet<Condition>, Option<GroupId>) {
    let (policy, goal) = (&*trial.policy, &plan.invariant.never);
    let mut rules = Vec::new();
    trial.walk(plan, |_, _, units| {
        rules.extend(units.into_iter().map(|(rule, _)| rule))
    });
    let rules = rules
        .into_iter()
        .rev()
        .collect::<IndexSet<_>>()
        .into_iter()
        .map(|rule| policy.rule(rule));
    let conditions = rules.flat_map(|rule| {
        Authority::held(policy, rule.role)
            .map(|(_, held)| held)
            .chain([&rule.when])
    });
    let mut asked = IndexSet::default();
    for condition in std::iter::once(goal).chain(conditions) {
        condition.each_single(policy, |test, direct, is_wanted| {
            _ = asked.insert((test, direct, is_wanted))
        });
    }

    // A guard that forbids something reads better than one that demands something.
    asked.sort_by_key(|(.., is_wanted)| !is_wanted);

    let mut found = Default::default();
    trial.walk(plan, |view, flip, units| {
        let subject = flip.subject();
        if !units.contains(&unit) || !view.satisfies(subject, guard) {
            return;
        }
        let last_step = subject
            .is_none()
            .then(|| goal_after(policy, view, flip, goal));
        let own = subject
            .into_iter()
            .flat_map(|group| policy.group_order.below(group))
            .flat_map(|x| trial.world.group_values().of(*x));
        let own = own
            .filter(|value| policy.declares_value(**value))
            .map(|value| (Test::Has(*value), false, true));
        let tests = asked
            .iter()
            .copied()
            .chain(own)
            .filter(|(test, ..)| subject.is_none() || matches!(test, Test::Has(_)));
        let tests =
            tests.map(|(test, direct, is_wanted)| policy.test(test, direct).signed(is_wanted));
        let holding = last_step
            .into_iter()
            .chain(tests)
            .filter(|condition| view.satisfies(subject, condition));
        found = (
            holding.map(|condition| condition.signed(false)).collect(),
            subject,
        );
    });
    found
}

/// Roughly: the states from which this step leads into the goal.
fn goal_after(policy: &Policy, view: &View<'_>, flip: Flip, goal: &Condition) -> Condition {
    goal.assuming(policy, &mut |test, direct, _| {
        let below = |group| policy.group_order.below(group);
        let is_decided = match (flip.fact, test) {
            (Fact::Value(changed), Test::Has(value)) => changed == value,
            (Fact::Member(joined), Test::In(group)) => {
                joined == group || !direct && below(joined).contains(&group)
            }
            (Fact::Member(joined), Test::Has(value)) => {
                !direct && view.has(Some(joined), value, false)
            }
            _ => false,
        };
        is_decided.then_some(flip.to)
    })
}
