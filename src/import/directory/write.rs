//! The policy's text. Statements are sorted, so the order of the export does not show.

use std::collections::BTreeSet;

use super::{Directory, Entity};
use crate::ids::HashMap;
use crate::policy::print::{self, name};
use crate::text::{cite, count};

const NO_RULES: &str = "this source holds no rules: until you write some beside it, `safe` only says that a user \
    breaks no invariant now";

impl Directory {
    /// The policy, and a summary for standard error.
    pub fn finish(mut self) -> (String, String) {
        let read = [
            count(self.users.len(), "user"),
            count(self.groups.len(), "group"),
            count(self.attributes.len(), "attribute"),
            count(self.rules.len(), "rule"),
        ];
        let read = format!("imported {}", read.join(", "));
        if self.rules.is_empty() {
            self.report.warn(NO_RULES, String::new());
        }
        if self.users.is_empty() {
            self.report.warn("this source holds no users; name the files that have them too", String::new());
        }
        self.warn_of_letter_case();
        self.break_cycles();

        let attribute = |(attribute, values): (&String, &crate::ids::IndexSet<String>)| {
            print::attribute(attribute, values.iter().map(String::as_str).collect::<BTreeSet<_>>())
        };
        let sections: [Vec<String>; 5] = [
            self.attributes.iter().map(attribute).collect(),
            self.roles.iter().map(|(role, clauses)| format!("role {}{clauses}", name(role))).collect(),
            self.groups.iter().map(|group| self.statement("group", "inherits", group)).collect(),
            self.rules.iter().cloned().collect(),
            self.users.iter().map(|user| self.statement("user", "in", user)).collect(),
        ];
        let mut policy = format!("# reachd {read}\n{}", self.report.comments());
        for mut section in sections.into_iter().filter(|section| !section.is_empty()) {
            section.sort_unstable();
            policy.push('\n');
            section.iter().for_each(|statement| policy.extend([statement, "\n"]));
        }
        (policy, read + &self.report.summary())
    }

    fn statement(&self, kind: &str, link: &str, entity: &Entity) -> String {
        let values: BTreeSet<_> = entity.values.iter().map(|value| self.pair(*value)).collect();
        let (aka, groups) = (print::clause("aka", &entity.aka), print::clause(link, self.group_names(&entity.groups)));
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

    /// Most directories match values whatever their case, and an invariant would watch only one spelling.
    fn warn_of_letter_case(&mut self) {
        for (attribute, values) in &self.attributes {
            let mut spellings: HashMap<String, BTreeSet<&str>> = HashMap::default();
            for value in values {
                spellings.entry(value.to_lowercase()).or_default().insert(value);
            }
            for same in spellings.into_values().filter(|same| same.len() > 1) {
                let same: Vec<_> = same.into_iter().map(cite).collect();
                let heading = "values differ only in letter case, so an invariant must name each";
                self.report.warn(heading, format!("{} in {}", same.join(" and "), cite(attribute)));
            }
        }
    }
}
