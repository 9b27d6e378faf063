//! For users who are `violated`: the fewest of their own values and memberships to take away.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::ids::{HashMap, HashSet, IndexMap, IndexSet};
use crate::monitor::{BatchSolver, in_scope};
use crate::policy::{Condition, Invariant, Policy, ValueId};
use crate::reach::Budget;
use crate::state::{Authority, Change, Fact, Flip, UserId, Verdict, View, World};

/// This many sets of the least size are compared.
const MAX_COMPARED: usize = 8;
const MAX_SETS: usize = 100_000;

#[derive(Clone, Debug, PartialEq)]
pub struct Removal {
    pub invariant: String,
    /// By name.
    pub users: Vec<String>,
    /// For each of the users, without their name. None if no removal helps, or the budget ended.
    pub changes: Vec<Change>,
    /// Afterwards, under the mended rules.
    pub verdict: Verdict,
    /// The invariants whose verdict for these users it makes worse, after the removals that come before it.
    pub worsens: Vec<String>,
}

type Facts = BTreeSet<Fact>;

/// What a set of removals does to one user. The lesser is the better.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Choice {
    harms: bool,
    verdict: Verdict,
    /// How many of them no counted role may carry out.
    against_the_rules: usize,
    facts: Facts,
    worsens: Vec<String>,
}

/// Every invariant of the world, with whom it is about, under the mended rules.
type Watched<'a> = IndexMap<&'a str, (BatchSolver<'a>, Option<HashSet<UserId>>)>;

pub fn find(
    world: &World,
    mended: &Policy,
    invariants: &[Arc<Invariant>],
    budget: &Budget,
) -> Vec<Removal> {
    let (everyone, budgets, mut removals) = (
        world.live_users().collect::<Vec<_>>(),
        || budget.clone(),
        Vec::new(),
    );
    let watch = |invariant: &Arc<Invariant>| {
        let scope = (!invariant.users.is_empty())
            .then(|| in_scope(world, invariant, &everyone).into_iter().collect());
        (
            BatchSolver::under(world, mended, invariant.clone(), &budgets),
            scope,
        )
    };
    let mut watched: Watched<'_> = world
        .invariants()
        .map(|invariant| (&*invariant.name, watch(invariant)))
        .collect();
    let mut taken: HashMap<UserId, Facts> = HashMap::default();
    for invariant in invariants {
        let (mut users, authority) = (
            in_scope(world, invariant, &everyone),
            Authority::new(world.policy(), &invariant.roles),
        );
        users.retain(|user| world.view(*user).meets(&invariant.never));
        users.sort_unstable_by_key(|user| world.user_name(*user));
        let mut alike: IndexMap<Choice, Vec<String>> = IndexMap::default();
        for user in users {
            let (view, earlier) = (world.view(user), taken.entry(user).or_default());
            let judge = |facts: Facts| {
                let (before, after) =
                    (without(&view, earlier), without(&view, &(&facts | earlier)));
                let worsens = worsened(&mut watched, user, &before, &after);
                let verdict = watched
                    .get_mut(&*invariant.name)
                    .map_or(Verdict::Unknown, |(solver, _)| solver.verdict(&after));
                let has_no_rule = |fact: &&Fact| {
                    view.permit(
                        Flip {
                            fact: **fact,
                            to: false,
                        },
                        &authority,
                    )
                    .is_none()
                };
                Choice {
                    harms: !worsens.is_empty(),
                    verdict,
                    against_the_rules: facts.iter().filter(has_no_rule).count(),
                    facts,
                    worsens,
                }
            };
            let none = |verdict| Choice {
                harms: false,
                verdict,
                against_the_rules: 0,
                facts: Facts::new(),
                worsens: Vec::new(),
            };
            let choice = match fewest(&view, &invariant.never, budget) {
                Some(sets) => sets
                    .into_iter()
                    .map(judge)
                    .min()
                    .unwrap_or(none(Verdict::Violated)),
                None => none(Verdict::Unknown),
            };
            earlier.extend(&choice.facts);
            alike
                .entry(choice)
                .or_default()
                .push(world.user_name(user).into());
        }
        alike.sort_by(|_, a, _, b| b.len().cmp(&a.len()));
        removals.extend(alike.into_iter().map(
            |(
                Choice {
                    verdict,
                    facts,
                    worsens,
                    ..
                },
                users,
            )| {
                let changes = facts
                    .into_iter()
                    .map(|fact| Change::of(world.vocabulary(), "", Flip { fact, to: false }));
                Removal {
                    invariant: invariant.name.clone(),
                    users,
                    changes: changes.collect(),
                    verdict,
                    worsens,
                }
            },
        ));
    }
    removals
}

fn worsened(
    watched: &mut Watched<'_>,
    user: UserId,
    before: &View<'_>,
    after: &View<'_>,
) -> Vec<String> {
    let about = watched
        .iter_mut()
        .filter(|(_, (_, scope))| scope.as_ref().is_none_or(|scope| scope.contains(&user)));
    let worse = about.filter_map(|(name, (solver, _))| {
        let verdict = Some(solver.verdict(after)).filter(|verdict| *verdict != Verdict::Safe)?;
        (verdict > solver.verdict(before)).then(|| name.to_string())
    });
    worse.collect()
}

fn without<'a>(view: &View<'a>, facts: &Facts) -> View<'a> {
    let mut view = view.clone();
    facts.iter().for_each(|fact| {
        view.apply(Flip {
            fact: *fact,
            to: false,
        })
    });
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
                enough.extend((enough.len() < MAX_COMPARED).then_some(set));
                continue;
            }
            if larger.len() > MAX_SETS || budget.is_spent() {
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
            deciding
                .take(if needs_all { usize::MAX } else { 1 })
                .for_each(|part| rests_on(view, part, facts));
        }
        Condition::In { group, direct } => {
            let leads_there = |joined: &&_| {
                *joined == group || !direct && view.policy.group_order.inherits(**joined, *group)
            };
            facts.extend(
                view.holdings()
                    .groups
                    .iter()
                    .find(leads_there)
                    .map(|group| Fact::Member(*group)),
            );
        }
        Condition::Values { values, direct, .. } if is_true => {
            facts.extend(
                values
                    .iter()
                    .filter_map(|value| source(view, *value, *direct)),
            );
        }
        Condition::Values {
            attribute,
            direct,
            values,
            ..
        } if values.iter().all(|x| view.has(None, *x, *direct)) => {
            let others = view
                .policy
                .scope(*attribute)
                .iter()
                .filter(|other| !values.contains(other));
            facts.extend(
                others
                    .filter_map(|other| source(view, *other, *direct))
                    .take(1),
            );
        }
        Condition::Values { .. } => {}
    }
}

fn source(view: &View<'_>, value: ValueId, direct: bool) -> Option<Fact> {
    let groups = view
        .holdings()
        .groups
        .iter()
        .filter(|group| !direct && view.has(Some(**group), value, false));
    Some(Fact::Value(value))
        .filter(|own| view.is_true(*own))
        .or(groups.map(|group| Fact::Member(*group)).next())
}
