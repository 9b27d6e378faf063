//! The grammar of conditions. `not` binds most tightly, then `and`, then `or`.

use super::{Parsed, Parser};
use crate::limits;
use crate::policy::Condition;

/// Whom a condition is about.
#[derive(Clone, Copy, PartialEq)]
pub enum About {
    User,
    Group,
}

impl Parser<'_, '_> {
    /// A text that is one condition about a user.
    pub fn lone_condition(&mut self) -> Parsed<Condition> {
        let condition = self.condition(About::User, 0)?;
        self.end()?;
        Ok(condition)
    }

    /// `depth` counts the parentheses and `not`s around it.
    pub(super) fn condition(&mut self, about: About, depth: usize) -> Parsed<Condition> {
        self.chain("or", Condition::Any, |parser| {
            parser.conjunction(about, depth)
        })
    }

    fn conjunction(&mut self, about: About, depth: usize) -> Parsed<Condition> {
        self.chain("and", Condition::All, |parser| parser.unary(about, depth))
    }

    /// One `part`, or several with `word` between them, which are then joined.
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
        // The limit keeps this recursion, and every later one over a condition, within the stack.
        let limit = limits::CONDITION_DEPTH;
        if depth > limit {
            let message = format!("this condition is nested deeper than the limit of {limit}");
            let hint = "take out parentheses or `not`s that change nothing";
            return self.abandon(self.previous.span, message, hint);
        }
        if self.take("not") {
            let inner = self.unary(about, depth + 1)?;
            return Ok(Condition::Not(Box::new(inner)));
        }
        if self.take("(") {
            let inner = self.condition(about, depth + 1)?;
            let hint = "close the parenthesis, or join the tests with `and` or `or`";
            self.expect(&[")"], hint)?;
            return Ok(inner);
        }
        self.test(about)
    }

    fn test(&mut self, about: About) -> Parsed<Condition> {
        match self.token.text {
            word @ ("true" | "false") => {
                self.advance();
                Ok(Condition::Constant(word == "true"))
            }
            "in" | "directly" => self.membership_test(about),
            _ if self.at_name() => self.value_test(),
            _ => {
                let hint = "write `ATTRIBUTE has VALUE`, `ATTRIBUTE is {VALUES}` or `in GROUP`";
                self.unexpected("a condition", hint)
            }
        }
    }

    /// `[directly] in GROUP`
    fn membership_test(&mut self, about: About) -> Parsed<Condition> {
        let start = self.token.span;
        let direct = self.take("directly");
        let hint = "write `directly in GROUP` or `ATTRIBUTE directly has VALUE`";
        self.expect(&["in"], hint)?;
        let name = self.name("a group")?;
        if about == About::Group {
            self.errors.add(
                start.to(name.span),
                "`in` cannot stand in a group rule, whose condition is about the group",
                "to limit the rule to some groups, name them after `group`",
            );
        }
        let group = self.group_use(&name);
        Ok(Condition::In { group, direct })
    }

    /// `ATTRIBUTE [directly] (has | is) SET`
    fn value_test(&mut self) -> Parsed<Condition> {
        let attribute = self.attribute_use()?;
        let direct = self.take("directly");
        let hint = "write `ATTRIBUTE has VALUE` or `ATTRIBUTE is {VALUES}`";
        let exact = self.expect(&["has", "is"], hint)? == "is";
        let values = self.value_set(attribute)?;
        Ok(Condition::Values {
            attribute,
            direct,
            exact,
            values,
        })
    }
}
