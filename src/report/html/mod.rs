//! The pages. Every text of a user's passes through maud, which escapes it, and none is ever part of a script.

mod diagram;
mod file;
mod invariant;
mod overview;
mod timeline;
mod user;

use base64::Engine;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sha2::{Digest, Sha256};

pub use file::file;
pub use invariant::invariant;
pub use overview::overview;
pub use timeline::{Timeline, timeline};
pub use user::{MATCHES_SHOWN, search, user};

use crate::state::{Verdict, Waiver};
use crate::text::{number, printable};

const STYLE: &str = include_str!("style.css");

/// Where the pages are, which decides how they link to one another.
#[derive(Clone, Copy, PartialEq)]
pub enum Site {
    Served,
    File,
}

fn encode(name: &str) -> impl std::fmt::Display {
    utf8_percent_encode(name, NON_ALPHANUMERIC)
}

fn anchor(invariant: &str) -> String {
    format!("invariant-{}", hex::encode(&Sha256::digest(invariant)[..8]))
}

impl Site {
    fn invariant(self, name: &str) -> Markup {
        let target = match self {
            Self::Served => format!("invariant?name={}", encode(name)),
            Self::File => format!("#{}", anchor(name)),
        };
        html! { a href=(target) { (text(name)) } }
    }

    fn user(self, name: &str) -> Markup {
        html! { a href={ @if self == Self::Served { "user?name=" } @else { "#user=" } (encode(name)) } { (text(name)) } }
    }

    /// "alice, bob and 40 more".
    fn users<'a>(self, shown: impl IntoIterator<Item = &'a str>, total: u64) -> Markup {
        let shown: Vec<_> = shown.into_iter().collect();
        html! {
            @for (at, name) in shown.iter().enumerate() { @if at > 0 { ", " } (self.user(name)) }
            @if total > shown.len() as u64 { " and " (number(total - shown.len() as u64)) " more" }
        }
    }

    /// A page that the daemon serves runs no script at all, and the file only its own.
    pub fn content_security_policy(self) -> String {
        let hash =
            |text: &str| base64::engine::general_purpose::STANDARD.encode(Sha256::digest(text));
        let more = match self {
            Self::Served => "form-action 'self'; frame-ancestors 'none'".into(),
            Self::File => format!("script-src 'sha256-{}'", hash(file::SCRIPT)),
        };
        format!(
            "default-src 'none'; base-uri 'none'; img-src data:; style-src 'sha256-{}'; {more}",
            hash(STYLE)
        )
    }

    pub fn document(self, title: &str, query: &str, body: Markup) -> String {
        let is_served = self == Self::Served;
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    @if !is_served { meta http-equiv="Content-Security-Policy" content=(self.content_security_policy()); }
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (printable(title)) " · reachd" }
                    link rel="icon" href="data:,";
                    style { (PreEscaped(STYLE)) }
                }
                body {
                    a.skip href="#content" { "Skip to the content" }
                    header {
                        nav aria-label="Pages" {
                            a.brand href=(if is_served { "./" } else { "#overview" }) { "reachd" }
                            a href=(if is_served { "timeline" } else { "#timeline" }) { "Timeline" }
                            @if is_served { a href="report.html" { "Report" } a href="report.csv" { "CSV" } }
                        }
                        form #search role="search" action=[is_served.then_some("search")] {
                            input type="search" name="q" value=(query) aria-label="A user or an invariant" placeholder="User or invariant";
                            button { "Search" }
                        }
                    }
                    main #content tabindex="-1" { (body) }
                }
            }
        };
        page.into_string()
    }
}

/// The whole of a page that only says why there is nothing to show.
pub fn apology(title: &str, message: &str) -> Markup {
    html! { h1 { (title) } p { (printable(message)) } p { a href="./" { "Back to the overview" } } }
}

/// A name in another script must not reorder the words around it.
fn text(name: &str) -> Markup {
    html! { bdi { (printable(name)) } }
}

fn time(time: jiff::Timestamp) -> Markup {
    html! { time datetime=(format!("{time:.0}")) { (time.strftime("%Y-%m-%d %H:%M:%S UTC")) } }
}

/// A word and a shape, so that colour is never needed. `kind` is a verdict's word, or "waived".
fn badge(kind: &str, label: &str) -> Markup {
    html! { span.badge.(kind) { (label) } }
}

fn verdict_badge(verdict: Verdict, waiver: Option<&Waiver>) -> Markup {
    match waiver {
        Some(_) => badge("waived", &format!("{verdict}, waived")),
        None => badge(verdict.word(), verdict.word()),
    }
}

fn terms(waiver: &Waiver) -> Markup {
    html! {
        p.terms { "Waiver " (waiver.id) ", owned by " (text(&waiver.owner)) " until " (time(waiver.expires)) ": " (text(&waiver.reason)) }
    }
}
