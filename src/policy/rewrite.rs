//! Changes a `rule` statement in its file, and leaves its comments and layout as they are.

use std::ops::Range;

use super::lexer::{Kind, Lexer, Token, is_name_char};
use super::{Condition, Object, Policy, Rule};
use crate::text::nfc;

const BLANKS: [char; 2] = [' ', '\t'];
const LINE_ENDS: [char; 2] = ['\n', '\r'];

/// Bytes of a text, and what takes their place.
type Patch = (Range<usize>, String);

impl Policy {
    /// Puts `parts` in the place of `rule`. The first is the rule itself with fewer members or groups, and with `guards`
    /// added. The others are new statements.
    pub fn rewrite(&self, rule: &Rule, parts: &[Rule], guards: &[Condition]) -> Patch {
        let (file, span) = (
            &self.sources[rule.span.file as usize].text,
            rule.span.range(),
        );
        let (statement, line_start) = (
            &file[span.clone()],
            file[..span.start].rfind(LINE_ENDS).map_or(0, |at| at + 1),
        );
        let line_end = file[span.end..]
            .find(LINE_ENDS)
            .map_or(file.len(), |at| span.end + at);
        let (lead, trail) = (&file[line_start..span.start], &file[span.end..line_end]);
        let indent = &lead[..lead.len() - lead.trim_start().len()];
        let newline = ["\r\n", "\r"]
            .into_iter()
            .find(|end| file[line_end..].starts_with(end))
            .unwrap_or("\n");
        let mut lexer = Lexer::new(statement, 0);
        let tokens: Vec<_> = std::iter::repeat_with(|| lexer.next())
            .take_while(|x| x.kind != Kind::End)
            .collect();

        let Some((first, others)) = parts.split_first() else {
            let gaps = tokens
                .windows(2)
                .map(|pair| &statement[pair[0].span.end as usize..pair[1].span.start as usize]);
            let comments = gaps
                .flat_map(|gap| gap.split(LINE_ENDS))
                .map(str::trim)
                .filter(|line| !line.is_empty());
            let comments: String = comments
                .flat_map(|comment| [comment, newline, indent])
                .collect();
            if lead == indent && trail.trim().is_empty() {
                let kept = format!("{indent}{comments}");
                return (
                    line_start..file.len().min(line_end + newline.len()),
                    kept[..kept.len() - indent.len()].into(),
                );
            }
            return (span.start..line_end - trail.trim_start().len(), comments);
        };
        let mut text = patched(
            statement,
            self.narrow(statement, &tokens, first),
            self.guard(&tokens, rule, guards),
        );
        // A comment at the end of the line stays with the statement that it was written for.
        let end = if !others.is_empty() && trail.trim_start().starts_with('#') {
            line_end
        } else {
            span.end
        };
        text.push_str(&file[span.end..end]);
        others
            .iter()
            .for_each(|other| text.extend([newline, indent, &self.rule_text(other)]));
        (span.start..end, text)
    }

    /// Strikes the members and groups that `part` lacks.
    fn narrow(&self, statement: &str, tokens: &[Token<'_>], part: &Rule) -> Vec<Patch> {
        let words = &self.vocabulary;
        let members: Vec<&str> = match &part.action.object {
            Object::UserValues(_, values) | Object::GroupValues(_, values, _) => values
                .iter()
                .map(|value| words.value_name(*value))
                .collect(),
            Object::Memberships(groups) => groups
                .iter()
                .map(|group| words.group_name(*group))
                .collect(),
        };
        let action = tokens
            .split(|token| token.text == "if")
            .next()
            .unwrap_or_default();
        let after = |word| {
            action
                .iter()
                .position(|token| token.text == word)
                .map_or(&[][..], |at| &action[at + 1..])
        };
        let set = after("{")
            .split(|token| token.text == "}")
            .next()
            .unwrap_or_default();
        let groups: Vec<&str> = part
            .only()
            .iter()
            .map(|group| words.group_name(*group))
            .collect();
        [
            strike(statement, set, &members),
            strike(statement, after("group"), &groups),
        ]
        .concat()
    }

    fn guard(&self, tokens: &[Token<'_>], rule: &Rule, guards: &[Condition]) -> Vec<Patch> {
        let Some(end) = tokens
            .last()
            .map(|last| last.span.end as usize)
            .filter(|_| !guards.is_empty())
        else {
            return Vec::new();
        };
        let guard = Condition::all(guards.iter().cloned());
        let text = self.condition_text(&guard);
        let Some(when) = tokens
            .split(|token| token.text == "if")
            .nth(1)
            .filter(|when| !when.is_empty())
        else {
            return vec![(end..end, format!(" if {text}"))];
        };
        let (start, is_choice) = (when[0].span.start as usize, |x: &Condition| {
            matches!(x, Condition::Any(_))
        });
        let conjunct = if is_choice(&guard) {
            format!("({text})")
        } else {
            text.clone()
        };
        match when {
            [only] if only.text == "true" => vec![(start..end, text)],
            _ if is_choice(&rule.when) => vec![
                (start..start, "(".into()),
                (end..end, format!(") and {conjunct}")),
            ],
            _ => vec![(end..end, format!(" and {conjunct}"))],
        }
    }
}

/// Takes the names that are not `kept` out of a list of names and commas.
fn strike(statement: &str, list: &[Token<'_>], kept: &[&str]) -> Vec<Patch> {
    let is_kept = |token: &Token<'_>| {
        let name = if token.kind == Kind::Quoted {
            serde_json::from_str(token.text).unwrap_or_default()
        } else {
            token.text.to_owned()
        };
        kept.contains(&&*nfc(&name))
    };
    let last_kept = list
        .iter()
        .step_by(2)
        .rposition(is_kept)
        .map_or(0, |at| 2 * at);
    let mut patches = Vec::new();
    for at in (0..list.len()).step_by(2).filter(|at| !is_kept(&list[*at])) {
        // Before the last name that stays, a name goes with the comma after it; past that, with the one before it.
        for token in if at < last_kept {
            &list[at..at + 2]
        } else {
            &list[at.saturating_sub(1)..=at]
        } {
            let Range { start, end } = token.span.range();
            let range = if at < last_kept {
                start..statement.len() - statement[end..].trim_start_matches(BLANKS).len()
            } else {
                statement[..start].trim_end_matches(BLANKS).len()..end
            };
            patches.push((range, String::new()));
        }
    }
    patches
}

/// Both lists are in order, and the first ends before the second starts.
fn patched(statement: &str, first: Vec<Patch>, second: Vec<Patch>) -> String {
    let (mut text, mut done) = (String::new(), 0);
    let mut append = |piece: &str| {
        // Only a quoted name that is gone may have kept two words apart.
        if text.ends_with(is_name_char) && piece.starts_with(is_name_char) {
            text.push(' ');
        }
        text.push_str(piece);
    };
    for (range, replacement) in first.into_iter().chain(second) {
        [&statement[done..range.start], &replacement]
            .into_iter()
            .for_each(&mut append);
        done = range.end;
    }
    append(&statement[done..]);
    text
}
