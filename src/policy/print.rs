//! Policies back to text that reads as the same policy.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::Write;

use super::lexer::{is_keyword, is_name_char};
use super::{Condition, GroupId, Invariant, Object, Policy, RoleId, Rule, Severity, ValueId};
use crate::text::printable;

/// A name as the language spells it. The result is safe on a terminal.
pub fn name(text: &str) -> Cow<'_, str> {
    if !text.is_empty() && text.chars().all(is_name_char) && !is_keyword(text) {
        return Cow::Borrowed(text);
    }
    Cow::Owned(printable(&serde_json::Value::from(text).to_string()).into_owned())
}

pub fn names(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut out = String::new();
    for item in items {
        out.push_str(if out.is_empty() { "" } else { ", " });
        out.push_str(&name(item.as_ref()));
    }
    out
}

pub fn set(
    items: impl IntoIterator<Item = impl AsRef<str>, IntoIter: ExactSizeIterator>,
) -> String {
    let items = items.into_iter();
    if items.len() == 1 {
        names(items)
    } else {
        format!("{{{}}}", names(items))
    }
}

/// " WORD a, b", or nothing for no names.
pub fn clause(word: &str, items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let listed = names(items);
    if listed.is_empty() {
        listed
    } else {
        format!(" {word} {listed}")
    }
}

/// " with a = x, b = {y, z}", or nothing for no values.
pub fn with<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let mut by_attribute: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    for (attribute, value) in pairs {
        by_attribute.entry(attribute).or_default().push(value);
    }
    let mut out = String::new();
    for (attribute, values) in by_attribute {
        let lead = if out.is_empty() { " with" } else { "," };
        let _ = write!(out, "{lead} {} = {}", name(attribute), set(values));
    }
    out
}

/// An `attribute` statement, folded so that no line grows long.
pub fn attribute<'a>(attribute: &str, values: impl IntoIterator<Item = &'a str>) -> String {
    let mut out = format!("attribute {} = {{", name(attribute));
    let mut line_start = 0;
    for (index, value) in values.into_iter().map(name).enumerate() {
        out.push_str(if index > 0 { "," } else { "" });
        if index > 0 && out.len() - line_start + value.len() > 116 {
            line_start = out.len() + 1;
            out.push_str("\n   ");
        }
        out.push_str(if index > 0 { " " } else { "" });
        out.push_str(&value);
    }
    out + "}"
}

impl Policy {
    fn value_set(&self, values: &[ValueId]) -> String {
        set(values
            .iter()
            .map(|value| self.vocabulary.value_name(*value)))
    }

    fn group_names<'a>(&'a self, groups: &'a [GroupId]) -> impl ExactSizeIterator<Item = &'a str> {
        groups
            .iter()
            .map(|group| self.vocabulary.group_name(*group))
    }

    fn role_clause(&self, word: &str, roles: &[RoleId]) -> String {
        clause(word, roles.iter().map(|role| self.role_name(*role)))
    }

    pub fn condition_text(&self, condition: &Condition) -> String {
        let directly = |direct: bool| if direct { "directly " } else { "" };
        let join = |parts: &[Condition], word: &str, bracket: fn(&Condition) -> bool| {
            let texts = parts.iter().map(|part| match self.condition_text(part) {
                text if bracket(part) => format!("({text})"),
                text => text,
            });
            texts.collect::<Vec<_>>().join(word)
        };
        let compound = |part: &Condition| matches!(part, Condition::All(_) | Condition::Any(_));
        match condition {
            Condition::Constant(value) => value.to_string(),
            Condition::Not(inner) => {
                format!("not {}", join(std::slice::from_ref(inner), "", compound))
            }
            Condition::All(parts) => join(parts, " and ", compound),
            Condition::Any(parts) => join(parts, " or ", |part| matches!(part, Condition::Any(_))),
            Condition::Values {
                attribute,
                direct,
                exact,
                values,
            } => format!(
                "{} {}{} {}",
                name(self.vocabulary.attribute_name(*attribute)),
                directly(*direct),
                if *exact { "is" } else { "has" },
                self.value_set(values)
            ),
            Condition::In { group, direct } => {
                format!(
                    "{}in {}",
                    directly(*direct),
                    name(self.vocabulary.group_name(*group))
                )
            }
        }
    }

