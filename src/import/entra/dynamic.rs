//! Membership rules of dynamic groups. A test that cannot be translated may be both true and false.

use super::Tenant;
use super::pages::Kind;
use crate::import::directory::{Guard, Verbs};
use crate::import::documents::{Fields, scalars};
use crate::text::cite;

const DEPTH: usize = 30;
/// Entra's own limit is 3,072 characters.
const RULE_BYTES: usize = 16 << 10;
/// Beyond this many values, a property is an identifier, and listing its matches would swamp the policy.
const VALUES: usize = 5000;
/// Users can set these themselves.
const SELF_EDITED: [&str; 5] = [
    "mobilephone",
    "businessphones",
    "othermails",
    "preferredlanguage",
    "aboutme",
];

pub struct Bounds {
    pub may_hold: Guard,
    may_fail: Guard,
}

impl Bounds {
    const UNKNOWN: Self = Self {
        may_hold: Guard::TRUE,
        may_fail: Guard::TRUE,
    };

    fn negated(self) -> Self {
        Self {
            may_hold: self.may_fail,
            may_fail: self.may_hold,
        }
    }

    fn any(parts: Vec<Self>) -> Self {
        let (hold, fail): (Vec<_>, Vec<_>) = parts
            .into_iter()
            .map(|part| (part.may_hold, part.may_fail))
            .unzip();
        Self {
            may_hold: Guard::any(hold),
            may_fail: Guard::all(fail),
        }
    }
}

#[derive(PartialEq)]
enum Token {
    Sign(char),
    /// In lower case, without an operator's hyphen.
    Word(String),
    Quoted(String),
}

fn tokens(rule: &str) -> Option<Vec<Token>> {
    let (mut all, mut chars) = (Vec::new(), rule.chars().peekable());
    while let Some(first) = chars.next() {
        match first {
            '(' | ')' | '[' | ']' | ',' => all.push(Token::Sign(first)),
            '"' | '\'' => {
                let mut text = String::new();
                loop {
                    match chars.next()? {
                        '`' => text.push(chars.next()?),
                        // Escapes that Entra's documentation spells in more than one way.
                        '\\' => return None,
                        c if c == first => break,
                        c => text.push(c),
                    }
                }
                all.push(Token::Quoted(text));
            }
            '“' | '”' => return None,
            c if c.is_whitespace() => {}
            _ => {
                let rest = std::iter::from_fn(|| {
                    chars.next_if(|c| !c.is_whitespace() && !"()[],\"'".contains(*c))
                });
                let word: String = [first].into_iter().chain(rest).collect();
                let operator = word
                    .strip_prefix(['-', '–'])
                    .filter(|rest| rest.starts_with(char::is_alphabetic));
                all.push(Token::Word(operator.unwrap_or(&word).to_lowercase()));
            }
        }
    }
    Some(all)
}

struct Parser<'t, 'a> {
    tenant: &'t mut Tenant<'a>,
    tokens: std::iter::Peekable<std::vec::IntoIter<Token>>,
    exact: bool,
}

impl Parser<'_, '_> {
    fn word(&mut self, word: &str) -> bool {
        self.tokens
            .next_if(|token| matches!(token, Token::Word(found) if found == word))
            .is_some()
    }

    fn sign(&mut self, sign: char) -> bool {
        self.tokens.next_if_eq(&Token::Sign(sign)).is_some()
    }

    fn disjunction(&mut self, depth: usize) -> Option<Bounds> {
        let mut alternatives = Vec::new();
        while alternatives.is_empty() || self.word("or") {
            let mut failures = Vec::new();
            while failures.is_empty() || self.word("and") {
                failures.push(self.operand(depth)?.negated());
            }
            alternatives.push(Bounds::any(failures).negated());
        }
        Some(Bounds::any(alternatives))
    }

    fn operand(&mut self, depth: usize) -> Option<Bounds> {
        let depth = depth.checked_sub(1)?;
        if self.word("not") {
            return self.operand(depth).map(Bounds::negated);
        }
        if self.sign('(') {
            return self.disjunction(depth).filter(|_| self.sign(')'));
        }
        let (Token::Word(property), Token::Word(operator)) =
            (self.tokens.next()?, self.tokens.next()?)
        else {
            return None;
        };
        if operator == "any" || operator == "all" {
            self.exact = false;
            let bracketed = self.tokens.peek() == Some(&Token::Sign('('));
            return self
                .operand(depth)
                .filter(|_| bracketed)
                .map(|_| Bounds::UNKNOWN);
        }
        let mut operands = Vec::new();
        if self.sign('[') {
            while operands.is_empty() || self.sign(',') {
                operands.push(self.literal()?);
            }
            self.sign(']').then_some(())?;
        } else {
            operands.push(self.literal()?);
        }
        let bounds = self.comparison(&property, &operator, &operands);
        self.exact &= bounds.is_some();
        Some(bounds.unwrap_or(Bounds::UNKNOWN))
    }

