//! Reads the sections of ARBAC files. Each is a title, a body and a `;`.

use std::collections::BTreeSet;
use std::slice;

use super::error::{ArbacError, SyntaxFault};
use super::problem::{ArbacProblem, CanAssign, CanRevoke, RoleGoal, RoleTest};
use super::words::{Word, entries, words};
use crate::ids::IndexMap;
use crate::limits;
use crate::policy::Source;
use crate::text::suggestion;

#[derive(Clone, Copy)]
enum SectionKind {
    Roles,
    Users,
    NewUsers,
    UserAssignment,
    CanAssign,
    CanRevoke,
    Hierarchy,
    Admin,
    Goal,
}

impl SectionKind {
    fn titled(title: &Word<'_>) -> Result<Self, ArbacError> {
        Ok(match title.text.to_ascii_lowercase().as_str() {
            "roles" => Self::Roles,
            "users" => Self::Users,
            "newusers" => Self::NewUsers,
            "ua" => Self::UserAssignment,
            "ca" => Self::CanAssign,
            "cr" => Self::CanRevoke,
            "hierarchy" => Self::Hierarchy,
            "admin" => Self::Admin,
            "spec" | "goal" => Self::Goal,
            _ => return Err(title.error(SyntaxFault::UnknownSection(title.text.into()))),
        })
    }

    /// Declarations are read first, since sections come in any order.
    fn reading_order(self) -> u8 {
        match self {
            Self::Roles => 0,
            Self::Users => 1,
            Self::NewUsers => 2,
            _ => 3,
        }
    }
}

struct ArbacSection<'w, 'a> {
    kind: SectionKind,
    title: &'w Word<'a>,
    body: &'w [Word<'a>],
}

impl<'a> ArbacSection<'_, 'a> {
    /// The body of a section that only lists names.
    fn names(&self) -> Result<Vec<&'a str>, ArbacError> {
        let texts = self.body.iter().map(|word| word.text);
        let names: Vec<&str> = texts.filter(|text| *text != ",").collect();
        if names.contains(&"<") {
            return Err(self.title.error(SyntaxFault::UnclosedSection));
        }
        Ok(names)
    }
}

fn sections<'w, 'a>(files: &'w [Vec<Word<'a>>]) -> Result<Vec<ArbacSection<'w, 'a>>, ArbacError> {
    let mut sections = Vec::new();
    for file in files {
        for section in file.split(|word| word.text == ";") {
            if let Some((title, body)) = section.split_first() {
                let kind = SectionKind::titled(title)?;
                sections.push(ArbacSection { kind, title, body });
            }
        }
    }
    sections.sort_by_key(|section| section.kind.reading_order());
    Ok(sections)
}

/// The one name in a field that is not empty. It must be among the `declared` ones.
fn declared_name<'a, T>(
    field: &[Word<'a>],
    kind: &'static str,
    declared: &IndexMap<&'a str, T>,
) -> Result<&'a str, ArbacError> {
    let [word] = field else {
        return Err(field[0].error(SyntaxFault::SeveralNames { kind }));
    };
    if !declared.contains_key(word.text) {
        return Err(word.error(SyntaxFault::Undeclared {
            kind,
            name: word.text.into(),
            suggestion: suggestion(word.text, declared.keys().copied()),
        }));
    }
    Ok(word.text)
}

impl<'a> ArbacProblem<'a> {
    /// Reads the files as one problem, and stops at the first fault.
    pub fn read(sources: &'a [Source]) -> Result<Self, ArbacError> {
        let files: Vec<Vec<Word<'a>>> = sources.iter().map(words).collect();
        for word in files.iter().flatten() {
            if word.text.len() > limits::NAME_BYTES {
                return Err(word.error(SyntaxFault::LongName));
            }
        }
        let mut problem = Self::default();
        for section in sections(&files)? {
            problem.read_section(&section)?;
        }
        if problem.roles.is_empty() {
            return Err(ArbacError::NoRoles);
        }
        Ok(problem)
    }

