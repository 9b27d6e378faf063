//! Names to ids while text is read. Statements come in any order, so a name may be used before it is declared:
//! it gets its id at once, and the use is checked when all files have been read.

use std::borrow::Cow;

use super::diagnostic::Errors;
use super::{AttributeId, GroupId, Policy, RoleId, Source, Span, ValueId, Vocabulary};
use crate::ids::{HashMap, IndexSet};
use crate::limits;
use crate::text::{cite, nearest};

pub struct Name<'a> {
    pub text: Cow<'a, str>,
    pub span: Span,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Symbol {
    Attribute(AttributeId),
    Value(ValueId),
    Group(GroupId),
    Role(RoleId),
}

pub struct Symbols<'p> {
    /// The policy that a fragment is read against.
    base: Option<&'p Policy>,
    pub vocabulary: Cow<'p, Vocabulary>,
    pub roles: Cow<'p, IndexSet<Box<str>>>,
    declared: HashMap<Symbol, Span>,
    early_uses: Vec<(Symbol, Span)>,
    /// The users that `for` clauses name.
    pub named_users: Vec<(String, Span)>,
}

impl<'p> Symbols<'p> {
    pub fn fresh(known: &'p Vocabulary) -> Self {
        Self {
            base: None,
            vocabulary: Cow::Borrowed(known),
            roles: Cow::default(),
            declared: HashMap::default(),
            early_uses: Vec::new(),
            named_users: Vec::new(),
        }
    }

    pub fn of(policy: &'p Policy) -> Self {
        Self {
            base: Some(policy),
            roles: Cow::Borrowed(&policy.role_names),
            ..Self::fresh(&policy.vocabulary)
        }
    }

    pub fn attribute(&mut self, name: &str) -> AttributeId {
        self.vocabulary
            .find_attribute(name)
            .unwrap_or_else(|| self.vocabulary.to_mut().intern_attribute(name))
    }

    pub fn value(&mut self, attribute: AttributeId, name: &str) -> ValueId {
        let found = self.vocabulary.find_value(attribute, name);
        found.unwrap_or_else(|| self.vocabulary.to_mut().intern_value(attribute, name))
    }

    pub fn group(&mut self, name: &str) -> GroupId {
        self.vocabulary
            .find_group(name)
            .unwrap_or_else(|| self.vocabulary.to_mut().intern_group(name))
    }

    pub fn role(&mut self, name: &str) -> RoleId {
        RoleId::new(
            self.roles
                .get_index_of(name)
                .unwrap_or_else(|| self.roles.to_mut().insert_full(name.into()).0),
        )
    }

    /// Fails with the place of the first declaration.
    pub fn declare(&mut self, symbol: Symbol, span: Span) -> Result<(), Span> {
        let first = *self.declared.entry(symbol).or_insert(span);
        if first == span { Ok(()) } else { Err(first) }
    }

    pub fn declaration(&self, symbol: Symbol) -> Option<Span> {
        self.declared.get(&symbol).copied()
    }

    pub fn note_use(&mut self, symbol: Symbol, span: Span) {
        if !self.is_declared(symbol) {
            self.early_uses.push((symbol, span));
        }
    }

    fn is_declared(&self, symbol: Symbol) -> bool {
        let Some(policy) = self.base else {
            return self.declared.contains_key(&symbol);
        };
        match symbol {
            Symbol::Attribute(attribute) => policy.scopes.contains_key(&attribute),
            Symbol::Value(value) => policy.declares_value(value),
            Symbol::Group(group) => policy.declares_group(group),
            Symbol::Role(role) => role.index() < policy.roles.len(),
        }
    }

    pub fn name(&self, symbol: Symbol) -> &str {
        match symbol {
            Symbol::Attribute(attribute) => self.vocabulary.attribute_name(attribute),
            Symbol::Value(value) => self.vocabulary.value_name(value),
            Symbol::Group(group) => self.vocabulary.group_name(group),
            Symbol::Role(role) => &self.roles[role.index()],
        }
    }

    /// Reports each use of a name that was never declared. The values of an undeclared attribute share its error.
    pub fn report_undeclared(&self, errors: &mut Errors) {
        let mut undeclared = self.early_uses.iter().filter(|(symbol, _)| match *symbol {
            Symbol::Value(value)
                if !self.is_declared(Symbol::Attribute(self.vocabulary.attribute_of(value))) =>
            {
                false
            }
            _ => !self.is_declared(*symbol),
        });
        for &(symbol, span) in undeclared.by_ref().take(limits::ERRORS_SHOWN) {
            let (message, way_out) = self.describe_undeclared(symbol);
            let rivals = self.of_the_same_kind(symbol);
            let rivals = rivals
                .into_iter()
                .filter(|rival| self.is_declared(*rival))
                .map(|rival| self.name(rival));
            errors.add(
                span,
                message,
                did_you_mean(self.name(symbol), rivals).unwrap_or(way_out),
            );
        }
        errors.add_unseen(undeclared.count());
    }

    fn describe_undeclared(&self, symbol: Symbol) -> (String, String) {
        let name = cite(self.name(symbol));
        let kind = match symbol {
            Symbol::Attribute(_) => "attribute",
            Symbol::Group(_) => "group",
            Symbol::Role(_) => "role",
            Symbol::Value(value) => {
                let attribute = cite(self.vocabulary.pair(value).0);
                let message = format!("{name} is not a value of the attribute {attribute}");
                return (
                    message,
                    format!("add it to the `attribute` statement of {attribute}"),
                );
            }
        };
        (
            format!("the {kind} {name} is not declared"),
            format!("declare it in a statement that starts with `{kind}`"),
        )
    }

    fn of_the_same_kind(&self, symbol: Symbol) -> Vec<Symbol> {
        let words = &self.vocabulary;
        match symbol {
            Symbol::Attribute(_) => words.attributes().map(Symbol::Attribute).collect(),
            Symbol::Group(_) => words.groups().map(Symbol::Group).collect(),
            Symbol::Role(_) => (0..self.roles.len())
                .map(RoleId::new)
                .map(Symbol::Role)
                .collect(),
            Symbol::Value(value) => {
                let sibling =
                    |other: &ValueId| words.attribute_of(*other) == words.attribute_of(value);
                words.values().filter(sibling).map(Symbol::Value).collect()
            }
        }
    }
}

pub fn did_you_mean<'a>(typo: &str, candidates: impl Iterator<Item = &'a str>) -> Option<String> {
    nearest(typo, candidates).map(|name| format!("did you mean {}?", cite(name)))
}

/// "file:line".
pub fn place(sources: &[Source], span: Span) -> String {
    let source = &sources[span.file as usize];
    format!(
        "{}:{}",
        crate::text::printable(&source.name),
        source.locate(span.start as usize).0
    )
}
