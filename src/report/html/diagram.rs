//! A plan as a picture: a line from today's state to the forbidden one. It is drawn by the style sheet, so its text
//! wraps on a narrow screen and a screen reader reads it as a list.

use maud::{Markup, html};

use super::text;
use crate::policy::{Test, Vocabulary};
use crate::prose;
use crate::report::picture::{Frame, Picture, Route};
use crate::text::{count, printable};

pub fn chip(words: &Vocabulary, held: Test) -> Markup {
    html! {
        @match held {
            Test::Has(value) => span.value { span.kind { (text(words.pair(value).0)) } " " (text(words.pair(value).1)) },
            Test::In(group) => span.group { span.kind { "group" } " " (text(words.group_name(group))) },
        }
    }
}

/// From the value, through the groups that hand it down, to the user.
pub fn route(words: &Vocabulary, route: &Route, user: &str) -> Markup {
    let value = matches!(route.held, Test::Has(_)).then_some(route.held);
    html! {
        span.route {
            @for held in value.into_iter().chain(route.through.iter().copied().map(Test::In)) {
                span.hop { (chip(words, held)) span.arrow role="img" aria-label="to" {} }
            }
            span.person { (text(user)) }
        }
    }
}

fn frame(words: &Vocabulary, frame: &Frame, user: &str) -> Markup {
    html! {
        li.step data-number=(frame.number) {
            p.action {
                strong { (text(&frame.step.role)) } @if frame.is_own_role { " (a role that " (text(user)) " holds)" }
                " " (prose::action(&frame.step.change, &printable(user)))
            }
            p.rule { "by rule " code { (printable(&frame.step.rule)) } }
            @for gained in &frame.gained { (route(words, gained, user)) }
            @for lost in &frame.lost { span.route { span.kind { "no longer" } s { (chip(words, *lost)) } } }
        }
    }
}

pub fn diagram(words: &Vocabulary, picture: &Picture, user: &str) -> Markup {
    let before = |at: usize| {
        at.checked_sub(1)
            .map_or(0, |earlier| picture.frames[earlier].number)
    };
    html! {
        ol.path {
            @if picture.steps > 0 {
                li.today {
                    p.action { strong { "Today" } @if picture.today.is_empty() { ", with nothing that these steps rely on" } }
                    @for held in &picture.today { (route(words, held, user)) }
                }
            }
            @for (at, step) in picture.frames.iter().enumerate() {
                @if step.number > before(at) + 1 { li.gap { p.rule { (count(step.number - before(at) - 1, "step")) " left out" } } }
                (frame(words, step, user))
            }
            li.end {
                p.action { strong { "Forbidden state" } @if picture.steps == 0 { ", today" } }
                @for held in &picture.end { (route(words, held, user)) }
            }
        }
    }
}
