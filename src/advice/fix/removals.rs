//! For users who are `violated`: the fewest of their own values and memberships to take away.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::ids::{IndexMap, IndexSet};
use crate::monitor::{Survey, in_scope};
use crate::policy::{Condition, Invariant, Policy, ValueId};
use crate::reach::Budget;
use crate::state::{Authority, Change, Fact, Flip, Verdict, View, World};

/// Of this many sets of the least size, one that leaves the user safe is preferred, and then one that the
/// counted roles may carry out.
const MOST_COMPARED: usize = 8;
const MOST_SETS: usize = 100_000;

#[derive(Clone, Debug, PartialEq)]
pub struct Removal {
    pub invariant: String,
    /// By name.
    pub users: Vec<String>,
    /// For each of the users, without their name. None if no removal helps, or the budget ended.
    pub changes: Vec<Change>,
    /// Afterwards, under the mended rules.
    pub verdict: Verdict,
}

type Facts = BTreeSet<Fact>;

pub fn find(world: &World, mended: &Policy, invariants: &[Arc<Invariant>], budget: &Budget) -> Vec<Removal> {
    let (everyone, budgets, mut removals) = (world.users_by_name(), || budget.clone(), Vec::new());
    for invariant in invariants {
        let mut survey = Survey::under(world, mended, invariant.clone(), &budgets);
        let authority = Authority::new(&world.policy, &invariant.roles);
        let mut alike: IndexMap<(Facts, Verdict), Vec<String>> = IndexMap::default();
        for user in in_scope(world, invariant, &everyone).into_iter().filter(|x| world.view(*x).meets(&invariant.never))
        {
            let view = world.view(user);
            let judged = fewest(&view, &invariant.never, budget).map(|sets| {
                let verdicts = sets.into_iter().map(|set| (survey.verdict(&without(&view, &set)), set));
                let has_no_rule = |fact: &&Fact| view.permit(Flip { fact: **fact, to: false }, &authority).is_none();
                verdicts
                    .min_by_key(|(verdict, set)| (*verdict, set.iter().filter(has_no_rule).count()))
                    .unwrap_or((Verdict::Violated, Facts::new()))
            });
            let (verdict, facts) = judged.unwrap_or((Verdict::Unknown, Facts::new()));
            alike.entry((facts, verdict)).or_default().push(world.user_name(user).into());
        }
        alike.sort_by(|_, a, _, b| b.len().cmp(&a.len()));
        removals.extend(alike.into_iter().map(|((facts, verdict), users)| {
            let changes = facts.into_iter().map(|fact| Change::of(&world.vocabulary, "", Flip { fact, to: false }));
            Removal { invariant: invariant.name.clone(), users, changes: changes.collect(), verdict }
        }));
    }
    removals
}

fn without<'a>(view: &View<'a>, facts: &Facts) -> View<'a> {
    let mut view = view.clone();
    facts.iter().for_each(|fact| view.apply(Flip { fact: *fact, to: false }));
    view
}

/// Breadth first. While the goal is met, one of the facts that it rests on must go. `None` if the budget ends.
fn fewest(view: &View<'_>, goal: &Condition, budget: &Budget) -> Option<Vec<Facts>> {
    let mut sets = IndexSet::from_iter([Facts::new()]);
    while !sets.is_empty() {
        let (mut larger, mut enough) = (IndexSet::default(), Vec::new());
        for set in sets {
            let (after, mut facts) = (without(view, &set), Vec::new());
            if !after.meets(goal) {
                enough.extend((enough.len() < MOST_COMPARED).then_some(set));
                continue;
            }
            if larger.len() > MOST_SETS || budget.is_spent() {
                return None;
            }
            rests_on(&after, goal, &mut facts);
            larger.extend(facts.into_iter().map(|fact| &set | &Facts::from([fact])));
        }
        if !enough.is_empty() {
            return Some(enough);
        }
        sets = larger;
    }
    Some(Vec::new())
}

/// Adds facts of the user such that no removal of others changes the condition's truth.
fn rests_on(view: &View<'_>, condition: &Condition, facts: &mut Vec<Fact>) {
    let is_true = view.meets(condition);
    match condition {
        Condition::Constant(_) => {}
        Condition::Not(inner) => rests_on(view, inner, facts),
        Condition::All(parts) | Condition::Any(parts) => {
            let needs_all = matches!(condition, Condition::All(_)) == is_true;
            let deciding = parts.iter().filter(|part| view.meets(part) == is_true);
            deciding.take(if needs_all { usize::MAX } else { 1 }).for_each(|part| rests_on(view, part, facts));
        }
        Condition::In { group, direct } => {
            let leads_there =
                |joined: &&_| *joined == group || !direct && view.policy.group_order.inherits(**joined, *group);
            facts.extend(view.holdings().groups.iter().find(leads_there).map(|group| Fact::Member(*group)));
        }
        Condition::Values { values, direct, .. } if is_true => {
            facts.extend(values.iter().filter_map(|value| source(view, *value, *direct)));
        }
        Condition::Values { attribute, direct, values, .. } if values.iter().all(|x| view.has(None, *x, *direct)) => {
            let others = view.policy.scope(*attribute).iter().filter(|other| !values.contains(other));
            facts.extend(others.filter_map(|other| source(view, *other, *direct)).take(1));
        }
        Condition::Values { .. } => {}
    }
}

fn source(view: &View<'_>, value: ValueId, direct: bool) -> Option<Fact> {
    let groups = view.holdings().groups.iter().filter(|group| !direct && view.has(Some(**group), value, false));
    Some(Fact::Value(value)).filter(|own| view.is_true(*own)).or(groups.map(|group| Fact::Member(*group)).next())
}
