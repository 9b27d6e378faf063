//! Mended rules as edits to the text of the files.

use std::ops::Range;

use super::mend::{Mend, Mends, RuleUnit, mended_rule, statements};
use crate::ids::HashSet;
use crate::policy::{Policy, Rule, RuleId, Source, Target};

/// One `rule` statement that is tightened or dropped.
#[derive(Clone, Debug, PartialEq)]
pub struct RuleEdit {
    /// Its name, or else its file and line.
    pub rule: String,
    pub file: u32,
    pub line: u32,
    /// The bytes of the file that give way to `replacement`.
    pub range: Range<usize>,
    pub replacement: String,
    /// The statement as it is.
    pub before: String,
    /// The statements in its place.
    pub after: Vec<String>,
    /// A set in an action is one rule for each member.
    pub rule_count: u32,
}

/// One edit for each statement that the mends touch.
pub fn of(policy: &Policy, mends: &Mends) -> Vec<RuleEdit> {
    let mut names = policy
        .rules
        .iter()
        .filter_map(|rule| rule.name.clone())
        .collect();
    statements(mends)
        .into_iter()
        .map(|id| edit(policy, id, mends, &mut names))
        .collect()
}

/// The members that are left become one statement for each way of mending them. `names` are those that are taken.
fn edit(policy: &Policy, id: RuleId, mends: &Mends, names: &mut HashSet<Box<str>>) -> RuleEdit {
    let rule = policy.rule(id);
    let mend_of = |&member: &Target| mends.get(&RuleUnit { rule: id, member });
    let mut members: Vec<Target> = rule.heads().map(|head| head.target).collect();
    let rule_count = members.iter().filter_map(mend_of).count() as u32;
    members.retain(|member| mend_of(member) != Some(&Mend::Drop));
    // The first statement keeps the name and the text of the old one, so the untouched members come first.
    members.sort_by_key(|member| mend_of(member).is_some());
    let guards_of_first = match members.first().and_then(mend_of) {
        Some(Mend::Tighten(tightening)) => &tightening.guards[..],
        _ => &[],
    };

    let mut parts: Vec<Rule> = Vec::new();
    while let Some(first) = members.first() {
        let mend = mend_of(first);
        let alike: Vec<_> = members
            .extract_if(.., |member| mend_of(member) == mend)
            .collect();
        let mut part = mended_rule(rule, &alike, mend);
        if !parts.is_empty()
            && let Some(name) = &mut part.name
        {
            *name = take_numbered_name(name, names);
        }
        parts.push(part);
    }
    let (range, replacement) = policy.rewrite(rule, &parts, guards_of_first);
    RuleEdit {
        rule: policy.rule_label(id),
        file: rule.span.file,
        line: rule.line,
        range,
        replacement,
        before: policy.rule_text(rule),
        after: parts.iter().map(|part| policy.rule_text(part)).collect(),
        rule_count,
    }
}

/// The first of `name-2`, `name-3` and so on that is free. It is taken from then on.
fn take_numbered_name(name: &str, taken: &mut HashSet<Box<str>>) -> Box<str> {
    let mut number: usize = 2;
    loop {
        let numbered = format!("{name}-{number}").into_boxed_str();
        if taken.insert(numbered.clone()) {
            return numbered;
        }
        number += 1;
    }
}

/// The files with the edits made. `None` if the edits are not for these files.
pub fn mended(sources: &[Source], edits: &[RuleEdit]) -> Option<Vec<Source>> {
    let mut mended = Vec::new();
    for (file, source) in (0u32..).zip(sources) {
        let mut text = String::new();
        let mut copied_up_to = 0;
        for edit in edits.iter().filter(|edit| edit.file == file) {
            text.push_str(source.text.get(copied_up_to..edit.range.start)?);
            text.push_str(&edit.replacement);
            copied_up_to = edit.range.end;
        }
        text.push_str(source.text.get(copied_up_to..)?);
        mended.push(Source::new(&source.name, text));
    }
    Some(mended)
}