    /// The inner `None` is null.
    fn literal(&mut self) -> Option<Option<String>> {
        match self.tokens.next()? {
            Token::Word(word) if word == "null" || word == "$null" => Some(None),
            Token::Word(text) | Token::Quoted(text) => Some(Some(text)),
            Token::Sign(_) => None,
        }
    }

    fn comparison(
        &mut self,
        property: &str,
        operator: &str,
        operands: &[Option<String>],
    ) -> Option<Bounds> {
        let property = property
            .strip_prefix("user.")
            .filter(|property| !SELF_EDITED.contains(property))?;
        let attribute = *self
            .tenant
            .properties
            .iter()
            .find(|name| name.eq_ignore_ascii_case(property))?;
        if self.tenant.partly_known.contains(&attribute) {
            return None;
        }
        let directory = &mut self.tenant.directory;
        let mut values = Some(directory.values_of(|name| name == attribute))
            .filter(|all| all.len() <= VALUES)?;
        let positive = if operator == "ne" {
            "eq"
        } else {
            operator.strip_prefix("not").unwrap_or(operator)
        };
        let test: fn(&str, &str) -> bool = match positive {
            "eq" | "in" => |value, operand| value == operand,
            "contains" => |value, operand| value.contains(operand),
            "startswith" => |value, operand| value.starts_with(operand),
            "endswith" => |value, operand| value.ends_with(operand),
            _ => return None,
        };
        let mut guards = Vec::new();
        for operand in operands {
            let Some(operand) = operand else {
                guards.push(Guard::any(values.iter().map(|value| directory.has(*value))).negated());
                continue;
            };
            let wanted = crate::text::nfc(operand).to_lowercase();
            let matches = values
                .iter()
                .filter(|value| test(&directory.pair(**value).1.to_lowercase(), &wanted));
            let mut matches: Vec<_> = matches.copied().collect();
            // Nobody has such a value yet, but an event can bring it.
            if matches.is_empty() {
                matches.push(directory.declare(attribute, operand)?);
                values.extend(&matches);
            }
            guards.extend(matches.into_iter().map(|value| directory.has(value)));
        }
        let holds = Guard::any(guards);
        let bounds = Bounds {
            may_fail: holds.negated(),
            may_hold: holds,
        };
        Some(if positive == operator {
            bounds
        } else {
            bounds.negated()
        })
    }
}

impl Tenant<'_> {
    pub(super) fn translate(&mut self, rule: &str, owner: &str) -> Bounds {
        let tokens = Some(rule)
            .filter(|rule| rule.len() <= RULE_BYTES)
            .and_then(tokens)
            .unwrap_or_default();
        let mut parser = Parser {
            tenant: self,
            tokens: tokens.into_iter().peekable(),
            exact: true,
        };
        let bounds = parser
            .disjunction(DEPTH)
            .filter(|_| parser.tokens.peek().is_none());
        if bounds.is_none() || !parser.exact {
            let heading = "tests that cannot be translated, or whose property is not imported, may go either way in";
            self.directory.report.widen(heading, cite(owner));
        }
        bounds.unwrap_or(Bounds::UNKNOWN)
    }

    pub(super) fn dynamic_groups(&mut self) {
        let mut groups = Vec::new();
        for (id, fields) in self.all(Kind::Group) {
            let is_dynamic =
                scalars(fields.at("groupTypes")).any(|kind| kind == "DynamicMembership");
            let rule = fields.text("membershipRule").or(is_dynamic.then_some(""));
            let (Some(rule), Some(group)) = (rule, self.group(id)) else {
                continue;
            };
            let name = self.directory.groups[group].name.clone();
            if rule.trim_start_matches(['(', ' ']).starts_with("device.")
                && !rule.to_lowercase().contains("user.")
            {
                self.directory.report.skip("rules for devices", cite(&name));
                continue;
            }
            // This pass declares the values that rules name, so that the next one lets every rule see them.
            self.translate(rule, &name);
            groups.push((group, name, rule));
        }
        for (group, name, rule) in groups {
            let (bounds, role) = (
                self.translate(rule, &name),
                self.directory.open_role("dynamic"),
            );
            self.directory
                .membership_rules(role, Verbs::Grant, &[group], &bounds.may_hold);
            self.directory
                .membership_rules(role, Verbs::Revoke, &[group], &bounds.may_fail);
        }
    }
}
