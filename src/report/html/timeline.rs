//! When each finding opened and closed, and by whose event.

use maud::{Markup, html};

use super::{Site, badge, encode, text, time};
use crate::monitor::{Alert, Detail, Transition};
use crate::prose;
use crate::state::{Verdict, WaiverAction};
use crate::text::printable;

const USERS_SHOWN: usize = 4;

/// A stretch of the alerts.
#[derive(Default)]
pub struct Timeline {
    /// Those that bear on a finding, the latest first.
    pub alerts: Vec<Alert>,
    /// The first alert that was looked at, if there are earlier ones.
    pub older: Option<u64>,
}

/// The timeline's page. `filter` has the keys and values of its query, to carry over to the next.
pub fn timeline(site: Site, timeline: &Timeline, filter: &[(&str, &str)]) -> Markup {
    html! {
        section #timeline {
            h1 {
                "Timeline"
                @for (_, name) in filter { " of " (text(name)) }
            }
            @if timeline.alerts.is_empty() {
                p {
                    "No change of verdict"
                    @if timeline.older.is_some() { " in this stretch" }
                    "."
                }
            }
            (changes(site, &timeline.alerts))
            @if let Some(before) = timeline.older {
                @match site {
                    Site::Served => p { (older_link(before, filter)) },
                    Site::File => p.muted {
                        "Earlier changes are left out; " code { "reachd alerts" } " has them."
                    },
                }
            }
        }
    }
}

/// Leads to the stretch that ends before this alert.
pub(super) fn older_link(before: u64, filter: &[(&str, &str)]) -> Markup {
    let mut target = format!("timeline?before={before}");
    for (key, name) in filter {
        target += &format!("&{key}={}", encode(name));
    }
    html! { a href=(target) { "Earlier changes" } }
}

/// The entries of a timeline, without a heading.
pub(super) fn changes(site: Site, alerts: &[Alert]) -> Markup {
    html! {
        @for alert in alerts { (change(site, alert)) }
    }
}

/// One entry of a timeline. An alert that bears on no finding has none.
pub(super) fn change(site: Site, alert: &Alert) -> Markup {
    let Some(transition) = alert.finding() else {
        return html! {};
    };
    let first_users = transition.users.iter().take(USERS_SHOWN);
    let users = site.user_links(first_users.map(String::as_str), transition.user_count);
    html! {
        div.change {
            p.when { (time(alert.time)) span { "entry " (alert.seq) } }
            p.what { (change_badge(alert, transition)) }
            div {
                p {
                    (site.invariant_link(&transition.invariant))
                    " " (verdicts(alert, transition)) " for " (users)
                }
                p.muted { (cause(alert)) }
            }
        }
    }
}

/// What happened to the finding, in the colour of where it stands now.
fn change_badge(alert: &Alert, transition: &Transition) -> Markup {
    let Transition { from, to, .. } = *transition;
    if let Detail::Waiver { action, .. } = &alert.detail {
        return match action {
            WaiverAction::Granted => badge("waived", "waived"),
            _ => badge(to.word(), &format!("waiver {action}")),
        };
    }
    if !to.is_open() {
        return badge("safe", "closed");
    }
    let label = if from == Verdict::Safe {
        "opened"
    } else if from == Verdict::Unknown || to == Verdict::Unknown {
        "changed"
    } else if to > from {
        "worsened"
    } else {
        "eased"
    };
    badge(to.word(), label)
}

/// "from safe to reachable". A waiver changes no verdict, so its alert has only one.
fn verdicts(alert: &Alert, transition: &Transition) -> String {
    let Transition { from, to, .. } = *transition;
    match alert.detail {
        Detail::Waiver { .. } => to.to_string(),
        _ if transition.is_waived() => format!("from {from} to {to}, under a waiver"),
        _ => format!("from {from} to {to}"),
    }
}

fn cause(alert: &Alert) -> String {
    if let Detail::Waiver { waiver, .. } = &alert.detail {
        return format!("Waiver {}. {}", waiver.id, prose::terms(waiver));
    }
    let cause = prose::cause(alert);
    match &alert.event {
        Some(event) if !event.time.is_empty() => format!("{cause}, at {}", printable(&event.time)),
        _ => cause,
    }
}
