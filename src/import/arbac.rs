//! ARBAC97 role reachability, in the format of the VAC and Mohawk tools: our problem with one attribute and no groups.
//!
//! In ARBAC an administrative role acts only while some user holds it. Here a role acts if some user holds it or can
//! come to, and is `trusted` otherwise. That never gives a false `safe`.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::sync::Arc;

use super::Imported;
use crate::ids::{IndexMap, IndexSet};
use crate::monitor::{BatchOptions, BatchSolver};
use crate::policy::print::{self, name};
use crate::policy::{Invariant, Source};
use crate::reach::Budget;
use crate::state::{Verdict, World};
use crate::text::{cite, count, printable, suggestion};

const SECTIONS: [&str; 10] = [
    "roles",
    "users",
    "ua",
    "ca",
    "cr",
    "admin",
    "spec",
    "goal",
    "newusers",
    "hierarchy",
];
const CAVEAT: &str = "A role acts if some user holds it or can come to; the others are `trusted`. That never hides a \
    path, but it can show one that ARBAC lacks, where a role's only holder would have to give it up.";

#[derive(Clone, Copy)]
struct Word<'a> {
    text: &'a str,
    source: &'a Source,
    offset: usize,
}

impl Word<'_> {
    fn fault<T>(&self, message: impl std::fmt::Display) -> Result<T, String> {
        Err(format!(
            "{}, line {}: {message}",
            printable(&self.source.name),
            self.source.locate(self.offset).0
        ))
    }
}

fn words(source: &Source) -> impl Iterator<Item = Word<'_>> {
    let is_sign = |c: char| matches!(c, '<' | '>' | ',' | '&' | ';');
    let mut at = 0;
    std::iter::from_fn(move || {
        let rest = source.text[at..].trim_start();
        let first = rest.chars().next()?;
        let length = if is_sign(first) || first == '-' {
            1
        } else {
            rest.find(|c| is_sign(c) || char::is_whitespace(c))
                .unwrap_or(rest.len())
        };
        at = source.text.len() - rest.len() + length;
        Some(Word {
            text: &rest[..length],
            source,
            offset: at - length,
        })
    })
}

/// Roles that must be held, or not.
type Guard<'a> = Vec<(bool, &'a str)>;

#[derive(Default)]
struct Problem<'a> {
    /// Each with the roles directly above it.
    roles: IndexMap<&'a str, Vec<&'a str>>,
    users: IndexMap<&'a str, BTreeSet<&'a str>>,
    assign: IndexSet<(&'a str, Guard<'a>, &'a str)>,
    revoke: IndexSet<(&'a str, &'a str)>,
    /// Each role, for one user or any.
    goals: Vec<(Option<&'a str>, &'a str)>,
}

/// The fields of each `<a, b, c>` of a section.
fn tuples<'w, 'a, const N: usize>(
    body: &'w [Word<'a>],
) -> Result<Vec<[&'w [Word<'a>]; N]>, String> {
    let tuple = |words: &'w [Word<'a>]| match words {
        [open, inner @ .., close] if (open.text, close.text) == ("<", ">") => {
            let fields: Vec<_> = inner.split(|word| word.text == ",").collect();
            let fields = <[_; N]>::try_from(fields)
                .ok()
                .filter(|fields| fields.iter().all(|field| !field.is_empty()));
            fields.map_or_else(
                || open.fault(format!("this entry needs {N} fields between `<` and `>`")),
                Ok,
            )
        }
        _ => words[0].fault(format!(
            "expected an entry in `<` and `>`, found {}; is a `;` missing?",
            cite(words[0].text)
        )),
    };
    body.split_inclusive(|word| word.text == ">")
        .map(tuple)
        .collect()
}

fn one<'a>(
    field: &[Word<'a>],
    kind: &str,
    known: impl Iterator<Item = &'a str>,
    is_known: bool,
) -> Result<&'a str, String> {
    match field {
        [word] if is_known => Ok(word.text),
        [word] => word.fault(format!(
            "the {kind} {} is not declared{}",
            cite(word.text),
            suggestion(word.text, known)
        )),
        _ => field[0].fault(format!("expected one {kind} here")),
    }
}

