//! One user's page, as parts that name no user. A report of many users holds each part once.

use std::sync::Arc;

use super::findings::Findings;
use super::picture::{Picture, Route, routes};
use crate::ids::IndexSet;
use crate::policy::Test;
use crate::state::{Fact, UserId, Verdict, World};

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Part {
    Heading(&'static str),
    Note(&'static str),
    /// With the invariant's place in the scene.
    Finding {
        invariant: usize,
        verdict: Verdict,
        waiver: Option<u64>,
        picture: Option<Arc<Picture>>,
    },
    Route(Route),
    /// A value or group that the policy lacks.
    Unmodelled(Fact),
    /// With its place in the timeline.
    Change(usize),
}

/// `changes` are the places in the timeline of those that moved the user.
pub fn parts(
    world: &World,
    invariants: &mut [Findings<'_>],
    user: UserId,
    changes: &[usize],
) -> Vec<Part> {
    let mut found = Vec::new();
    for (invariant, findings) in invariants.iter_mut().enumerate() {
        if let Some(verdict) = findings
            .watch
            .verdict(user)
            .filter(|verdict| verdict.is_open())
        {
            let (plan, waiver) = (
                findings.plan(user, verdict),
                findings.waiver(user, verdict).map(|waiver| waiver.id),
            );
            let picture = findings.picture(user, &plan).map(Arc::new);
            found.push((
                waiver.is_none(),
                verdict,
                Part::Finding {
                    invariant,
                    verdict,
                    waiver,
                    picture,
                },
            ));
        }
    }
    found.sort_by_key(|(is_open, verdict, _)| std::cmp::Reverse((*is_open, *verdict)));
    let sections = [
        (
            "Findings",
            found.into_iter().map(|(.., part)| part).collect(),
            "Safe under every invariant that is about this user.",
        ),
        ("Groups and values", holdings(world, user), "None."),
        (
            "Timeline",
            changes.iter().copied().map(Part::Change).collect(),
            "No recent change of verdict.",
        ),
    ];
    let section = |(heading, parts, otherwise): (_, Vec<Part>, _)| {
        let note = parts.is_empty().then_some(Part::Note(otherwise));
        std::iter::once(Part::Heading(heading))
            .chain(parts)
            .chain(note)
    };
    sections.into_iter().flat_map(section).collect()
}

fn holdings(world: &World, user: UserId) -> Vec<Part> {
    let (view, policy) = (world.view(user), world.policy());
    let groups: IndexSet<_> = view
        .holdings()
        .groups
        .iter()
        .flat_map(|x| policy.group_order.below(*x))
        .copied()
        .collect();
    let values = view.holdings().values.iter().chain(
        groups
            .iter()
            .flat_map(|group| world.group_values().of(*group)),
    );
    let mut values: Vec<_> = values
        .copied()
        .filter(|value| policy.declares_value(*value))
        .collect();
    values.sort_unstable_by_key(|value| policy.vocabulary.pair(*value));
    values.dedup();
    let tests = groups
        .into_iter()
        .map(Test::In)
        .chain(values.into_iter().map(Test::Has));
    let unmodelled = view
        .holdings()
        .facts()
        .filter(|fact| !world.is_declared(*fact))
        .map(Part::Unmodelled);
    tests
        .flat_map(|test| routes(&view, test))
        .map(Part::Route)
        .chain(unmodelled)
        .collect()
}
