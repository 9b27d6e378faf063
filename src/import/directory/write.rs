//! The policy's text. Statements are sorted, so the order of the export does not show.

use std::collections::BTreeSet;

use unicode_normalization::UnicodeNormalization;

use super::{Directory, Entity};
use crate::ids::HashMap;
use crate::import::Imported;
use crate::policy::print::{self, name};
use crate::text::{cite, count};

const NO_RULES: &str = "this source holds no rules: until you write some beside it, `safe` only says that a user \
    breaks no invariant now";

impl Directory {
    /// The policy, and a summary for standard error.
    pub fn finish(mut self) -> Imported {
        let read = [
            count(self.users.len(), "user"),
            count(self.groups.len(), "group"),
            count(self.attributes.len(), "attribute"),
            count(self.rules.len(), "rule"),
        ];
        let read = format!("imported {}", read.join(", "));
        self.warn_if_there_are_no_rules();
        if self.users.is_empty() {
            self.report.warn(
                "this source holds no users; name the files that have them too",
                String::new(),
            );
        }
        self.warn_of_look_alikes();
        self.break_cycles();

        let attribute = |(attribute, values): (&String, &crate::ids::IndexSet<String>)| {
            print::attribute(
                attribute,
                values.iter().map(String::as_str).collect::<BTreeSet<_>>(),
            )
        };
        let sections: [Vec<String>; 5] = [
            self.attributes.iter().map(attribute).collect(),
            self.roles
                .iter()
                .map(|(role, clauses)| format!("role {}{clauses}", name(role)))
                .collect(),
            self.groups
                .iter()
                .map(|group| self.statement("group", "inherits", group))
                .collect(),
            self.rules.iter().cloned().collect(),
            self.users
                .iter()
                .map(|user| self.statement("user", "in", user))
                .collect(),
        ];
        let mut policy = format!("# reachd {read}\n{}", self.report.comments());
        for mut section in sections.into_iter().filter(|section| !section.is_empty()) {
            section.sort_unstable();
            policy.push('\n');
            section
                .iter()
                .for_each(|statement| policy.extend([statement, "\n"]));
        }
        Imported {
            policy,
            summary: read + &self.report.summary(),
        }
    }

    /// A reader calls this itself before it adds rules that only make up for what feeds miss.
    pub fn warn_if_there_are_no_rules(&mut self) {
        if self.rules.is_empty() {
            self.report.warn(NO_RULES, String::new());
        }
    }

    fn statement(&self, kind: &str, link: &str, entity: &Entity) -> String {
        let values: BTreeSet<_> = entity
            .values
            .iter()
            .map(|value| self.pair(*value))
            .collect();
        let (aka, groups) = (
            print::clause("aka", &entity.aka),
            print::clause(link, self.group_names(&entity.groups)),
        );
        let clauses = [aka, groups, print::with(values)];
        let mut out = format!("{kind} {}", name(&entity.name));
        let mut line_start = 0;
        for clause in clauses.iter().filter(|clause| !clause.is_empty()) {
            if out.len() - line_start + clause.len() > 120 {
                line_start = out.len() + 1;
                out.push_str("\n   ");
            }
            out.push_str(clause);
        }
        out
    }

    /// An invariant watches one spelling, where people and most directories see one thing.
    fn warn_of_look_alikes(&mut self) {
        let values = self
            .attributes
            .iter()
            .map(|(name, all)| (cite(name), all.iter().collect::<Vec<_>>()));
        let entities = [("users", &self.users), ("groups", &self.groups)];
        let names = entities
            .map(|(kind, all)| (kind.into(), all.iter().map(|entity| &entity.name).collect()));
        for (place, all) in values.chain(names) {
            let (mut first, mut alike) = (HashMap::default(), HashMap::<_, BTreeSet<_>>::default());
            for text in all {
                let other = *first.entry(skeleton(text)).or_insert(text);
                if other != text {
                    alike
                        .entry(other)
                        .or_insert_with(|| [other].into())
                        .insert(text);
                }
            }
            for same in alike.into_values() {
                let same: Vec<_> = same.into_iter().map(|text| cite(text)).collect();
                let heading = "names differ only in letter case, width or what surrounds them; invariants must name each";
                self.report
                    .warn(heading, format!("{} in {place}", same.join(" and ")));
            }
        }
    }
}

fn skeleton(text: &str) -> String {
    let text = text.trim_matches(|c: char| c.is_whitespace() || c.is_control() || c == '.');
    if text.is_ascii() {
        text.to_ascii_lowercase()
    } else {
        text.nfkc().flat_map(char::to_lowercase).collect()
    }
}