impl<'a> Problem<'a> {
    fn read(sources: &'a [Source]) -> Result<Self, String> {
        let all: Vec<Vec<Word<'_>>> = sources
            .iter()
            .map(|source| words(source).collect())
            .collect();
        if let Some(long) = all
            .iter()
            .flatten()
            .find(|word| word.text.len() > crate::limits::NAME_BYTES)
        {
            return long.fault(format!(
                "this name is longer than the limit of {} bytes",
                crate::limits::NAME_BYTES
            ));
        }
        let mut sections = Vec::new();
        for (title, body) in all
            .iter()
            .flat_map(|words| words.split(|word| word.text == ";"))
            .filter_map(<[_]>::split_first)
        {
            let Some(place) = SECTIONS
                .iter()
                .position(|known| known.eq_ignore_ascii_case(title.text))
            else {
                return title.fault(format!(
                    "{} is no section of an ARBAC file, such as Roles, Users, UA, CA, CR or SPEC",
                    cite(title.text)
                ));
            };
            sections.push((SECTIONS[place], title, body));
        }
        // Declarations first, since sections come in any order.
        sections.sort_by_key(|(section, ..)| {
            ["roles", "users", "newusers"]
                .iter()
                .position(|x| x == section)
                .unwrap_or(3)
        });
        let mut problem = Self::default();
        sections
            .into_iter()
            .try_for_each(|(section, title, body)| problem.add(section, title, body))?;
        if problem.roles.is_empty() {
            return Err("the input has no `Roles` section, so it is no ARBAC problem".into());
        }
        Ok(problem)
    }

