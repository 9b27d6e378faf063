//! Mended rules as edits to the text of the files.

use std::ops::Range;

use super::trial::{Mend, Mends, mend};
use crate::ids::{HashSet, IndexSet};
use crate::policy::{Policy, Rule, RuleId, Source, Target};

/// One `rule` statement that is tightened or dropped.
#[derive(Clone, Debug, PartialEq)]
pub struct Edit {
    /// Its name, or else its file and line.
    pub rule: String,
    pub file: u32,
    pub line: u32,
    /// The bytes of the file that give way to `replacement`.
    pub range: Range<usize>,
    pub replacement: String,
    pub before: String,
    /// The statements in its place.
    pub after: Vec<String>,
    /// A set in an action is one rule for each member.
    pub rule_count: u32,
}

pub fn of(policy: &Policy, mends: &Mends) -> Vec<Edit> {
    let mut names: HashSet<Box<str>> = policy
        .rules
        .iter()
        .filter_map(|rule| rule.name.clone())
        .collect();
    let edit = |id: RuleId| {
        let (rule, how) = (policy.rule(id), |member: &Target| mends.get(&(id, *member)));
        let mut members: Vec<Target> = rule.heads().map(|head| head.target).collect();
        let rule_count = members.iter().filter_map(how).count() as u32;
        members.retain(|member| how(member) != Some(&Mend::Drop));
        members.sort_by_key(|member| how(member).is_some());
        let mut parts: Vec<(Rule, Option<&Mend>)> = Vec::new();
        while let Some(first) = members.first().map(how) {
            let alike: Vec<_> = members
                .extract_if(.., |member| how(member) == first)
                .collect();
            let mut part = mend(rule, &alike, first);
            if let Some(name) = part.name.as_mut().filter(|_| !parts.is_empty()) {
                let numbered = (2..).map(|number| format!("{name}-{number}").into_boxed_str());
                *name = { numbered }
                    .find(|other| names.insert(other.clone()))
                    .unwrap_or_default();
            }
            parts.push((part, first));
        }
        let guards = match parts.first() {
            Some((_, Some(Mend::Tighten { guards, .. }))) => &guards[..],
            _ => &[],
        };
        let parts: Vec<Rule> = parts.into_iter().map(|(part, _)| part).collect();
        let (range, replacement) = policy.rewrite(rule, &parts, guards);
        Edit {
            rule: policy.rule_label(id),
            file: rule.span.file,
            line: rule.line,
            range,
            replacement,
            before: policy.rule_text(rule),
            after: parts.iter().map(|part| policy.rule_text(part)).collect(),
            rule_count,
        }
    };
    mends
        .keys()
        .map(|(id, _)| *id)
        .collect::<IndexSet<_>>()
        .into_iter()
        .map(edit)
        .collect()
}

/// The files with the edits made. `None` if the edits are not for these files.
pub fn mended(sources: &[Source], edits: &[Edit]) -> Option<Vec<Source>> {
    let mend = |(file, source): (u32, &Source)| {
        let (mut text, mut done) = (String::new(), 0);
        for edit in edits.iter().filter(|edit| edit.file == file) {
            text.extend([source.text.get(done..edit.range.start)?, &edit.replacement]);
            done = edit.range.end;
        }
        Some(Source::new(&source.name, text + source.text.get(done..)?))
    };
    (0..).zip(sources).map(mend).collect()
}
