//! Checks statements against each other, and builds the [`Policy`] with its indices.

use std::sync::Arc;

use super::diagnostic::Errors;
use super::hierarchy::{Fault, Member};
use super::parser::{Abandoned, Parser, Statements};
use super::symbols::{Symbol, Symbols, did_you_mean, place};
use super::{Diagnostics, Hierarchy, Policy, Source, Span, UserSeed, Vocabulary};
use crate::ids::{HashMap, slot};
use crate::limits;
use crate::text::{cite, number};

struct Linker<'a> {
    sources: &'a [Source],
    symbols: Symbols<'a>,
    errors: Errors,
    repeats: usize,
}

pub fn policy(sources: Arc<[Source]>, known: &Vocabulary) -> Result<Policy, Diagnostics> {
    let mut linker = Linker::new(&sources, Symbols::fresh(known))?;
    let mut statements = Statements::default();
    for (file, source) in sources.iter().enumerate() {
        Parser::new(
            &source.text,
            file as u32,
            &mut linker.symbols,
            &mut linker.errors,
        )
        .file(&mut statements);
    }
    let policy = linker.link(statements);
    linker.errors.finish(&sources)?;
    let (vocabulary, role_names) = (
        linker.symbols.vocabulary.into_owned(),
        linker.symbols.roles.into_owned(),
    );
    Ok(Policy {
        sources,
        vocabulary,
        role_names,
        ..policy
    })
}

pub fn fragment<T>(
    policy: &Policy,
    source: Source,
    is_user: &dyn Fn(&str) -> bool,
    parse: impl FnOnce(&mut Parser<'_, '_>) -> Result<T, Abandoned>,
) -> Result<T, Diagnostics> {
    let sources = [source];
    let mut linker = Linker::new(&sources, Symbols::of(policy))?;
    let parsed = parse(&mut Parser::new(
        &sources[0].text,
        0,
        &mut linker.symbols,
        &mut linker.errors,
    ));
    linker.check_uses(policy, is_user);
    linker.errors.finish(&sources)?;
    parsed.map_err(|Abandoned| Diagnostics {
        shown: Vec::new(),
        total: 1,
    })
}

fn check_sizes(sources: &[Source]) -> Result<(), Diagnostics> {
    let mut errors = Errors::default();
    let mut total = 0;
    for (file, source) in sources.iter().enumerate() {
        let at = |start: usize| Span {
            file: file as u32,
            start: start as u32,
            end: start as u32,
        };
        total += source.text.len();
        if total > limits::POLICY_BYTES {
            let message = format!(
                "the policy is larger than the limit of {} MiB",
                limits::POLICY_BYTES >> 20
            );
            errors.add(at(0), message, "split the users between several daemons");
            break;
        }
        let mut start = 0;
        for end in
            memchr::memchr2_iter(b'\n', b'\r', source.text.as_bytes()).chain([source.text.len()])
        {
            if end - start > limits::POLICY_LINE_BYTES {
                let message = format!(
                    "this line is longer than the limit of {} MiB",
                    limits::POLICY_LINE_BYTES >> 20
                );
                errors.add(at(start), message, "a line may end between any two words");
            }
            start = end + 1;
        }
    }
    errors.finish(sources)
}

impl<'a> Linker<'a> {
    fn new(sources: &'a [Source], symbols: Symbols<'a>) -> Result<Self, Diagnostics> {
        check_sizes(sources).map(|()| Self {
            sources,
            symbols,
            errors: Errors::default(),
            repeats: 0,
        })
    }

    fn link(&mut self, statements: Statements) -> Policy {
        let Statements {
            scopes,
            roles,
            groups,
            users,
            rules,
            invariants,
            repeats,
        } = statements;
        for (symbol, span, first) in repeats {
            let kind = match symbol {
                Symbol::Attribute(_) | Symbol::Value(_) => "attribute",
                Symbol::Group(_) => "group",
                Symbol::Role(_) => "role",
            };
            let name = self.symbols.name(symbol).to_owned();
            self.repeated(kind, &name, span, first);
        }
        self.check_unique(
            "rule",
            rules
                .iter()
                .filter_map(|rule| Some((rule.name.as_deref()?, rule.span))),
        );
        self.check_unique(
            "invariant",
            invariants
                .iter()
                .map(|invariant| (&*invariant.name, invariant.span)),
        );

        let mut policy = Policy {
            declared_values: scopes
                .iter()
                .flat_map(|(_, values)| values)
                .map(|value| value.index())
                .collect(),
            scopes: scopes.into_iter().collect(),
            groups: groups.into_iter().collect(),
            invariants: invariants.into_iter().map(Arc::new).collect(),
            rules,
            ..Policy::default()
        };
        policy
            .roles
            .resize_with(self.symbols.roles.len(), Default::default);
        for (id, role) in roles {
            policy.roles[id.index()] = role;
        }
        policy.index_rules();
        self.link_users(&mut policy, users);
        self.link_group_aliases(&mut policy);
        self.link_hierarchies(&mut policy);
        self.check_uses(&policy, &|_| false);
        policy
    }

    /// Finding the first declaration's line reads the file, so it is done only for errors that may be shown.
    fn repeated(&mut self, kind: &str, name: &str, span: Span, first: Span) {
        self.repeats += 1;
        let hint = if self.repeats <= 4 * limits::ERRORS_SHOWN {
            format!(
                "the first is at {}; merge the two, or rename one",
                place(self.sources, first)
            )
        } else {
            "merge the two, or rename one".into()
        };
        self.errors.add(
            span,
            format!("the {kind} {} is declared twice", cite(name)),
            hint,
        );
    }

