//! What an import has to tell: in short on standard error, and in full at the top of the policy.

use std::collections::{BTreeMap, BTreeSet};

use crate::text::number;

/// How many items of each heading the summary shows.
const MAX_EXAMPLES: usize = 5;

/// In the order of the report, which ends with what matters most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Skipped,
    Widened,
    Note,
    Warning,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Heading {
    level: Level,
    text: &'static str,
}

impl Heading {
    /// The line above this many items.
    fn line(&self, items: usize) -> String {
        let level = match self.level {
            Level::Skipped => "skipped",
            Level::Widened => "over-approximated",
            Level::Note => "note",
            Level::Warning => "warning",
        };
        if items == 0 {
            format!("{level}: {}", self.text)
        } else {
            format!("{level}: {} ({}):", self.text, number(items))
        }
    }
}

/// Where the policy differs from the export, as items under headings.
///
/// Items must be printable already. An empty one adds its heading alone.
#[derive(Default)]
pub struct ImportReport {
    sections: BTreeMap<Heading, BTreeSet<String>>,
}

impl ImportReport {
    /// Something was left out on purpose.
    pub fn skip(&mut self, heading: &'static str, item: String) {
        self.add(Level::Skipped, heading, item);
    }

    /// The policy allows more than the directory does.
    pub fn widen(&mut self, heading: &'static str, item: String) {
        self.add(Level::Widened, heading, item);
    }

    /// The policy may lack something that bears on a verdict.
    pub fn warn(&mut self, heading: &'static str, item: String) {
        self.add(Level::Warning, heading, item);
    }

    /// Something to know about the policy as a whole.
    pub fn note(&mut self, text: &'static str) {
        self.add(Level::Note, text, String::new());
    }

    fn add(&mut self, level: Level, text: &'static str, item: String) {
        let items = self.sections.entry(Heading { level, text }).or_default();
        if !item.is_empty() {
            items.insert(item);
        }
    }

    /// A line end and a line for each heading, with its first few items.
    pub(super) fn summary(&self) -> String {
        let mut summary = String::new();
        for (heading, items) in &self.sections {
            let examples: Vec<&str> = items
                .iter()
                .take(MAX_EXAMPLES)
                .map(String::as_str)
                .collect();
            let mut line = format!("\n{} {}", heading.line(items.len()), examples.join(", "));
            if items.len() > MAX_EXAMPLES {
                line.push_str(", and more, listed at the top of the policy");
            }
            summary.push_str(line.trim_end());
        }
        summary
    }

    /// Every heading and item, as comments of a policy.
    pub(super) fn comments(&self) -> String {
        let mut comments = String::new();
        for (heading, items) in &self.sections {
            comments.extend(["# ", &heading.line(items.len()), "\n"]);
            for item in items {
                comments.extend(["#     ", item, "\n"]);
            }
        }
        comments
    }
}
