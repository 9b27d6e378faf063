//! A directory as every snapshot format reads it, and its way out as a policy.
//!
//! A reader adds users and groups, calls [`Directory::settle_names`], and only then writes rules, which cite names.

mod cycles;
mod names;
mod report;
mod rules;
mod write;

use std::collections::BTreeSet;

pub use report::Report;
pub use rules::{Guard, Verbs};

use crate::ids::{IndexMap, IndexSet};
use crate::limits;
use crate::text::{cite, nfc};

/// For what an attribute's name does not give away.
const SECRET_STARTS: [&str; 9] = [
    "-----BEGIN",
    "data:image/",
    "{SSHA",
    "{SHA",
    "{CRYPT}",
    "{PBKDF2",
    "{ARGON2}",
    "$argon2",
    "ssh-rsa ",
];

pub fn is_secret_value(value: &str) -> bool {
    SECRET_STARTS.iter().any(|start| value.starts_with(start))
}

/// An attribute and one of its values, by their places in the directory.
pub type Value = (usize, usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Holder {
    User(usize),
    Group(usize),
}

#[derive(Default)]
pub struct Entity {
    pub name: String,
    /// The name to take if another entity has the same one.
    pub fallback: String,
    pub aka: Vec<String>,
    /// Those that a user is in, or that a group inherits.
    pub groups: Vec<usize>,
    pub values: Vec<Value>,
}

#[derive(Default)]
pub struct Directory {
    pub users: Vec<Entity>,
    pub groups: Vec<Entity>,
    pub report: Report,
    attributes: IndexMap<String, IndexSet<String>>,
    /// Each with the clauses that follow its name.
    roles: IndexMap<String, String>,
    rules: IndexSet<String>,
}

impl Directory {
    pub fn add_user(&mut self, name: &str, fallback: &str, aka: Vec<String>) -> usize {
        self.users.push(Entity {
            name: name.into(),
            fallback: fallback.into(),
            aka,
            ..Entity::default()
        });
        self.users.len() - 1
    }

    pub fn add_group(&mut self, name: &str, fallback: &str, aka: Vec<String>) -> usize {
        self.groups.push(Entity {
            name: name.into(),
            fallback: fallback.into(),
            aka,
            ..Entity::default()
        });
        self.groups.len() - 1
    }

    pub fn entity(&mut self, holder: Holder) -> &mut Entity {
        match holder {
            Holder::User(user) => &mut self.users[user],
            Holder::Group(group) => &mut self.groups[group],
        }
    }

    pub fn join(&mut self, member: Holder, group: usize) {
        self.entity(member).groups.push(group);
    }

    /// `None` for what no name can spell.
    pub fn declare(&mut self, attribute: &str, value: &str) -> Option<Value> {
        let (attribute, value) = (nfc(attribute), nfc(value));
        if attribute.is_empty() || value.is_empty() {
            return None;
        }
        if is_secret_value(&value) {
            self.report.skip(
                "values that are keys, password hashes or pictures, in",
                cite(&attribute),
            );
            return None;
        }
        if attribute.len().max(value.len()) > limits::NAME_BYTES {
            self.report.warn(
                "values longer than a name may be were skipped, in",
                cite(&attribute),
            );
            return None;
        }
        let place = match self.attributes.get_index_of(&*attribute) {
            Some(place) => place,
            None => {
                self.attributes
                    .insert_full(attribute.into(), IndexSet::default())
                    .0
            }
        };
        let values = &mut self.attributes[place];
        Some((
            place,
            values
                .get_index_of(&*value)
                .unwrap_or_else(|| values.insert_full(value.into()).0),
        ))
    }

    pub fn give(&mut self, holder: Holder, attribute: &str, value: &str) -> Option<Value> {
        let value = self.declare(attribute, value)?;
        self.entity(holder).values.push(value);
        Some(value)
    }

    /// The names of the attribute and the value.
    pub fn pair(&self, (attribute, value): Value) -> (&str, &str) {
        self.attributes
            .get_index(attribute)
            .map_or(("", ""), |(name, values)| (name, &values[value]))
    }

    /// All values of the attributes that pass the test.
    pub fn values_of(&self, test: impl Fn(&str) -> bool) -> Vec<Value> {
        let chosen = self
            .attributes
            .iter()
            .enumerate()
            .filter(|(_, (name, _))| test(name));
        chosen
            .flat_map(|(place, (_, values))| (0..values.len()).map(move |value| (place, value)))
            .collect()
    }

    fn group_names(&self, groups: &[usize]) -> BTreeSet<&str> {
        groups
            .iter()
            .map(|group| &*self.groups[*group].name)
            .collect()
    }
}
