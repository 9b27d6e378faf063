//! For users who are `violated`: the fewest of their own values and memberships to take away.
//!
//! There are often several sets of the least size. The best is one that harms no other invariant, then one that leaves
//! the user safest, then one that the rules allow.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::ids::{HashMap, HashSet, IndexMap, IndexSet};
use crate::monitor::{BatchSolver, in_scope};
use crate::policy::{Condition, GroupId, Invariant, Policy, ValueId};
use crate::reach::Budget;
use crate::state::{Authority, Change, Fact, Flip, UserId, Verdict, View, World};

/// This many sets of the least size are compared.
const MAX_COMPARED: usize = 8;
/// The search gives up when it has more sets of one size than this.
const MAX_SETS: usize = 100_000;

/// What to take away from some users who violate one invariant.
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

type FactSet = BTreeSet<Fact>;

/// What a set of removals does to one user. The lesser is the better, so the order of the fields matters.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct RemovalEffect {
    harms: bool,
    verdict: Verdict,
    /// How many of them no counted role may carry out.
    against_the_rules: usize,
    facts: FactSet,
    worsens: Vec<String>,
}

impl RemovalEffect {
    /// Nothing is removed.
    fn none(verdict: Verdict) -> Self {
        Self {
            harms: false,
            verdict,
            against_the_rules: 0,
            facts: FactSet::new(),
            worsens: Vec::new(),
        }
    }

    fn into_removal(self, world: &World, invariant: &Invariant, users: Vec<String>) -> Removal {
        let change = |fact| Change::of(world.vocabulary(), "", removal_of(fact));
        Removal {
            invariant: invariant.name.clone(),
            users,
            changes: self.facts.into_iter().map(change).collect(),
            verdict: self.verdict,
            worsens: self.worsens,
        }
    }
}

/// One invariant under the mended rules.
struct ScopedSolver<'a> {
    solver: BatchSolver<'a>,
    /// Whom it is about, unless that is everyone.
    scope: Option<HashSet<UserId>>,
}

/// Chooses removals, one invariant and user after another.
struct RemovalChooser<'a> {
    world: &'a World,
    budget: &'a Budget,
    /// For every invariant of the world, by name.
    solvers: IndexMap<&'a str, ScopedSolver<'a>>,
    /// What earlier removals take from each user.
    taken: HashMap<UserId, FactSet>,
}

/// For each invariant in turn, its violators grouped by their best removal, the largest group first.
pub fn find(
    world: &World,
    mended: &Policy,
    invariants: &[Arc<Invariant>],
    budget: &Budget,
) -> Vec<Removal> {
    let everyone: Vec<_> = world.live_users().collect();
    let budgets = || budget.clone();
    let mut chooser = RemovalChooser {
        world,
        budget,
        solvers: IndexMap::default(),
        taken: HashMap::default(),
    };
    for invariant in world.invariants() {
        let names_users = !invariant.users.is_empty() || !invariant.except.is_empty();
        let scope = names_users.then(|| HashSet::from_iter(in_scope(world, invariant, &everyone)));
        let solver = BatchSolver::under(world, mended, invariant.clone(), &budgets);
        chooser
            .solvers
            .insert(&invariant.name, ScopedSolver { solver, scope });
    }

    let mut removals = Vec::new();
    for invariant in invariants {
        let authority = Authority::new(world.policy(), invariant);
        let mut violators = in_scope(world, invariant, &everyone);
        violators.retain(|user| world.view(*user).meets(&invariant.never));
        violators.sort_unstable_by_key(|user| world.user_name(*user));
        let mut alike: IndexMap<RemovalEffect, Vec<String>> = IndexMap::default();
        for user in violators {
            let effect = chooser.choose(invariant, &authority, user);
            alike
                .entry(effect)
                .or_default()
                .push(world.user_name(user).into());
        }
        alike.sort_by(|_, users, _, others| others.len().cmp(&users.len()));
        for (effect, users) in alike {
            removals.push(effect.into_removal(world, invariant, users));
        }
    }
    removals
}

