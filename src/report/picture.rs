//! The way from one user's state to the forbidden one, with the groups through which each value arrives.

use crate::ids::IndexSet;
use crate::policy::{Condition, GroupId, Invariant, Policy, Test};
use crate::state::{Act, Authority, Fact, PartyStep, Scene, Step, View};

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

/// A person in a picture.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub enum Someone {
    #[default]
    TheUser,
    Other(String),
}

/// A plan that has been replayed.
pub struct Replayed<'a> {
    /// At its start.
    pub scene: Scene<'a>,
    /// Those of the scene's people.
    pub names: Vec<&'a str>,
    pub acts: &'a [PartyStep],
    pub steps: &'a [Step],
}

impl Replayed<'_> {
    fn someone(&self, name: &str) -> Someone {
        if name == self.names[0] {
            Someone::TheUser
        } else {
            Someone::Other(name.into())
        }
    }
}

/// A step, with what it changes of all that the goal and the plan's rules read.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ShownStep {
    /// From 1.
    pub number: usize,
    /// Without the user's name.
    pub step: Step,
    /// Absent if the role counts whoever plays it.
    pub actor: Option<Someone>,
    /// Whose facts or account it is about.
    pub about: Someone,
    pub gained: Vec<Route>,
    pub lost: Vec<Test>,
}

/// All that a diagram of a plan shows. It does not name the user, so users in the same position share it.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Picture {
    /// What the user has today that the goal or a step relies on. Empty without a plan.
    pub today: Vec<Route>,
    pub steps: Vec<ShownStep>,
    /// The length of the whole plan.
    pub step_count: usize,
    /// What makes the last state a forbidden one.
    pub end: Vec<Route>,
    /// Who is in that state: the user, or an account that has been taken over.
    pub end_about: Someone,
}

impl Picture {
    /// The plan is empty for a user who is violated. `None` if it does not lead to the goal.
    pub fn of(plan: &Replayed<'_>, invariant: &Invariant, authority: &Authority) -> Option<Self> {
        let view = plan.scene.view(0);
        let forbidden = wanted_tests(view.policy, &invariant.never);
        let mut relevant = forbidden.clone();
        add_tests(view.policy, &invariant.never, &mut relevant);
        trace_rules(plan, authority, &mut relevant)?;

        let step_count = plan.steps.len();
        let mut picture = Self {
            step_count,
            ..Self::default()
        };
        if step_count > 0 {
            picture.today = routes_to(view, &relevant);
        }
        let mut scene = plan.scene.clone();
        for (index, (step, &act)) in plan.steps.iter().zip(plan.acts).enumerate() {
            let is_shown = index < FIRST_STEPS || index + LAST_STEPS >= step_count;
            if !is_shown {
                scene.apply(act);
                continue;
            }
            // Whoever takes over an account gains all that it has.
            let before = match act.act {
                Act::Flip(_) => held_among(scene.view(act.person), &relevant),
                Act::Impersonate => IndexSet::default(),
            };
            scene.apply(act);
            let after = held_among(scene.view(act.person), &relevant);
            let lost = before.difference(&after).take(MAX_ROUTES);
            picture.steps.push(ShownStep {
                number: index + 1,
                step: without_user(step, plan.names[0]),
                actor: (!step.actor.is_empty()).then(|| plan.someone(&step.actor)),
                about: plan.someone(plan.names[act.person]),
                gained: routes_to(scene.view(act.person), after.difference(&before)),
                lost: lost.copied().collect(),
            });
        }
        let person = scene.who_meets(&invariant.never)?;
        picture.end = routes_to(scene.view(person), &forbidden);
        picture.end_about = plan.someone(plan.names[person]);
        Some(picture)
    }
}

fn without_user(step: &Step, user: &str) -> Step {
    let mut step = step.clone();
    if step.actor == user {
        step.actor.clear();
    }
    if step.change.user_name() == Some(user) {
        step.change = step.change.for_user("*");
    }
    step
}

/// Follows the plan, and adds all that its rules read to `relevant`.
fn trace_rules(
    plan: &Replayed<'_>,
    authority: &Authority,
    relevant: &mut IndexSet<Test>,
) -> Option<()> {
    let mut scene = plan.scene.clone();
    let policy = scene.view(0).policy;
    let mut traced = IndexSet::default();
    for &act in plan.acts {
        let permit = scene.permit(act, authority)?;
        if traced.insert((permit.rule, permit.role)) {
            if permit.actor.is_some()
                && let Some(held) = &policy.role(permit.role).held
            {
                add_tests(policy, held, relevant);
            }
            add_tests(policy, &policy.rule(permit.rule).when, relevant);
        }
        scene.apply(act);
    }
    Some(())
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
