//! The grammar of conditions.

use super::{Abandoned, Parsed, Parser};
use crate::limits;
use crate::policy::Condition;

/// Whom a condition is about.
#[derive(Clone, Copy, PartialEq)]
pub enum About {
    User,
    Group,
}

impl Parser<'_, '_> {
    pub fn lone_condition(&mut self) -> Parsed<Condition> {
        let condition = self.condition(About::User, 0)?;
        self.end().map(|()| condition)
    }

    pub(super) fn condition(&mut self, about: About, depth: usize) -> Parsed<Condition> {
        self.chain("or", Condition::Any, |parser| {
            parser.chain("and", Condition::All, |parser| parser.unary(about, depth))
        })
    }

    fn chain(
        &mut self,
        word: &str,
        join: fn(Box<[Condition]>) -> Condition,
        part: impl Fn(&mut Self) -> Parsed<Condition>,
    ) -> Parsed<Condition> {
        let first = part(self)?;
        if self.token.text != word {
            return Ok(first);
        }
        let mut parts = Vec::with_capacity(3);
        parts.push(first);
        while self.take(word) {
            parts.push(part(self)?);
        }
        Ok(join(parts.into()))
    }

    fn unary(&mut self, about: About, depth: usize) -> Parsed<Condition> {
        if depth > limits::CONDITION_DEPTH {
            let message = format!(
                "this condition is nested deeper than the limit of {}",
                limits::CONDITION_DEPTH
            );
            self.errors.add(
                self.previous.span,
                message,
                "take out parentheses or `not`s that change nothing",
            );
            return Err(Abandoned);
        }
        if self.take("not") {
            return Ok(Condition::Not(Box::new(self.unary(about, depth + 1)?)));
        }
        if self.take("(") {
            let inner = self.condition(about, depth + 1)?;
            self.expect(
                &[")"],
                "close the parenthesis, or join the tests with `and` or `or`",
            )?;
            return Ok(inner);
        }
        match self.token.text {
            "true" | "false" => {
                self.advance();
                Ok(Condition::Constant(self.previous.text == "true"))
            }
            "in" | "directly" => self.membership_test(about),
            _ if self.at_name() => self.value_test(),
            _ => self.unexpected(
                "a condition",
                "write `ATTRIBUTE has VALUE`, `ATTRIBUTE is {VALUES}` or `in GROUP`",
            ),
        }
    }

    fn membership_test(&mut self, about: About) -> Parsed<Condition> {
        let start = self.token.span;
        let direct = self.take("directly");
        self.expect(
            &["in"],
            "write `directly in GROUP` or `ATTRIBUTE directly has VALUE`",
        )?;
        let name = self.name("a group")?;
        if about == About::Group {
            self.errors.add(
                start.to(name.span),
                "`in` cannot stand in a group rule, whose condition is about the group",
                "to limit the rule to some groups, name them after `group`",
            );
        }
        Ok(Condition::In {
            group: self.group_use(&name),
            direct,
        })
    }

    fn value_test(&mut self) -> Parsed<Condition> {
        let attribute = self.attribute_use()?;
        let direct = self.take("directly");
        let exact = self.expect(
            &["has", "is"],
            "write `ATTRIBUTE has VALUE` or `ATTRIBUTE is {VALUES}`",
        )? == "is";
        Ok(Condition::Values {
            attribute,
            direct,
            exact,
            values: self.value_set(attribute)?,
        })
    }
}
