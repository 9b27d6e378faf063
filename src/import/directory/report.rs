//! What an import has to tell: in short on standard error, and in full at the top of the policy.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use crate::text::number;

const EXAMPLES: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Skipped,
    Widened,
    Note,
    Warning,
}

/// Items must be printable already. An empty one adds its heading alone.
#[derive(Default)]
pub struct Report(BTreeMap<(Level, &'static str), BTreeSet<String>>);

impl Report {
    fn add(&mut self, level: Level, heading: &'static str, item: String) {
        self.0
            .entry((level, heading))
            .or_default()
            .extend((!item.is_empty()).then_some(item));
    }

    pub fn skip(&mut self, heading: &'static str, item: String) {
        self.add(Level::Skipped, heading, item);
    }

    /// The policy allows more than the directory does.
    pub fn widen(&mut self, heading: &'static str, item: String) {
        self.add(Level::Widened, heading, item);
    }

    pub fn warn(&mut self, heading: &'static str, item: String) {
        self.add(Level::Warning, heading, item);
    }

    pub fn note(&mut self, text: &'static str) {
        self.add(Level::Note, text, String::new());
    }

    fn sections(&self) -> impl Iterator<Item = (String, &BTreeSet<String>)> {
        self.0.iter().map(|((level, heading), items)| {
            let level = match level {
                Level::Skipped => "skipped",
                Level::Widened => "over-approximated",
                Level::Note => "note",
                Level::Warning => "warning",
            };
            let count = if items.is_empty() {
                String::new()
            } else {
                format!(" ({}):", number(items.len()))
            };
            (format!("{level}: {heading}{count}"), items)
        })
    }

    pub(super) fn summary(&self) -> String {
        let mut out = String::new();
        for (heading, items) in self.sections() {
            let shown: Vec<_> = items.iter().take(EXAMPLES).map(String::as_str).collect();
            let more = if items.len() > EXAMPLES {
                ", and more, listed at the top of the policy"
            } else {
                ""
            };
            out.push_str(format!("\n{heading} {}{more}", shown.join(", ")).trim_end());
        }
        out
    }

    pub(super) fn comments(&self) -> String {
        let mut out = String::new();
        for (heading, items) in self.sections() {
            let _ = writeln!(out, "# {heading}");
            items
                .iter()
                .for_each(|item| out.extend(["#     ", item, "\n"]));
        }
        out
    }
}
