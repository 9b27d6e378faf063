//! First the answer: each invariant with its counts.

use maud::{Markup, html};

use super::{Site, badge, terms, time};
use crate::monitor::Counts;
use crate::report::{Overview, Standing};
use crate::state::Verdict;
use crate::text::{count, number, printable};

const COLUMNS: [&str; 5] = ["violated", "reachable", "unknown", "waived", "safe"];
const USERS_SHOWN: usize = 5;

fn columns(counts: &Counts) -> impl Iterator<Item = (&'static str, u64)> {
    COLUMNS.into_iter().zip([
        counts.violated,
        counts.reachable,
        counts.unknown,
        counts.waived,
        counts.safe,
    ])
}

pub(super) fn worst(counts: &Counts) -> Markup {
    match counts.urgency() {
        (Verdict::Safe, true) => badge("waived", "waived"),
        (verdict, _) => badge(verdict.word(), verdict.word()),
    }
}

/// "3 violated, 12 safe".
pub(super) fn tally(counts: &Counts) -> String {
    let parts = columns(counts)
        .filter(|(_, users)| *users > 0)
        .map(|(word, users)| format!("{} {word}", number(users)));
    Some(parts.collect::<Vec<_>>().join(", "))
        .filter(|tally| !tally.is_empty())
        .unwrap_or_else(|| "no users".into())
}

fn answer(invariants: &[Standing]) -> String {
    let open = invariants
        .iter()
        .filter(|invariant| invariant.counts.open() > 0)
        .count();
    match (invariants.len(), open) {
        (0, _) => "No invariant is watched".into(),
        (_, 0)
            if invariants
                .iter()
                .any(|invariant| invariant.counts.waived > 0) =>
        {
            "Every finding is waived".into()
        }
        (_, 0) => "Every invariant is proven safe".into(),
        (all, 1) => format!("1 of {} needs attention", count(all, "invariant")),
        (all, open) => format!(
            "{} of {} need attention",
            number(open),
            count(all, "invariant")
        ),
    }
}

pub fn overview(site: Site, overview: &Overview) -> Markup {
    let Overview {
        head: (seq, hash),
        invariants,
        waivers,
        ..
    } = overview;
    let lag = seq.saturating_sub(overview.analysed);
    html! {
        section #overview {
            h1 { (answer(invariants)) }
            @if overview.is_policy_stale {
                p.notice { "The policy files on disk are not in force; " code { "reachd status" } " says why." }
            }
            dl.facts {
                div { dt { "As of" } dd { (time(overview.time)) } }
                div { dt { "Analysis" } dd { @if lag == 0 { "no lag" } @else { strong { "lags by " (count(lag, "entry")) } } } }
                div.head { dt { "Head of the log" } dd { code { (seq) ":" (hash) } } }
            }
            @if !invariants.is_empty() { (table(site, invariants)) }
            p.legend {
                strong { "Violated" } ": the user is in the forbidden state now. "
                strong { "Reachable" } ": steps that the rules allow lead there. "
                strong { "Unknown" } ": not decided in time, and not to be taken for safe. "
                strong { "Safe" } ": proven out of reach."
            }
            @if !waivers.is_empty() { h2 { "Waivers in force" } }
            @for waiver in waivers {
                div.card {
                    p { (site.invariant(&waiver.invariant)) " for " (site.users(waiver.users.iter().take(USERS_SHOWN).map(String::as_str), waiver.users.len() as u64)) }
                    (terms(waiver))
                }
            }
        }
    }
}

pub(super) fn table<'a>(site: Site, invariants: impl IntoIterator<Item = &'a Standing>) -> Markup {
    html! {
        table.invariants {
            thead { tr {
                th scope="col" { "Invariant" } th scope="col" { "Worst" } th scope="col" { "Severity" }
                @for column in COLUMNS { th.count scope="col" { (column) } }
            } }
            tbody {
                @for invariant in invariants {
                    tr {
                        th scope="row" { (site.invariant(&invariant.name)) code { (printable(&invariant.statement)) } }
                        td { (worst(&invariant.counts)) }
                        td { (invariant.severity) }
                        @for (column, users) in columns(&invariant.counts) {
                            td.count.none[users == 0] data-label=(column) { (number(users)) }
                        }
                    }
                }
            }
        }
    }
}