    fn read_section(&mut self, section: &ArbacSection<'_, 'a>) -> Result<(), ArbacError> {
        match section.kind {
            SectionKind::Roles => {
                for role in section.names()? {
                    self.roles.insert(role, Vec::new());
                }
            }
            SectionKind::Users => {
                for user in section.names()? {
                    self.users.insert(user, BTreeSet::new());
                }
            }
            // The rules say which roles are administrative, so this list is only checked.
            SectionKind::Admin => {
                section.names()?;
            }
            SectionKind::NewUsers => self.read_new_users(section.body)?,
            SectionKind::UserAssignment => self.read_user_assignment(section.body)?,
            SectionKind::CanAssign => self.read_can_assign(section.body)?,
            SectionKind::CanRevoke => self.read_can_revoke(section.body)?,
            SectionKind::Hierarchy => self.read_hierarchy(section.body)?,
            SectionKind::Goal => self.read_goal(section)?,
        }
        Ok(())
    }

    fn read_new_users(&mut self, body: &[Word<'a>]) -> Result<(), ArbacError> {
        for [user, roles] in entries(body)? {
            let tests = self.precondition(roles)?;
            let held = tests
                .iter()
                .filter(|test| test.is_held)
                .map(|test| test.role);
            self.users.entry(user[0].text).or_default().extend(held);
        }
        Ok(())
    }

    fn read_user_assignment(&mut self, body: &[Word<'a>]) -> Result<(), ArbacError> {
        for [user, role] in entries(body)? {
            let user = self.user(user)?;
            let role = self.role(role)?;
            self.users[user].insert(role);
        }
        Ok(())
    }

    fn read_can_assign(&mut self, body: &[Word<'a>]) -> Result<(), ArbacError> {
        for [admin, precondition, role] in entries(body)? {
            self.can_assign.insert(CanAssign {
                admin: self.role(admin)?,
                precondition: self.precondition(precondition)?,
                role: self.role(role)?,
            });
        }
        Ok(())
    }

    fn read_can_revoke(&mut self, body: &[Word<'a>]) -> Result<(), ArbacError> {
        for [admin, role] in entries(body)? {
            self.can_revoke.insert(CanRevoke {
                admin: self.role(admin)?,
                role: self.role(role)?,
            });
        }
        Ok(())
    }

    fn read_hierarchy(&mut self, body: &[Word<'a>]) -> Result<(), ArbacError> {
        for [senior, junior] in entries(body)? {
            let senior = self.role(senior)?;
            let junior = self.role(junior)?;
            self.roles[junior].push(senior);
        }
        Ok(())
    }

    fn read_goal(&mut self, section: &ArbacSection<'_, 'a>) -> Result<(), ArbacError> {
        let Some((role, before)) = section.body.split_last() else {
            return Ok(());
        };
        let user = match before {
            [] => None,
            [_] => Some(self.user(before)?),
            _ => return Err(section.title.error(SyntaxFault::BadGoal)),
        };
        let role = self.role(slice::from_ref(role))?;
        self.goals.push(RoleGoal { user, role });
        Ok(())
    }

    fn role(&self, field: &[Word<'a>]) -> Result<&'a str, ArbacError> {
        declared_name(field, "role", &self.roles)
    }

    fn user(&self, field: &[Word<'a>]) -> Result<&'a str, ArbacError> {
        declared_name(field, "user", &self.users)
    }

    /// Reads `a & -b`, or `TRUE` for no test at all.
    fn precondition(&self, field: &[Word<'a>]) -> Result<Vec<RoleTest<'a>>, ArbacError> {
        let mut tests = Vec::new();
        for part in field.split(|word| word.text == "&") {
            match part {
                [] => return Err(field[0].error(SyntaxFault::LoneAnd)),
                [word] if self.means_true(word.text) => {}
                [minus, role] if minus.text == "-" => {
                    let role = self.role(slice::from_ref(role))?;
                    tests.push(RoleTest {
                        role,
                        is_held: false,
                    });
                }
                role => {
                    let role = self.role(role)?;
                    tests.push(RoleTest {
                        role,
                        is_held: true,
                    });
                }
            }
        }
        Ok(tests)
    }

    fn means_true(&self, word: &str) -> bool {
        word.eq_ignore_ascii_case("true") && !self.roles.contains_key(word)
    }
}