    fn check_unique<'n>(&mut self, kind: &str, names: impl Iterator<Item = (&'n str, Span)>) {
        let mut seen = HashMap::default();
        for (name, span) in names {
            let first = *seen.entry(name).or_insert(span);
            if first != span {
                self.repeated(kind, name, span, first);
            }
        }
    }

    fn ambiguous(&mut self, kind: &str, alias: &str, span: Span) {
        let message = format!("{} names more than one {kind}", cite(alias));
        self.errors.add(
            span,
            message,
            format!("take it out of this `aka`, or merge the {kind}s"),
        );
    }

    fn link_users(&mut self, policy: &mut Policy, users: Vec<(Box<str>, Span, UserSeed)>) {
        let mut spans = Vec::with_capacity(users.len());
        policy.users.reserve(users.len());
        for (name, span, seed) in users {
            match policy.users.entry(name) {
                indexmap::map::Entry::Occupied(first) => {
                    self.repeated("user", first.key(), span, spans[first.index()])
                }
                indexmap::map::Entry::Vacant(place) => {
                    place.insert(seed);
                    spans.push(span);
                }
            }
        }
        for (index, (name, seed)) in policy.users.iter().enumerate() {
            for alias in seed.aka.iter().filter(|alias| *alias != name) {
                let owner = *policy.user_aliases.entry(alias.clone()).or_insert(index);
                if owner != index || policy.users.contains_key(alias) {
                    self.ambiguous("user", alias, spans[index]);
                }
            }
        }
    }

    fn link_group_aliases(&mut self, policy: &mut Policy) {
        for (&id, group) in &policy.groups {
            for alias in &group.aka {
                let named = self
                    .symbols
                    .vocabulary
                    .find_group(alias)
                    .filter(|other| policy.groups.contains_key(other));
                let owner = named
                    .unwrap_or_else(|| *policy.group_aliases.entry(alias.clone()).or_insert(id));
                if owner != id {
                    let span = self
                        .symbols
                        .declaration(Symbol::Group(id))
                        .unwrap_or_default();
                    self.ambiguous("group", alias, span);
                }
            }
        }
    }

    fn link_hierarchies(&mut self, policy: &mut Policy) {
        let mut groups = vec![None; self.symbols.vocabulary.groups().len()];
        for (id, group) in &policy.groups {
            *slot(&mut groups, id.index()) = Some(&group.juniors[..]);
        }
        policy.group_order = self.hierarchy("group", &groups, Symbol::Group);
        let roles: Vec<_> = policy
            .roles
            .iter()
            .map(|role| Some(&role.juniors[..]))
            .collect();
        policy.role_order = self.hierarchy("role", &roles, Symbol::Role);
    }

    fn hierarchy<T: Member + Default>(
        &mut self,
        kind: &str,
        juniors: &[Option<&[T]>],
        symbol: fn(T) -> Symbol,
    ) -> Hierarchy<T> {
        Hierarchy::new(juniors).unwrap_or_else(|faults| {
            for fault in faults {
                let name = |member: T| cite(self.symbols.name(symbol(member)));
                let (member, message, hint) = match fault {
                    Fault::Cycle(cycle) => {
                        let mut names: Vec<_> =
                            cycle.iter().take(30).map(|member| name(*member)).collect();
                        names.extend((cycle.len() > names.len()).then(|| "…".into()));
                        names.push(name(cycle[0]));
                        let hint =
                            format!("{}; take out one of these links", names.join(" inherits "));
                        (
                            cycle[0],
                            format!(
                                "the {kind} {} inherits itself through a cycle",
                                name(cycle[0])
                            ),
                            hint,
                        )
                    }
                    Fault::TooDeep(member) => {
                        let limit = number(limits::HIERARCHY_DEPTH);
                        (
                            member,
                            format!("{kind}s are nested deeper than the limit of {limit}"),
                            "flatten them".into(),
                        )
                    }
                    Fault::TooLarge(member) => {
                        let limit = number(limits::HIERARCHY_PAIRS);
                        let message = format!(
                            "more than the limit of {limit} pairs of {kind}s inherit one another"
                        );
                        (member, message, "flatten them".into())
                    }
                };
                self.errors.add(
                    self.symbols.declaration(symbol(member)).unwrap_or_default(),
                    message,
                    hint,
                );
            }
            Hierarchy::default()
        })
    }

    fn check_uses(&mut self, policy: &Policy, is_user: &dyn Fn(&str) -> bool) {
        self.symbols.report_undeclared(&mut self.errors);
        let mut unknown = self.symbols.named_users.iter().filter(|(name, _)| {
            !(policy.users.contains_key(&**name)
                || policy.user_by_alias(name).is_some()
                || is_user(name))
        });
        for (name, span) in unknown.by_ref().take(limits::ERRORS_SHOWN) {
            let hint = did_you_mean(name, policy.users.keys().map(|name| &**name))
                .unwrap_or_else(|| "declare it in a statement that starts with `user`".into());
            self.errors.add(
                *span,
                format!("the user {} is not declared", cite(name)),
                hint,
            );
        }
        self.errors.add_unseen(unknown.count());
    }
}