    fn role(&self, field: &[Word<'a>]) -> Result<&'a str, String> {
        one(
            field,
            "role",
            self.roles.keys().copied(),
            self.roles.contains_key(field[0].text),
        )
    }

    fn user(&self, field: &[Word<'a>]) -> Result<&'a str, String> {
        one(
            field,
            "user",
            self.users.keys().copied(),
            self.users.contains_key(field[0].text),
        )
    }

    fn guard(&self, field: &[Word<'a>]) -> Result<Guard<'a>, String> {
        let test = |part: &[Word<'a>]| match part {
            [] => field[0].fault("`&` needs a role on each side"),
            [minus, role] if minus.text == "-" => Ok((false, self.role(&[*role])?)),
            role => Ok((true, self.role(role)?)),
        };
        let is_true = |part: &&[Word<'_>]| matches!(part, [word] if word.text.eq_ignore_ascii_case("true") && !self.roles.contains_key(word.text));
        field
            .split(|word| word.text == "&")
            .filter(|part| !is_true(part))
            .map(test)
            .collect()
    }

    fn add(&mut self, section: &str, title: &Word<'a>, body: &[Word<'a>]) -> Result<(), String> {
        let names = || {
            body.iter()
                .map(|word| word.text)
                .filter(|text| *text != ",")
        };
        match (section, body) {
            ("roles" | "users" | "admin", _) if names().any(|text| text == "<") => {
                return title.fault("this section lacks its `;`");
            }
            ("roles", _) => self.roles.extend(names().map(|role| (role, Vec::new()))),
            ("users", _) => self
                .users
                .extend(names().map(|user| (user, BTreeSet::new()))),
            ("newusers", _) => {
                for [user, roles] in tuples(body)? {
                    let held = self
                        .guard(roles)?
                        .into_iter()
                        .filter(|(held, _)| *held)
                        .map(|(_, role)| role);
                    self.users.entry(user[0].text).or_default().extend(held);
                }
            }
            ("ua", _) => {
                for [user, role] in tuples(body)? {
                    let (user, role) = (self.user(user)?, self.role(role)?);
                    self.users[user].insert(role);
                }
            }
            ("ca", _) => {
                for [admin, guard, role] in tuples(body)? {
                    self.assign
                        .insert((self.role(admin)?, self.guard(guard)?, self.role(role)?));
                }
            }
            ("cr", _) => {
                for [admin, role] in tuples(body)? {
                    self.revoke.insert((self.role(admin)?, self.role(role)?));
                }
            }
            ("hierarchy", _) => {
                for [senior, junior] in tuples(body)? {
                    let (senior, junior) = (self.role(senior)?, self.role(junior)?);
                    self.roles[junior].push(senior);
                }
            }
            ("admin", _) | (_, []) => {}
            (_, [role]) => self.goals.push((None, self.role(&[*role])?)),
            (_, [user, role]) => self
                .goals
                .push((Some(self.user(&[*user])?), self.role(&[*role])?)),
            _ => return title.fault("a goal is `ROLE` or `USER ROLE`"),
        }
        Ok(())
    }

    /// The condition that a user is a member of the role, through it or a senior one.
    fn member(&self, role: &'a str) -> String {
        let mut seniors = IndexSet::from_iter([role]);
        let mut tests = Vec::new();
        while let Some(&next) = seniors.get_index(tests.len()) {
            seniors.extend(&self.roles[next]);
            tests.push(format!("roles has {}", name(next)));
        }
        if tests.len() == 1 {
            tests.concat()
        } else {
            format!("({})", tests.join(" or "))
        }
    }

    fn administrators(&self) -> IndexSet<&'a str> {
        self.assign
            .iter()
            .map(|(admin, ..)| *admin)
            .chain(self.revoke.iter().map(|(admin, _)| *admin))
            .collect()
    }

    fn print(&self, acting: &IndexSet<&str>) -> String {
        let mut out = print::attribute("roles", self.roles.keys().copied()) + "\n\n";
        for admin in self.administrators() {
            let _ = writeln!(
                out,
                "role {}{}",
                name(admin),
                if acting.contains(admin) {
                    ""
                } else {
                    " trusted"
                }
            );
        }
        out.push('\n');
        for (user, roles) in &self.users {
            let _ = writeln!(
                out,
                "user {}{}",
                name(user),
                print::with(roles.iter().map(|role| ("roles", *role)))
            );
        }
        out.push('\n');
        for (admin, guard, role) in &self.assign {
            let tests = guard.iter().map(|(held, role)| {
                format!("{}{}", if *held { "" } else { "not " }, self.member(role))
            });
            let when = if guard.is_empty() {
                String::new()
            } else {
                format!(" if {}", tests.collect::<Vec<_>>().join(" and "))
            };
            let _ = writeln!(
                out,
                "rule {} can add roles {} to user{when}",
                name(admin),
                name(role)
            );
        }
        for (admin, role) in &self.revoke {
            let _ = writeln!(
                out,
                "rule {} can delete roles {} from user",
                name(admin),
                name(role)
            );
        }
        for (index, (user, role)) in self.goals.iter().enumerate() {
            let number = if index == 0 {
                String::new()
            } else {
                format!("-{}", index + 1)
            };
            let _ = writeln!(
                out,
                "\ninvariant goal{number}: never {}{}",
                self.member(role),
                print::clause("for", user)
            );
        }
        out
    }

    /// The least set of administrative roles that has every one which its members can hand out.
    fn acting(&self, budgets: &(dyn Fn() -> Budget + Sync)) -> Result<IndexSet<&'a str>, String> {
        let held: BTreeSet<&str> = self.users.values().flatten().copied().collect();
        let (mut acting, mut idle): (IndexSet<_>, IndexSet<_>) = self
            .administrators()
            .into_iter()
            .partition(|x| held.contains(x));
        while !idle.is_empty() {
            let world = World::of([Source::new("the imported policy", self.print(&acting))].into())
                .map_err(|error| error.to_string())?;
            let can_be_held = |role: &&str| {
                // What cannot be decided is taken as possible.
                world
                    .read_question(&format!("invariant obtained: never {}", self.member(role)))
                    .ok()
                    .is_none_or(|question: Invariant| {
                        let mut solver = BatchSolver::new(
                            &world,
                            Arc::new(question),
                            BatchOptions::default(),
                            budgets,
                        );
                        world
                            .live_users()
                            .any(|user| solver.verdict(&world.view(user)) != Verdict::Safe)
                    })
            };
            let gained: Vec<_> = idle.iter().copied().filter(can_be_held).collect();
            if gained.is_empty() {
                break;
            }
            acting.extend(gained);
            idle.retain(|role| !acting.contains(role));
        }
        Ok(acting)
    }
}

/// The policy, and a summary for people.
pub fn import(
    sources: &[Source],
    budgets: &(dyn Fn() -> Budget + Sync),
) -> Result<Imported, String> {
    // Names are compared as a policy compares them.
    let sources: Vec<_> = sources
        .iter()
        .map(|source| Source::new(&source.name, crate::text::nfc(&source.text)))
        .collect();
    let problem = Problem::read(&sources)?;
    let acting = problem.acting(budgets)?;
    let summary = format!(
        "Read {}, {} and {}. Administrative roles that can act: {} of {}.\n{CAVEAT}",
        count(problem.users.len(), "user"),
        count(problem.roles.len(), "role"),
        count(problem.assign.len() + problem.revoke.len(), "rule"),
        acting.len(),
        problem.administrators().len(),
    );
    Ok(Imported {
        policy: format!(
            "# Imported from ARBAC.\n# {}\n\n{}",
            CAVEAT.replace(". ", ".\n# "),
            problem.print(&acting)
        ),
        summary,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn imported(text: &str) -> Result<String, String> {
        import(&[Source::new("test.arbac", text)], &Budget::ample).map(|imported| imported.policy)
    }

    #[test]
    fn names_are_compared_and_bounded_as_in_a_policy() {
        let policy =
            imported("Roles e\u{301} \u{e9}; Users e\u{301} \u{e9}; Goal \u{e9};").unwrap();
        assert_eq!(World::from_text(&policy).users.len(), 1);
        let long = "x".repeat(crate::limits::NAME_BYTES + 1);
        assert!(
            imported(&format!("Roles {long}; Users u;"))
                .unwrap_err()
                .contains("line 1: this name is longer")
        );
    }
}
