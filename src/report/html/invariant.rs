//! One invariant: its findings, and the fix beside them.

use maud::{Markup, html};

use super::diagram::diagram;
use super::overview::{tally, worst};
use super::timeline::{Timeline, changes};
use super::{Site, anchor, encode, terms, text, verdict_badge};
use crate::advice::Fix;
use crate::prose;
use crate::report::findings::Finding;
use crate::report::{Findings, Standing};
use crate::state::{UserId, World};
use crate::text::{count, printable};

const FINDINGS_DRAWN: usize = 8;
const USERS_SHOWN: usize = 6;
const USERS_LISTED: usize = 200;
const ADVICE_SHOWN: usize = 8;

/// `fix` is absent if every user is safe.
pub fn invariant(
    site: Site,
    findings: &mut Findings<'_>,
    fix: Option<&Fix>,
    timeline: &Timeline,
) -> Markup {
    let (world, standing, all) = (
        findings.world,
        Standing::of(findings.world, findings.watch),
        findings.grouped(),
    );
    let (drawn, others) = all.split_at(all.len().min(FINDINGS_DRAWN));
    html! {
        section.invariant id=(anchor(&standing.name)) {
            h1 { (text(&standing.name)) " " (worst(&standing.counts)) }
            p { code.statement { (printable(&standing.statement)) } }
            p.muted { "Severity " (standing.severity) ". Users: " (tally(&standing.counts)) "." }
            @if let Some(fix) = fix {
                div.beside {
                    div {
                        @for finding in drawn { (drawn_finding(site, world, finding)) }
                        @if !others.is_empty() {
                            article.card {
                                h2 { (count(others.len(), "more finding")) }
                                (crowd(site, world, &others.iter().flat_map(|x| x.users.iter().copied()).collect::<Vec<_>>()))
                                p.muted { "Each user's page has their steps." }
                            }
                        }
                    }
                    (suggestion(fix))
                }
            }
            @if !timeline.alerts.is_empty() { h2 { "Timeline" } (changes(site, &timeline.alerts)) }
            @if site == Site::Served && timeline.older.is_some() {
                p { a href={ "timeline?invariant=" (encode(&standing.name)) } { "The whole timeline of this invariant" } }
            }
        }
    }
}

fn crowd(site: Site, world: &World, users: &[UserId]) -> Markup {
    let list = |most| {
        site.users(
            users.iter().take(most).map(|user| world.user_name(*user)),
            users.len() as u64,
        )
    };
    html! {
        @if users.len() <= USERS_SHOWN { p { (list(USERS_SHOWN)) } } @else {
            p { (list(USERS_SHOWN)) }
            details { summary { "Show more users" } p { (list(USERS_LISTED)) @if users.len() > USERS_LISTED { "; the CSV report has all" } } }
        }
    }
}

fn drawn_finding(
    site: Site,
    world: &World,
    Finding {
        verdict,
        waiver,
        users,
        picture,
    }: &Finding,
) -> Markup {
    let steps = picture.as_ref().map_or(0, |picture| picture.steps);
    html! {
        article.card.finding {
            h2 {
                (verdict_badge(*verdict, waiver.as_deref())) " for " (count(users.len(), "user"))
                @if steps > 0 { ", in " (count(steps, "step")) }
            }
            (crowd(site, world, users))
            @if let Some(waiver) = waiver { (terms(waiver)) }
            @match picture {
                Some(picture) => (diagram(world.vocabulary(), picture, world.user_name(users[0]))),
                None => p.muted { "The solver has found neither the steps nor a proof in the time that it had." },
            }
        }
    }
}

/// The statement, with what was appended to it marked.
fn added(before: &str, after: &str) -> Markup {
    html! {
        @match after.strip_prefix(before) {
            Some(guard) => { (printable(before)) mark { (printable(guard)) } }
            None => (printable(after)),
        }
    }
}

fn suggestion(fix: &Fix) -> Markup {
    let list = |lines: Vec<String>| {
        html! { ul {
            @for line in lines.iter().take(ADVICE_SHOWN) { li { (line) } }
            @if lines.len() > ADVICE_SHOWN { li { "and " (lines.len() - ADVICE_SHOWN) " more" } }
        } }
    };
    html! {
        aside.card.fix {
            h2 { "Suggested fix" }
            p { (prose::fix::verdict(fix)) }
            @for edit in fix.edits.iter().take(ADVICE_SHOWN) {
                h3 { @if edit.after.is_empty() { "Drop " } @else { "Tighten " } (text(&edit.rule)) }
                div.diff {
                    del { code { (printable(&edit.before)) } }
                    @for after in &edit.after { ins { code { (added(&edit.before, after)) } } }
                }
            }
            @if fix.edits.len() > ADVICE_SHOWN { p { "And " (count(fix.edits.len() - ADVICE_SHOWN, "more edit")) "." } }
            @if !fix.edits.is_empty() {
                h3 { "What it costs" }
                p { (prose::fix::price(fix)) }
                @if !fix.losses.is_empty() { (list(fix.losses.iter().map(prose::fix::loss).collect())) }
            }
            @if !fix.removals.is_empty() {
                h3 { "For those who are violated" }
                (list(fix.removals.iter().map(prose::fix::removal).collect()))
            }
            p.muted { code { "reachd fix" } " searches for longer, and prints a patch." }
        }
    }
}
