//! The way from one user's state to the forbidden one, with the groups through which each value arrives.

use crate::ids::IndexSet;
use crate::policy::{Condition, GroupId, Invariant, Policy, Test};
use crate::state::{Authority, Fact, Flip, Step, View};

/// Of a longer plan, the middle is left out.
const FIRST_STEPS: usize = 20;
const LAST_STEPS: usize = 5;
const MAX_ROUTES: usize = 12;

/// How a user comes to hold a value, or to be in a group.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Route {
    pub held: Test,
    /// From the group that has the value, or the group itself, to the one that the user is directly in. Empty for the
    /// user's own value.
    pub through: Vec<GroupId>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Frame {
    /// From 1.
    pub number: usize,
    pub step: Step,
    /// Whether the role counts only because the user holds it.
    pub is_own_role: bool,
    pub gained: Vec<Route>,
    pub lost: Vec<Test>,
}

/// It names no user, so users in the same position share it.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Picture {
    /// What the user has today that the goal or a step relies on. Empty without a plan.
    pub today: Vec<Route>,
    pub frames: Vec<Frame>,
    pub steps: usize,
    /// What makes the last state a forbidden one.
    pub end: Vec<Route>,
}

/// One route for each direct fact that gives it.
pub fn routes(view: &View<'_>, held: Test) -> Vec<Route> {
    let order = &view.policy.group_order;
    let own = matches!(held, Test::Has(value) if view.is_true(Fact::Value(value))).then(Vec::new);
    let inherited = view.holdings().groups.iter().filter_map(|&joined| {
        let sources = match &held {
            Test::Has(value) => view.holders(*value),
            Test::In(group) => std::slice::from_ref(group),
        };
        let source = *order
            .below(joined)
            .iter()
            .find(|junior| sources.binary_search(junior).is_ok())?;
        let next = |senior: &GroupId| {
            let juniors = &view
                .policy
                .groups
                .get(senior)
                .filter(|_| *senior != source)?
                .juniors;
            juniors
                .iter()
                .copied()
                .find(|junior| order.inherits(*junior, source))
        };
        let mut through: Vec<_> = std::iter::successors(Some(joined), next).collect();
        through.reverse();
        Some(through)
    });
    own.into_iter()
        .chain(inherited)
        .map(|through| Route { held, through })
        .collect()
}

/// Adds what the condition wants to be so or, with `both_ways`, all that it reads.
fn note_tests(policy: &Policy, condition: &Condition, both_ways: bool, tests: &mut IndexSet<Test>) {
    condition.each_single(policy, |test, _, is_wanted| {
        tests.extend((is_wanted || both_ways).then_some(test))
    });
}

fn routes_to(view: &View<'_>, tests: &IndexSet<Test>) -> Vec<Route> {
    tests
        .iter()
        .flat_map(|test| routes(view, *test))
        .take(MAX_ROUTES)
        .collect()
}

impl Picture {
    /// `plan` is empty for a user who is violated. `None` if it does not lead to the goal.
    pub fn of(
        view: &View<'_>,
        invariant: &Invariant,
        authority: &Authority,
        plan: &[Flip],
    ) -> Option<Self> {
        let (policy, steps) = (
            view.policy,
            view.clone()
                .replay("*", plan, authority, &invariant.never)?,
        );
        let (mut forbidden, mut end) = (IndexSet::default(), view.clone());
        note_tests(policy, &invariant.never, false, &mut forbidden);
        let mut read = forbidden.clone();
        note_tests(policy, &invariant.never, true, &mut read);
        let (mut rules, mut own_roles) = (IndexSet::default(), Vec::new());
        for &flip in plan {
            let (rule, role) = end.permit(flip, authority)?;
            let held = policy
                .role(role)
                .held
                .as_ref()
                .filter(|_| authority.counted(policy.rule(rule).role).is_none());
            if rules.insert((rule, role)) {
                held.into_iter()
                    .chain([&policy.rule(rule).when])
                    .for_each(|x| note_tests(policy, x, true, &mut read));
            }
            own_roles.push(held.is_some());
            end.apply(flip);
        }

        let (mut state, mut frames) = (view.clone(), Vec::new());
        for (at, (step, &flip)) in steps.into_iter().zip(plan).enumerate() {
            let is_shown = at < FIRST_STEPS || at + LAST_STEPS >= plan.len();
            let is_held = |view: &View<'_>, test: Test| view.meets(&policy.test(test, false));
            let before: Vec<_> = read
                .iter()
                .filter(|_| is_shown)
                .map(|test| (*test, is_held(&state, *test)))
                .collect();
            state.apply(flip);
            if is_shown {
                let changed = |was| {
                    before
                        .iter()
                        .filter(|x| x.1 == was && is_held(&state, x.0) != was)
                        .map(|x| x.0)
                        .collect()
                };
                let (gained, lost): (IndexSet<_>, IndexSet<_>) = (changed(false), changed(true));
                let (gained, lost) = (
                    routes_to(&state, &gained),
                    lost.into_iter().take(MAX_ROUTES).collect(),
                );
                frames.push(Frame {
                    number: at + 1,
                    step,
                    is_own_role: own_roles[at],
                    gained,
                    lost,
                });
            }
        }
        let today = if plan.is_empty() {
            Vec::new()
        } else {
            routes_to(view, &read)
        };
        Some(Self {
            today,
            frames,
            steps: plan.len(),
            end: routes_to(&end, &forbidden),
        })
    }
}
