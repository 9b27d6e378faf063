//! When each door opened and closed, and by whose event.

use maud::{Markup, html};

use super::{Site, badge, encode, text, time};
use crate::monitor::{Alert, Detail, Transition};
use crate::prose;
use crate::state::{Verdict, WaiverAction};
use crate::text::printable;

const USERS_SHOWN: usize = 4;

#[derive(Default)]
pub struct Timeline {
    /// Those that bear on a finding, the latest first.
    pub alerts: Vec<Alert>,
    /// The first alert that was looked at, if there are earlier ones.
    pub older: Option<u64>,
}

/// `filter` is the page's query, to carry over to the next.
pub fn timeline(site: Site, timeline: &Timeline, filter: &[(&str, &str)]) -> Markup {
    html! {
        section #timeline {
            h1 { "Timeline" @for (_, name) in filter { " of " (text(name)) } }
            @if timeline.alerts.is_empty() { p { "No change of verdict" @if timeline.older.is_some() { " in this stretch" } "." } }
            (changes(site, &timeline.alerts))
            @match (timeline.older, site) {
                (None, _) => {}
                (Some(_), Site::File) => p.muted { "Earlier changes are left out; " code { "reachd alerts" } " has them." },
                (Some(before), Site::Served) => p { (older(before, filter)) },
            }
        }
    }
}

pub(super) fn older(before: u64, filter: &[(&str, &str)]) -> Markup {
    html! { a href={ "timeline?before=" (before) @for (key, name) in filter { "&" (key) "=" (encode(name)) } } { "Earlier changes" } }
}

pub(super) fn changes<'a>(site: Site, alerts: impl IntoIterator<Item = &'a Alert>) -> Markup {
    html! { @for alert in alerts { (change(site, alert)) } }
}

fn what(alert: &Alert, moved: &Transition) -> (Markup, String) {
    let Transition { from, to, .. } = *moved;
    let waived = if moved.is_waived() {
        ", under a waiver"
    } else {
        ""
    };
    let label = match &alert.detail {
        Detail::Waiver {
            action: WaiverAction::Granted,
            ..
        } => return (badge("waived", "waived"), format!("{to}")),
        Detail::Waiver { action, .. } => {
            return (
                badge(to.word(), &format!("waiver {action}")),
                format!("{to}"),
            );
        }
        _ if !to.is_open() => "closed",
        _ if from == Verdict::Safe => "opened",
        _ if from == Verdict::Unknown || to == Verdict::Unknown => "changed",
        _ if to > from => "worsened",
        _ => "eased",
    };
    (
        badge(if to.is_open() { to.word() } else { "safe" }, label),
        format!("from {from} to {to}{waived}"),
    )
}

fn cause(alert: &Alert) -> String {
    match (&alert.detail, &alert.event) {
        (Detail::Waiver { waiver, .. }, _) => {
            format!("Waiver {}. {}", waiver.id, prose::terms(waiver))
        }
        (_, Some(event)) if !event.time.is_empty() => {
            format!("{}, at {}", prose::cause(alert), printable(&event.time))
        }
        _ => prose::cause(alert),
    }
}

pub(super) fn change(site: Site, alert: &Alert) -> Markup {
    let Some(moved) = alert.finding() else {
        return html! {};
    };
    let (badge, verdicts) = what(alert, moved);
    html! {
        div.change {
            p.when { (time(alert.time)) span { "entry " (alert.seq) } }
            p.what { (badge) }
            div {
                p {
                    (site.invariant(&moved.invariant)) " " (verdicts) " for "
                    (site.users(moved.users.iter().take(USERS_SHOWN).map(String::as_str), moved.user_count))
                }
                p.muted { (cause(alert)) }
            }
        }
    }
}
