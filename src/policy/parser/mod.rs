//! Recursive descent over tokens. After an error it skips to the next statement, so one run finds them all.

mod conditions;
mod statements;

use std::borrow::Cow;

use smallvec::SmallVec;

pub use statements::Statements;

use super::diagnostic::Errors;
use super::lexer::{Kind, Lexer, Token};
use super::symbols::{Name, Symbol, Symbols, did_you_mean};
use super::{AttributeId, GroupId, RoleId, ValueId};
use crate::limits;
use crate::text::{cite, nfc};

/// The error has been recorded, and the statement is given up.
pub struct Abandoned;

type Parsed<T> = Result<T, Abandoned>;

pub struct Parser<'a, 'p> {
    lexer: Lexer<'a>,
    token: Token<'a>,
    previous: Token<'a>,
    symbols: &'a mut Symbols<'p>,
    errors: &'a mut Errors,
}

impl<'a, 'p> Parser<'a, 'p> {
    pub fn new(
        text: &'a str,
        file: u32,
        symbols: &'a mut Symbols<'p>,
        errors: &'a mut Errors,
    ) -> Self {
        let mut lexer = Lexer::new(text, file);
        let token = lexer.next();
        Self {
            lexer,
            token,
            previous: token,
            symbols,
            errors,
        }
    }

    fn advance(&mut self) {
        self.previous = self.token;
        self.token = self.lexer.next();
    }

    /// A quoted token keeps its quotes, so it never equals a keyword or a sign.
    fn take(&mut self, word: &str) -> bool {
        let found = self.token.text == word;
        if found {
            self.advance();
        }
        found
    }

    fn expect(&mut self, words: &[&'static str], hint: &str) -> Parsed<&'static str> {
        if let Some(word) = words.iter().find(|word| self.take(word)) {
            return Ok(word);
        }
        let listed: Vec<String> = words.iter().map(|word| format!("`{word}`")).collect();
        let typo = did_you_mean(self.token.text, words.iter().copied())
            .filter(|_| self.token.text.len() > 1);
        self.unexpected(&listed.join(" or "), typo.as_deref().unwrap_or(hint))
    }

    fn unexpected<T>(&mut self, wanted: &str, hint: &str) -> Parsed<T> {
        let Token {
            kind, text, span, ..
        } = self.token;
        match kind {
            Kind::End => self.errors.add(self.previous.span, format!("expected {wanted}, but the text ends"), hint),
            Kind::Unclosed => {
                self.errors.add(span, "this quoted name is not closed", "end it with `\"` on the same line");
            }
            Kind::Stray => self.errors.add(
                span,
                format!("unexpected character {}", cite(text)),
                "a name with other characters than letters, digits and `_ . + - @ /` goes in straight double quotes",
            ),
            _ => self.errors.add(span, format!("expected {wanted}, found {}", cite(text)), hint),
        }
        Err(Abandoned)
    }

    fn at_name(&self) -> bool {
        matches!(self.token.kind, Kind::Name | Kind::Quoted)
    }

    fn name(&mut self, what: &str) -> Parsed<Name<'a>> {
        let Token {
            kind, text, span, ..
        } = self.token;
        let text = match kind {
            Kind::Name => nfc(text),
            Kind::Quoted => self.unquote()?,
            Kind::Keyword => {
                return self.unexpected(
                    what,
                    &format!("`{text}` is a keyword; as a name, write it as \"{text}\""),
                );
            }
            _ => {
                return self.unexpected(
                    what,
                    "a name is a run of letters, digits and `_ . + - @ /`, or is quoted",
                );
            }
        };
        self.advance();
        if text.is_empty() {
            self.errors
                .add(span, "a name cannot be empty", "write `{}` for no values");
        } else if text.len() > limits::NAME_BYTES {
            let message = format!(
                "this name is longer than the limit of {} bytes",
                limits::NAME_BYTES
            );
            self.errors.add(span, message, "use a shorter one");
            return Err(Abandoned);
        }
        Ok(Name { text, span })
    }

    fn unquote(&mut self) -> Parsed<Cow<'a, str>> {
        serde_json::from_str::<String>(self.token.text)
            .map(|name| nfc(&name).into_owned().into())
            .map_err(|_| {
                let hint =
                    "quoted names are JSON strings: write a backslash as `\\\\` and a tab as `\\t`";
                self.errors.add(
                    self.token.span,
                    "this quoted name has a bad escape or a control character",
                    hint,
                );
                Abandoned
            })
    }

    fn names(&mut self, what: &str, mut each: impl FnMut(&mut Self, Name<'a>)) -> Parsed<()> {
        loop {
            let name = self.name(what)?;
            each(self, name);
            if !self.take(",") {
                return Ok(());
            }
        }
    }

    fn set(&mut self, what: &str, mut each: impl FnMut(&mut Self, Name<'a>)) -> Parsed<()> {
        let braced = self.take("{");
        while !(braced && self.take("}")) {
            let name = self.name(what)?;
            each(self, name);
            if !braced
                || self.expect(
                    &[",", "}"],
                    "a set is written `{a, b}`; quote a name that has spaces",
                )? == "}"
            {
                break;
            }
        }
        Ok(())
    }

    fn attribute_use(&mut self) -> Parsed<AttributeId> {
        let name = self.name("an attribute")?;
        let attribute = self.symbols.attribute(&name.text);
        self.symbols
            .note_use(Symbol::Attribute(attribute), name.span);
        Ok(attribute)
    }

    fn value_set(&mut self, attribute: AttributeId) -> Parsed<SmallVec<[ValueId; 2]>> {
        let mut values = SmallVec::new();
        self.set("a value", |parser, name| {
            let value = parser.symbols.value(attribute, &name.text);
            parser.symbols.note_use(Symbol::Value(value), name.span);
            values.push(value);
        })?;
        Ok(sorted(values))
    }

    fn group_use(&mut self, name: &Name<'_>) -> GroupId {
        let group = self.symbols.group(&name.text);
        self.symbols.note_use(Symbol::Group(group), name.span);
        group
    }

    fn group_list(&mut self) -> Parsed<SmallVec<[GroupId; 4]>> {
        let mut groups = SmallVec::new();
        self.names("a group", |parser, name| {
            groups.push(parser.group_use(&name))
        })?;
        Ok(sorted(groups))
    }

    fn role_use(&mut self, name: &Name<'_>) -> RoleId {
        let role = self.symbols.role(&name.text);
        self.symbols.note_use(Symbol::Role(role), name.span);
        role
    }

    fn role_list(&mut self) -> Parsed<Vec<RoleId>> {
        let mut roles = Vec::new();
        self.names("a role", |parser, name| roles.push(parser.role_use(&name)))?;
        Ok(roles)
    }

    fn end(&mut self) -> Parsed<()> {
        match self.token.kind {
            Kind::End => Ok(()),
            _ => self.unexpected("the end of the text", "join tests with `and` or `or`"),
        }
    }
}

fn sorted<A: smallvec::Array<Item: Ord>>(mut items: SmallVec<A>) -> SmallVec<A> {
    items.sort_unstable();
    items.dedup();
    items
}
