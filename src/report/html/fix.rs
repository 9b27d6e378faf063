//! The card that suggests a fix, beside an invariant's findings.

use maud::{Markup, html};

use super::text;
use crate::advice::Fix;
use crate::prose;
use crate::text::{count, printable};

/// Of the edits, of the losses and of the removals.
const ITEMS_SHOWN: usize = 8;

/// What to change, what that costs, and what to do for users whom no change of rules helps.
pub fn fix_card(fix: &Fix) -> Markup {
    html! {
        aside.card.fix {
            h2 { "Suggested fix" }
            p { (prose::fix::verdict(fix)) }
            @if !fix.edits.is_empty() {
                (edits(fix))
                h3 { "What it costs" }
                p { (prose::fix::price(fix)) }
                @if !fix.losses.is_empty() {
                    (list(&fix.losses, prose::fix::loss))
                }
            }
            @if !fix.removals.is_empty() {
                h3 { "For those who are violated" }
                (list(&fix.removals, prose::fix::removal))
            }
            @for warning in &fix.warnings {
                p { strong { "Warning:" } " " (printable(warning)) }
            }
            p.muted { code { "reachd fix" } " searches for longer, and prints a patch." }
        }
    }
}

fn edits(fix: &Fix) -> Markup {
    let left_out = fix.edits.len().saturating_sub(ITEMS_SHOWN);
    html! {
        @for edit in fix.edits.iter().take(ITEMS_SHOWN) {
            h3 {
                @if edit.after.is_empty() { "Drop " } @else { "Tighten " }
                (text(&edit.rule))
            }
            div.diff {
                del { code { (printable(&edit.before)) } }
                @for after in &edit.after {
                    ins { code { (with_addition_marked(&edit.before, after)) } }
                }
            }
        }
        @if left_out > 0 {
            p { "And " (count(left_out, "more edit")) "." }
        }
    }
}

/// The statement `after`, with what was appended to `before` marked.
fn with_addition_marked(before: &str, after: &str) -> Markup {
    match after.strip_prefix(before) {
        Some(guard) => html! { (printable(before)) mark { (printable(guard)) } },
        None => html! { (printable(after)) },
    }
}

fn list<T>(items: &[T], sentence: fn(&T) -> String) -> Markup {
    let left_out = items.len().saturating_sub(ITEMS_SHOWN);
    html! {
        ul {
            @for item in items.iter().take(ITEMS_SHOWN) {
                li { (sentence(item)) }
            }
            @if left_out > 0 {
                li { "and " (left_out) " more" }
            }
        }
    }
}
