//! The way from one user's state to the forbidden one, with the groups through which each value arrives.

use crate::ids::IndexSet;
use crate::policy::{Condition, GroupId, Invariant, Policy, Test};
use crate::state::{Authority, Fact, Flip, Step, View};

/// Of a longer plan, the middle is left out.
const FIRST_STEPS: usize = 20;
const LAST_STEPS: usize = 5;
/// For one step, and for each end of the plan.
const MAX_ROUTES: usize = 12;

/// How a user comes to hold a value, or to be in a group.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Route {
    pub held: Test,
    /// From the group that has the value, or the group itself, to the one that the user is directly in. Empty for the
    /// user's own value.
    pub through: Vec<GroupId>,
}

/// A step, with what it changes of all that the goal and the plan's rules read.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ShownStep {
    /// From 1.
    pub number: usize,
    pub step: Step,
    /// Whether the role counts only because the user holds it.
    pub is_own_role: bool,
    pub gained: Vec<Route>,
    pub lost: Vec<Test>,
}

/// All that a diagram of a plan shows. It names no user, so users in the same position share it.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Picture {
    /// What the user has today that the goal or a step relies on. Empty without a plan.
    pub today: Vec<Route>,
    pub steps: Vec<ShownStep>,
    /// The length of the whole plan.
    pub step_count: usize,
    /// What makes the last state a forbidden one.
    pub end: Vec<Route>,
}

impl Picture {
    /// `plan` is empty for a user who is violated. `None` if it does not lead to the goal.
    pub fn of(
        view: &View<'_>,
        invariant: &Invariant,
        authority: &Authority,
        plan: &[Flip],
    ) -> Option<Self> {
        let steps = view
            .clone()
            .replay("*", plan, authority, &invariant.never)?;
        let forbidden = wanted_tests(view.policy, &invariant.never);
        let mut relevant = forbidden.clone();
        add_tests(view.policy, &invariant.never, &mut relevant);
        let own_roles = trace_rules(view, authority, plan, &mut relevant)?;

        let mut picture = Self {
            step_count: plan.len(),
            ..Self::default()
        };
        if !plan.is_empty() {
            picture.today = routes_to(view, &relevant);
        }
        let mut state = view.clone();
        for (index, (step, &flip)) in steps.into_iter().zip(plan).enumerate() {
            let is_shown = index < FIRST_STEPS || index + LAST_STEPS >= plan.len();
            if !is_shown {
                state.apply(flip);
                continue;
            }
            let before = held_among(&state, &relevant);
            state.apply(flip);
            let after = held_among(&state, &relevant);
            let lost = before.difference(&after).take(MAX_ROUTES);
            picture.steps.push(ShownStep {
                number: index + 1,
                step,
                is_own_role: own_roles[index],
                gained: routes_to(&state, after.difference(&before)),
                lost: lost.copied().collect(),
            });
        }
        picture.end = routes_to(&state, &forbidden);
        Some(picture)
    }
}

/// Follows the plan, and adds all that its rules read to `relevant`.
///
/// Tells for each step whether its role counts only because the user holds it.
fn trace_rules(
    view: &View<'_>,
    authority: &Authority,
    plan: &[Flip],
    relevant: &mut IndexSet<Test>,
) -> Option<Vec<bool>> {
    let policy = view.policy;
    let mut state = view.clone();
    let mut traced = IndexSet::default();
    let mut own_roles = Vec::new();
    for &flip in plan {
        let (rule_id, role) = state.permit(flip, authority)?;
        let rule = policy.rule(rule_id);
        let held = match authority.counted(rule.role) {
            Some(_) => None,
            None => policy.role(role).held.as_ref(),
        };
        if traced.insert((rule_id, role)) {
            if let Some(held) = held {
                add_tests(policy, held, relevant);
            }
            add_tests(policy, &rule.when, relevant);
        }
        own_roles.push(held.is_some());
        state.apply(flip);
    }
    Some(own_roles)
}

/// The tests that the condition wants to be true.
fn wanted_tests(policy: &Policy, condition: &Condition) -> IndexSet<Test> {
    let mut tests = IndexSet::default();
    condition.each_single(policy, |test, _, is_wanted| {
        if is_wanted {
            tests.insert(test);
        }
    });
    tests
}

/// Adds all the tests that the condition reads, whichever way it wants them.
fn add_tests(policy: &Policy, condition: &Condition, tests: &mut IndexSet<Test>) {
    condition.each_single(policy, |test, _, _| {
        tests.insert(test);
    });
}

/// Those of the tests that the user meets, directly or not.
fn held_among(view: &View<'_>, tests: &IndexSet<Test>) -> IndexSet<Test> {
    let is_held = |test: &Test| view.meets(&view.policy.test(*test, false));
    tests.iter().copied().filter(is_held).collect()
}

fn routes_to<'a>(view: &View<'_>, tests: impl IntoIterator<Item = &'a Test>) -> Vec<Route> {
    let all = tests.into_iter().flat_map(|test| routes(view, *test));
    all.take(MAX_ROUTES).collect()
}

/// One route for each direct fact that gives the user `held`.
pub fn routes(view: &View<'_>, held: Test) -> Vec<Route> {
    let mut routes = Vec::new();
    if let Test::Has(value) = held
        && view.is_true(Fact::Value(value))
    {
        let through = Vec::new();
        routes.push(Route { held, through });
    }
    // The groups that give it without inheriting it, sorted.
    let origins = match &held {
        Test::Has(value) => view.holders(*value),
        Test::In(group) => std::slice::from_ref(group),
    };
    for &joined in view.holdings().groups.iter() {
        let mut inherited = view.policy.group_order.below(joined).iter();
        if let Some(&origin) = inherited.find(|group| origins.binary_search(group).is_ok()) {
            let through = inheritance_path(view.policy, origin, joined);
            routes.push(Route { held, through });
        }
    }
    routes
}

/// The groups from `junior` up to `senior`, each of which is inherited directly by the next.
fn inheritance_path(policy: &Policy, junior: GroupId, senior: GroupId) -> Vec<GroupId> {
    let leads_to_junior = |group: &GroupId| policy.group_order.inherits(*group, junior);
    let mut path = vec![senior];
    let mut current = senior;
    while current != junior
        && let Some(group) = policy.groups.get(&current)
        && let Some(next) = group.juniors.iter().copied().find(leads_to_junior)
    {
        path.push(next);
        current = next;
    }
    path.reverse();
    path
}
