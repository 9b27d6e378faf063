//! A user's page, and the search that leads to it.

use maud::{Markup, html};

use super::diagram::{chip, diagram, route};
use super::timeline::{Timeline, change, older_link};
use super::{Site, overview, terms, text, verdict_badge};
use crate::policy::{Test, Vocabulary};
use crate::reach::Budget;
use crate::report::profile::{self, OpenVerdict, Part};
use crate::report::{InvariantSummary, MonitorExcerpt};
use crate::state::{Fact, UserId};
use crate::text::{count, number, printable};

/// How many users a search lists.
pub const MATCHES_SHOWN: usize = 100;
/// Stands for the user in parts that many users share.
const ANYONE: &str = "this user";

/// A user's page. `timeline` has only the changes that moved them.
pub fn user(
    excerpt: &MonitorExcerpt,
    user: UserId,
    timeline: &Timeline,
    budgets: &(dyn Fn() -> Budget + Sync),
) -> Markup {
    let name = excerpt.world.user_name(user);
    let mut findings = excerpt.findings(budgets);
    let changes: Vec<_> = (0..timeline.alerts.len()).collect();
    let page = profile::parts(&excerpt.world, &mut findings, user, &changes);
    html! {
        h1 { (text(name)) }
        @for item in &page {
            (part(Site::Served, excerpt, timeline, item))
        }
        @if let Some(before) = timeline.older {
            p { (older_link(before, &[("user", name)])) }
        }
    }
}

/// One item of a user's page.
pub(super) fn part(
    site: Site,
    excerpt: &MonitorExcerpt,
    timeline: &Timeline,
    part: &Part,
) -> Markup {
    let vocabulary = excerpt.world.vocabulary();
    match part {
        Part::Heading(heading) => html! { h2 { (heading) } },
        Part::Note(note) => html! { p.muted { (note) } },
        Part::Verdict(open) => verdict_card(site, excerpt, open),
        Part::Route(held) => route(vocabulary, held, ANYONE),
        Part::Unmodelled(fact) => unmodelled(vocabulary, *fact),
        Part::Change(index) => change(site, &timeline.alerts[*index]),
    }
}

fn verdict_card(site: Site, excerpt: &MonitorExcerpt, open: &OpenVerdict) -> Markup {
    let world = &excerpt.world;
    let invariant = InvariantSummary::of(world, &excerpt.monitors[open.invariant]);
    let waiver = open.waiver_id.and_then(|id| world.waivers().get(id));
    let waiver = waiver.map(|waiver| &**waiver);
    html! {
        article.card.finding {
            h3 {
                (verdict_badge(open.verdict, waiver)) " " (site.invariant_link(&invariant.name))
            }
            p { code { (printable(&invariant.statement)) } }
            @if let Some(waiver) = waiver { (terms(waiver)) }
            @if let Some(picture) = &open.picture {
                (diagram(world.vocabulary(), picture, ANYONE))
            }
        }
    }
}

fn unmodelled(vocabulary: &Vocabulary, fact: Fact) -> Markup {
    let held = match fact {
        Fact::Member(group) => Test::In(group),
        Fact::Value(value) | Fact::GroupValue(_, value) => Test::Has(value),
    };
    html! {
        span.route {
            (chip(vocabulary, held))
            span.kind { "not in the policy, so it does not count" }
        }
    }
}

/// The results of a search. `users` are the first matches, of `total`.
pub fn search(
    query: &str,
    invariants: &[InvariantSummary],
    users: &[String],
    total: usize,
) -> Markup {
    html! {
        h1 { "Search for “" (text(query)) "”" }
        @if !invariants.is_empty() {
            (overview::table(Site::Served, invariants))
        }
        h2 {
            (count(total, "user"))
            @if total > users.len() { "; the first " (number(users.len())) }
        }
        ul.matches {
            @for name in users {
                li { (Site::Served.user_link(name)) }
            }
        }
    }
}