impl RemovalChooser<'_> {
    /// The best of the smallest removals that end the user's violation. Later choices take it as done.
    fn choose(
        &mut self,
        invariant: &Invariant,
        authority: &Authority,
        user: UserId,
    ) -> RemovalEffect {
        let view = self.world.view(user);
        let Some(sets) = smallest_sets(&view, &invariant.never, self.budget) else {
            return RemovalEffect::none(Verdict::Unknown);
        };
        let effects = sets
            .into_iter()
            .map(|facts| self.effect(invariant, authority, user, facts));
        let best = effects
            .min()
            .unwrap_or(RemovalEffect::none(Verdict::Violated));
        self.taken.entry(user).or_default().extend(&best.facts);
        best
    }

    fn effect(
        &mut self,
        invariant: &Invariant,
        authority: &Authority,
        user: UserId,
        facts: FactSet,
    ) -> RemovalEffect {
        let view = self.world.view(user);
        let earlier = &*self.taken.entry(user).or_default();
        let before = without(&view, earlier);
        let after = without(&view, &(&facts | earlier));
        let worsens = self.worsened(user, &before, &after);
        let verdict = match self.solvers.get_mut(&*invariant.name) {
            Some(own) => own.solver.verdict_if(user, &after),
            None => Verdict::Unknown,
        };
        let has_no_rule = |fact: &&Fact| view.permit(removal_of(**fact), authority).is_none();
        RemovalEffect {
            harms: !worsens.is_empty(),
            verdict,
            against_the_rules: facts.iter().filter(has_no_rule).count(),
            facts,
            worsens,
        }
    }

    /// The names of the invariants whose verdict for the user is worse in the state `after`.
    fn worsened(&mut self, user: UserId, before: &View<'_>, after: &View<'_>) -> Vec<String> {
        let mut names = Vec::new();
        for (name, ScopedSolver { solver, scope }) in &mut self.solvers {
            if scope.as_ref().is_some_and(|scope| !scope.contains(&user)) {
                continue;
            }
            let verdict = solver.verdict_if(user, after);
            if verdict != Verdict::Safe && verdict > solver.verdict_if(user, before) {
                names.push(name.to_string());
            }
        }
        names
    }
}

fn removal_of(fact: Fact) -> Flip {
    Flip { fact, to: false }
}

fn without<'a>(view: &View<'a>, facts: &FactSet) -> View<'a> {
    let mut view = view.clone();
    for &fact in facts {
        view.apply(removal_of(fact));
    }
    view
}

/// Some of the smallest sets of facts without which the goal is not met. `None` if the budget ends.
///
/// Breadth first. While the goal is met, one of the facts that it rests on must go.
fn smallest_sets(view: &View<'_>, goal: &Condition, budget: &Budget) -> Option<Vec<FactSet>> {
    let mut sets = IndexSet::from_iter([FactSet::new()]);
    while !sets.is_empty() {
        let mut larger = IndexSet::default();
        let mut sufficient = Vec::new();
        for set in sets {
            let after = without(view, &set);
            if !after.meets(goal) {
                if sufficient.len() < MAX_COMPARED {
                    sufficient.push(set);
                }
                continue;
            }
            if larger.len() > MAX_SETS || budget.is_spent() {
                return None;
            }
            let mut facts = Vec::new();
            rests_on(&after, goal, &mut facts);
            for fact in facts {
                larger.insert(&set | &FactSet::from([fact]));
            }
        }
        if !sufficient.is_empty() {
            return Some(sufficient);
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
            for part in parts.iter().filter(|part| view.meets(part) == is_true) {
                rests_on(view, part, facts);
                if !needs_all {
                    break;
                }
            }
        }
        Condition::In { group, direct } => {
            if let Some(fact) = source_of_membership(view, *group, *direct) {
                facts.push(fact);
            }
        }
        Condition::Values {
            attribute,
            direct,
            values,
            ..
        } => {
            let source = |value: &ValueId| source_of_value(view, *value, *direct);
            if is_true {
                facts.extend(values.iter().filter_map(source));
            } else if values.iter().all(|value| view.has(None, *value, *direct)) {
                // An exact test that fails only for a value too many.
                let scope = view.policy.scope(*attribute).iter();
                if let Some(fact) = scope
                    .filter(|other| !values.contains(other))
                    .find_map(source)
                {
                    facts.push(fact);
                }
            }
        }
    }
}

/// A direct membership that puts the user in the group.
fn source_of_membership(view: &View<'_>, group: GroupId, direct: bool) -> Option<Fact> {
    let leads_there = |joined: &GroupId| {
        *joined == group || !direct && view.policy.group_order.inherits(*joined, group)
    };
    let mut joined = view.holdings().groups.iter().copied();
    joined.find(leads_there).map(Fact::Member)
}

/// A fact that gives the user the value: their own, or else a membership.
fn source_of_value(view: &View<'_>, value: ValueId, direct: bool) -> Option<Fact> {
    if view.is_true(Fact::Value(value)) {
        return Some(Fact::Value(value));
    }
    if direct {
        return None;
    }
    let mut joined = view.holdings().groups.iter().copied();
    joined
        .find(|group| view.has(Some(*group), value, false))
        .map(Fact::Member)
}