    pub fn rule_text(&self, rule: &Rule) -> String {
        let label = rule
            .name
            .as_ref()
            .map(|label| format!("{}: ", name(label)))
            .unwrap_or_default();
        let on_values = |attribute, values: &[ValueId], subject: &str| {
            let (verb, direction) = if rule.action.grants {
                ("add", "to")
            } else {
                ("delete", "from")
            };
            let attribute = name(self.vocabulary.attribute_name(attribute));
            format!(
                "{verb} {attribute} {} {direction} {subject}",
                self.value_set(values)
            )
        };
        let action = match &rule.action.object {
            Object::UserValues(attribute, values) => on_values(*attribute, values, "user"),
            Object::GroupValues(attribute, values, only) => on_values(
                *attribute,
                values,
                format!("group {}", names(self.group_names(only))).trim_end(),
            ),
            Object::Memberships(groups) => {
                format!(
                    "{} {}",
                    if rule.action.grants {
                        "assign"
                    } else {
                        "remove"
                    },
                    set(self.group_names(groups))
                )
            }
        };
        let when = match &rule.when {
            Condition::Constant(true) => String::new(),
            when => format!(" if {}", self.condition_text(when)),
        };
        format!(
            "rule {label}{} can {action}{when}",
            name(self.role_name(rule.role))
        )
    }

    /// The condition, with whom it is about and whose requests count.
    pub fn invariant_scope(&self, invariant: &Invariant) -> String {
        let (users, roles) = (
            clause("for", &invariant.users),
            self.role_clause("by", &invariant.roles),
        );
        format!("{}{users}{roles}", self.condition_text(&invariant.never))
    }

    /// "never ...", with the clauses that differ from their defaults.
    pub fn invariant_body(&self, invariant: &Invariant) -> String {
        let severity =
            (invariant.severity != Severity::default()).then(|| invariant.severity.word());
        format!(
            "never {}{}",
            self.invariant_scope(invariant),
            clause("severity", severity)
        )
    }

    pub fn invariant_text(&self, invariant: &Invariant) -> String {
        format!(
            "invariant {}: {}",
            name(&invariant.name),
            self.invariant_body(invariant)
        )
    }

    pub fn attribute_statements(&self) -> impl Iterator<Item = String> {
        let words = &self.vocabulary;
        self.scopes.iter().map(|(id, values)| {
            attribute(
                words.attribute_name(*id),
                values.iter().map(|value| words.value_name(*value)),
            )
        })
    }

    pub fn role_statements(&self) -> impl Iterator<Item = String> {
        self.role_names
            .iter()
            .zip(&self.roles)
            .map(|(role_name, role)| {
                let trusted = if role.trusted { " trusted" } else { "" };
                let held = role
                    .held
                    .as_ref()
                    .map(|held| format!(" held if {}", self.condition_text(held)));
                let inherits = self.role_clause("inherits", &role.juniors);
                format!(
                    "role {}{trusted}{inherits}{}",
                    name(role_name),
                    held.unwrap_or_default()
                )
            })
    }

    /// `values` stand in place of the group's seed.
    pub fn group_statement(&self, id: GroupId, values: impl Iterator<Item = ValueId>) -> String {
        let Some(group) = self.groups.get(&id) else {
            return String::new();
        };
        format!(
            "group {}{}{}{}",
            name(self.vocabulary.group_name(id)),
            clause("aka", &group.aka),
            clause("inherits", self.group_names(&group.juniors)),
            with(values.map(|value| self.vocabulary.pair(value)))
        )
    }
}
