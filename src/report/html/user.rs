//! A user's page, and the search that leads to it.

use maud::{Markup, html};

use super::diagram::{chip, diagram, route};
use super::timeline::{Timeline, change, older};
use super::{Site, overview, terms, text, verdict_badge};
use crate::policy::Test;
use crate::reach::Budget;
use crate::report::profile::{Part, parts};
use crate::report::{Findings, Scene, Standing};
use crate::state::{Fact, UserId};
use crate::text::{count, number, printable};

pub const MATCHES_SHOWN: usize = 100;
/// Stands for the user in parts that many users share.
const ANYONE: &str = "this user";

pub fn user(
    scene: &Scene,
    user: UserId,
    timeline: &Timeline,
    budgets: &(dyn Fn() -> Budget + Sync),
) -> Markup {
    let (world, name) = (&scene.world, scene.world.user_name(user));
    let mut invariants: Vec<_> = scene
        .watches
        .iter()
        .map(|watch| Findings::new(world, watch, budgets))
        .collect();
    let changes: Vec<_> = (0..timeline.alerts.len()).collect();
    html! {
        h1 { (text(name)) }
        @for part in parts(world, &mut invariants, user, &changes) { (self::part(Site::Served, scene, timeline, &part)) }
        @if let Some(before) = timeline.older { p { (older(before, &[("user", name)])) } }
    }
}

pub(super) fn part(site: Site, scene: &Scene, timeline: &Timeline, part: &Part) -> Markup {
    let (world, words) = (&scene.world, scene.world.vocabulary());
    html! {
        @match part {
            Part::Heading(heading) => h2 { (heading) },
            Part::Note(note) => p.muted { (note) },
            Part::Route(held) => (route(words, held, ANYONE)),
            Part::Unmodelled(fact) => span.route {
                (chip(words, match *fact { Fact::Member(group) => Test::In(group), Fact::Value(x) | Fact::GroupValue(_, x) => Test::Has(x) }))
                span.kind { "not in the policy, so it does not count" }
            },
            Part::Change(at) => (change(site, &timeline.alerts[*at])),
            Part::Finding { invariant, verdict, waiver, picture } => {
                @let standing = Standing::of(world, &scene.watches[*invariant]);
                @let waiver = waiver.and_then(|id| world.waivers().get(id)).map(|waiver| &**waiver);
                article.card.finding {
                    h3 { (verdict_badge(*verdict, waiver)) " " (site.invariant(&standing.name)) }
                    p { code { (printable(&standing.statement)) } }
                    @if let Some(waiver) = waiver { (terms(waiver)) }
                    @if let Some(picture) = picture { (diagram(words, picture, ANYONE)) }
                }
            }
        }
    }
}

/// `users` are the first matches, of `total`.
pub fn search(query: &str, invariants: &[Standing], users: &[String], total: usize) -> Markup {
    html! {
        h1 { "Search for “" (text(query)) "”" }
        @if !invariants.is_empty() { (overview::table(Site::Served, invariants)) }
        h2 { (count(total, "user")) @if total > users.len() { "; the first " (number(users.len())) } }
        ul.matches { @for name in users { li { (Site::Served.user(name)) } } }
    }
}
