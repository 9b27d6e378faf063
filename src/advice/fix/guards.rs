//! Guards in place of dropped rules. Each guess rules out a plan that still works, and stands only with a new proof.

use std::collections::VecDeque;

use super::guesses::guesses;
use super::hitting::HittingSet;
use super::losses;
use super::mend::{Mend, Mends, RuleUnit, Tightening, mended_rule};
use super::trial::{Counterexample, Trial, TrialResult};
use crate::advice::consistent::can_fire;
use crate::advice::possible::Possible;
use crate::policy::{Condition, Rule, Target, Test};
use crate::reach::Budget;

/// How many tightenings of one rule are put to the solver.
const MAX_TRIES: usize = 24;
/// How many guards are guessed from one plan.
const MAX_GUESSES: usize = 8;
/// How many other rules are tried in the place of one that takes no guard.
const MAX_SUBSTITUTES: usize = 6;

/// Tightens rules in place of dropping them, where that will do. `mends` must be proven, and stay so.
pub fn soften(trial: &mut Trial, mends: &mut Mends, hitting_set: &HittingSet, budget: &Budget) {
    let dropped: Vec<RuleUnit> = mends.keys().copied().collect();
    for unit in dropped {
        if budget.is_spent() {
            return;
        }
        match tightening_for(trial, mends, unit, budget) {
            // A set that was chosen in haste can have a rule that need not change at all.
            Some(tightening) if tightening == Tightening::default() => {
                mends.remove(&unit);
            }
            Some(tightening) => {
                mends.insert(unit, Mend::Tighten(tightening));
            }
            None => {
                if let Some(better) = with_substitute(trial, mends, unit, hitting_set, budget) {
                    *mends = better;
                }
            }
        }
    }
}

/// As many rules, with a guard on another one in place of this dropped one, and no more harm done.
fn with_substitute(
    trial: &mut Trial,
    mends: &Mends,
    unit: RuleUnit,
    hitting_set: &HittingSet,
    budget: &Budget,
) -> Option<Mends> {
    let mut others = mends.clone();
    others.remove(&unit);
    let substitutes = hitting_set.substitutes(unit, &others.keys().copied().collect());
    for substitute in substitutes.into_iter().take(MAX_SUBSTITUTES) {
        let mut swapped = others.clone();
        swapped.insert(substitute, Mend::Drop);
        if !matches!(trial.run(&swapped, budget), TrialResult::Proven) {
            continue;
        }
        let Some(tightening) = tightening_for(trial, &swapped, substitute, budget) else {
            continue;
        };
        swapped.insert(substitute, Mend::Tighten(tightening));
        if let Some(new_harm) = harm(trial, &swapped, budget)
            && let Some(old_harm) = harm(trial, mends, budget)
            && new_harm <= old_harm
        {
            return Some(swapped);
        }
    }
    None
}

/// The number of losses among the trial's users, if the budget suffices to count them.
fn harm(trial: &Trial, mends: &Mends, budget: &Budget) -> Option<u64> {
    let price = losses::find(&trial.world, trial, mends, budget);
    let total = price.losses.iter().map(|loss| loss.user_count).sum();
    price.is_complete.then_some(total)
}

/// A proven tightening of the rule, beside the other mends. The mildest are tried first, starting with none at all.
fn tightening_for(
    trial: &mut Trial,
    mends: &Mends,
    unit: RuleUnit,
    budget: &Budget,
) -> Option<Tightening> {
    let mut tried = mends.clone();
    let mut queue = VecDeque::from([Tightening::default()]);
    for _ in 0..MAX_TRIES {
        let tightening = queue.pop_front()?;
        let mend = Mend::Tighten(tightening.clone());
        let rule = mended_rule(trial.policy.rule(unit.rule), &[unit.member], Some(&mend));
        tried.insert(unit, mend);
        match trial.run(&tried, budget) {
            TrialResult::Proven => {
                let is_drop_in_disguise = shuts_out_every_group(trial, unit, &rule)
                    || asks_the_impossible(trial, &tried, unit, &tightening.guards, budget);
                if !is_drop_in_disguise {
                    return Some(tightening);
                }
            }
            TrialResult::Undecided => return None,
            TrialResult::Refuted(plan) => {
                queue_tighter(trial, &plan, unit, &rule, tightening, &mut queue)
            }
        }
    }
    None
}

/// Queues the tightenings that go one step beyond `so_far`, which gave `rule`, and that stop the plan.
fn queue_tighter(
    trial: &Trial,
    plan: &Counterexample,
    unit: RuleUnit,
    rule: &Rule,
    mut so_far: Tightening,
    queue: &mut VecDeque<Tightening>,
) {
    let guesses = guesses(trial, plan, unit, &rule.when);
    let leaves_a_use = |guess: &Condition| {
        let guard = Condition::all([rule.when.clone(), guess.clone()]);
        rule.heads()
            .any(|head| can_fire(&trial.policy, &guard, head))
    };
    for guess in guesses
        .guards
        .into_iter()
        .filter(leaves_a_use)
        .take(MAX_GUESSES)
    {
        let mut tighter = so_far.clone();
        tighter.guards.push(guess);
        queue.push_back(tighter);
    }
    // Striking one of several named groups is milder than any guard.
    if let Some(group) = guesses.group
        && rule.only().len() > 1
        && rule.covers(group)
    {
        so_far.spared.push(group);
        queue.push_front(so_far);
    }
}

/// Whether a group rule could be used on some group now, and on none once it is `tightened`.
fn shuts_out_every_group(trial: &Trial, unit: RuleUnit, tightened: &Rule) -> bool {
    let view = trial.world.view_of_groups();
    let has_a_group = |rule: &Rule| {
        let mut groups = trial.policy.groups.keys();
        groups.any(|group| rule.covers(*group) && view.satisfies(Some(*group), &rule.when))
    };
    matches!(unit.member, Target::GroupValue(_))
        && has_a_group(trial.policy.rule(unit.rule))
        && !has_a_group(tightened)
}

/// Whether the guards ask for the very thing that the rule grants, or for what nobody can have.
fn asks_the_impossible(
    trial: &Trial,
    mends: &Mends,
    unit: RuleUnit,
    guards: &[Condition],
    budget: &Budget,
) -> bool {
    let mut wanted = Vec::new();
    for guard in guards {
        guard.each_single(&trial.policy, |test, _, is_wanted| {
            if is_wanted {
                wanted.push(test);
            }
        });
    }
    if wanted.is_empty() {
        return false;
    }
    let rule = trial.policy.rule(unit.rule);
    let granted = match unit.member {
        Target::UserValue(value) | Target::GroupValue(value) => Some(Test::Has(value)),
        Target::Membership(group) => Some(Test::In(group)),
        Target::Account => None,
    };
    if rule.action.grants && granted.is_some_and(|granted| wanted.contains(&granted)) {
        return true;
    }
    let world = trial.world.under(trial.variant(mends));
    let Some(possible) = Possible::new(&world, budget) else {
        return false;
    };
    // In the variant, the tightened member is a rule of its own with the old statement's span.
    let is_the_rule = |other: &Rule| {
        other.span == rule.span && other.heads().any(|head| head.target == unit.member)
    };
    let mut rules = world.policy().rules.iter().zip(possible.obstacles);
    rules.any(|(other, obstacle)| is_the_rule(other) && obstacle.is_some())
}
