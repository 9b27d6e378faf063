//! The grammar of statements.

use smallvec::SmallVec;

use super::conditions::About;
use super::{Parsed, Parser, sorted};
use crate::policy::lexer::Kind;
use crate::policy::symbols::{Name, Symbol, did_you_mean};
use crate::policy::{
    Action, AttributeId, Condition, Group, GroupId, Invariant, Object, Role, RoleId, Rule,
    Severity, Span, UserSeed, ValueId,
};

const STARTS: [&str; 6] = ["attribute", "role", "group", "user", "rule", "invariant"];

/// What the files say, before it is checked as a whole.
#[derive(Default)]
pub struct Statements {
    pub scopes: Vec<(AttributeId, Vec<ValueId>)>,
    pub roles: Vec<(RoleId, Role)>,
    pub groups: Vec<(GroupId, Group)>,
    pub users: Vec<(Box<str>, Span, UserSeed)>,
    pub rules: Vec<Rule>,
    pub invariants: Vec<Invariant>,
    /// Second declarations, each with the place of the first.
    pub repeats: Vec<(Symbol, Span, Span)>,
}

impl<'a> Parser<'a, '_> {
    pub fn file(&mut self, out: &mut Statements) {
        while self.token.kind != Kind::End {
            if self.statement(out).is_err() {
                while self.token.kind != Kind::End && !self.at_statement() {
                    self.advance();
                }
            }
        }
    }

    pub fn lone_invariant(&mut self) -> Parsed<Invariant> {
        self.expect(&["invariant"], "write `invariant NAME: never CONDITION`")?;
        let invariant = self.invariant()?;
        self.end().map(|()| invariant)
    }

    /// `user` and `group` also end an action, and a keyword may have been meant as a name.
    fn at_statement(&self) -> bool {
        let inside = matches!(
            self.previous.text,
            "to" | "from" | "{" | "," | "=" | "has" | "is" | "in"
        ) && self.previous.line == self.token.line;
        STARTS.contains(&self.token.text) && !inside
    }

    fn statement(&mut self, out: &mut Statements) -> Parsed<()> {
        let word = self.token.text;
        if !STARTS.contains(&word) {
            let hint = did_you_mean(word, STARTS.into_iter()).unwrap_or_else(|| {
                "a statement starts with `attribute`, `role`, `group`, `user`, `rule` or `invariant`; \
                 quote a name that has spaces"
                    .into()
            });
            return self.unexpected("a statement", &hint);
        }
        self.advance();
        match word {
            "attribute" => self.attribute(out),
            "role" => self.role(out),
            "group" => self.group(out),
            "user" => self.user(out),
            "rule" => self.rule().map(|rule| out.rules.push(rule)),
            _ => self
                .invariant()
                .map(|invariant| out.invariants.push(invariant)),
        }
    }

    fn declare(&mut self, symbol: Symbol, name: &Name<'_>, out: &mut Statements) -> bool {
        let declared = self.symbols.declare(symbol, name.span);
        declared
            .map_err(|first| out.repeats.push((symbol, name.span, first)))
            .is_ok()
    }

    fn attribute(&mut self, out: &mut Statements) -> Parsed<()> {
        let name = self.name("the attribute's name")?;
        let attribute = self.symbols.attribute(&name.text);
        self.declare(Symbol::Attribute(attribute), &name, out);
        self.expect(&["="], "write `attribute NAME = {VALUE, VALUE}`")?;
        let mut values = Vec::new();
        self.set("a value", |parser, name| {
            let value = parser.symbols.value(attribute, &name.text);
            // A set that names a member twice is still that set.
            if parser
                .symbols
                .declare(Symbol::Value(value), name.span)
                .is_ok()
            {
                values.push(value);
            }
        })?;
        out.scopes.push((attribute, values));
        Ok(())
    }

    fn role(&mut self, out: &mut Statements) -> Parsed<()> {
        let name = self.name("the role's name")?;
        let id = self.symbols.role(&name.text);
        let first = self.declare(Symbol::Role(id), &name, out);
        let mut role = Role {
            trusted: self.take("trusted"),
            ..Role::default()
        };
        if self.take("inherits") {
            role.juniors = self.role_list()?;
        }
        if self.take("held") {
            self.expect(&["if"], "write `held if CONDITION`")?;
            role.held = Some(self.condition(About::User, 0)?);
        }
        out.roles.extend(first.then_some((id, role)));
        Ok(())
    }

    fn aka(&mut self) -> Parsed<Vec<Box<str>>> {
        let mut aka = Vec::new();
        if self.take("aka") {
            self.names("another name", |_, name| aka.push(name.text.into()))?;
        }
        Ok(aka)
    }

    fn with(&mut self) -> Parsed<SmallVec<[ValueId; 6]>> {
        let mut values = SmallVec::new();
        let mut more = self.take("with");
        while more {
            let attribute = self.attribute_use()?;
            self.expect(
                &["="],
                "write `with ATTRIBUTE = VALUE`, and several values in braces",
            )?;
            values.extend(self.value_set(attribute)?);
            more = self.take(",");
        }
        Ok(sorted(values))
    }

    fn group(&mut self, out: &mut Statements) -> Parsed<()> {
        let name = self.name("the group's name")?;
        let id = self.symbols.group(&name.text);
        let first = self.declare(Symbol::Group(id), &name, out);
        let aka = self.aka()?;
        let juniors = if self.take("inherits") {
            self.group_list()?.into_vec()
        } else {
            Vec::new()
        };
        let group = Group {
            aka,
            juniors,
            seed: self.with()?.into_vec(),
        };
        out.groups.extend(first.then_some((id, group)));
        Ok(())
    }

    fn user(&mut self, out: &mut Statements) -> Parsed<()> {
        let name = self.name("the user's name")?;
        // Declared even if the rest is broken, so that one mistake makes one error.
        let mut seed = UserSeed::default();
        let rest = self.user_seed(&mut seed);
        out.users.push((name.text.into(), name.span, seed));
        rest
    }

    fn user_seed(&mut self, seed: &mut UserSeed) -> Parsed<()> {
        seed.aka = self.aka()?;
        if self.take("in") {
            seed.groups = self.group_list()?;
        }
        seed.values = self.with()?;
        Ok(())
    }

    fn rule(&mut self) -> Parsed<Rule> {
        let start = self.previous;
        let first = self.name("a role, or the rule's name")?;
        let (name, role) = if self.take(":") {
            (Some(first.text.into()), self.name("a role")?)
        } else {
            (None, first)
        };
        self.expect(
            &["can"],
            "write `rule ROLE can ...` or `rule NAME: ROLE can ...`",
        )?;
        let role = self.role_use(&role);
        let action = self.action()?;
        let mut when = Condition::TRUE;
        if self.take("if") {
            let about = if matches!(action.object, Object::GroupValues(..)) {
                About::Group
            } else {
                About::User
            };
            when = self.condition(about, 0)?;
        }
        Ok(Rule {
            name,
            role,
            action,
            when,
            line: start.line,
            span: start.span.to(self.previous.span),
        })
    }

    fn action(&mut self) -> Parsed<Action> {
        let hint = "values are added and deleted; groups are assigned and removed";
        let verb = self.expect(&["add", "delete", "assign", "remove"], hint)?;
        let grants = matches!(verb, "add" | "assign");
        if matches!(verb, "assign" | "remove") {
            let mut groups = SmallVec::new();
            self.set("a group", |parser, name| {
                groups.push(parser.group_use(&name))
            })?;
            return Ok(Action {
                grants,
                object: Object::Memberships(sorted(groups)),
            });
        }
        let attribute = self.attribute_use()?;
        let values = self.value_set(attribute)?;
        let hint = "write `add ATTRIBUTE VALUE to user` or `delete ATTRIBUTE VALUE from group`";
        self.expect(&[if grants { "to" } else { "from" }], hint)?;
        let object = match self.expect(&["user", "group"], hint)? {
            "user" => Object::UserValues(attribute, values),
            _ if self.at_name() => {
                Object::GroupValues(attribute, values, self.group_list()?.into_boxed_slice())
            }
            _ => Object::GroupValues(attribute, values, Box::default()),
        };
        Ok(Action { grants, object })
    }

    fn invariant(&mut self) -> Parsed<Invariant> {
        let name = self.name("the invariant's name")?;
        let hint = "write `invariant NAME: never CONDITION`";
        self.expect(&[":"], hint)?;
        self.expect(&["never"], hint)?;
        let never = self.condition(About::User, 0)?;
        let mut users = Vec::new();
        if self.take("for") {
            self.names("a user", |parser, user| {
                parser
                    .symbols
                    .named_users
                    .push((user.text.to_string(), user.span));
                users.push(user.text.into_owned());
            })?;
        }
        let roles = if self.take("by") {
            self.role_list()?
        } else {
            Vec::new()
        };
        let severity = if self.take("severity") {
            self.severity()?
        } else {
            Severity::default()
        };
        Ok(Invariant {
            name: name.text.into_owned(),
            never,
            users,
            roles,
            severity,
            span: name.span,
        })
    }

    fn severity(&mut self) -> Parsed<Severity> {
        let name: Name<'a> = self.name("a severity")?;
        Ok(name
            .text
            .parse()
            .unwrap_or_else(|error: crate::string_enum::UnknownWord| {
                let hint = did_you_mean(
                    &name.text,
                    Severity::ALL.iter().map(|severity| severity.word()),
                );
                self.errors.add(
                    name.span,
                    error.to_string(),
                    hint.unwrap_or_else(|| "the default is `medium`".into()),
                );
                Severity::default()
            }))
    }
}
