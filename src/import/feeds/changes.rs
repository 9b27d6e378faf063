//! The changes that feeds are made of.

use crate::state::{Change, Holder, UserRef};

use super::NoEvent;
use super::fields::lacks;

/// Whom a change is about.
#[derive(Clone)]
pub struct Subject(Holder);

impl Subject {
    /// By all the names that a record has, the most readable first.
    pub fn user(names: impl IntoIterator<Item = Option<String>>) -> Result<Self, NoEvent> {
        let mut names = names.into_iter().flatten().filter(|name| !name.is_empty());
        let mut user = UserRef::named(names.next().ok_or_else(|| lacks("the user"))?);
        for name in names {
            if name != user.name && !user.aka.contains(&name) {
                user.aka.push(name);
            }
        }
        Ok(Self(Holder::User(user)))
    }

    pub fn group(group: String) -> Self {
        Self(Holder::Group(group))
    }

    /// A group gives a user without a name, which makes the event invalid.
    pub fn as_user(&self) -> UserRef {
        match &self.0 {
            Holder::User(user) => user.clone(),
            Holder::Group(_) => UserRef::default(),
        }
    }

    pub fn created(&self) -> Change {
        Change::Create(self.as_user())
    }

    pub fn dropped(&self) -> Change {
        Change::Drop(self.as_user())
    }

    pub fn member(&self, joins: bool, group: String) -> Change {
        Change::Membership {
            user: self.as_user(),
            group,
            present: joins,
        }
    }

    pub fn value(&self, gains: bool, attribute: &str, value: String) -> Change {
        Change::Value {
            holder: self.0.clone(),
            attribute: attribute.into(),
            value,
            present: gains,
        }
    }

    pub fn replace(&self, attribute: &str, values: Vec<String>) -> Change {
        Change::ReplaceValues {
            holder: self.0.clone(),
            attribute: attribute.into(),
            values,
        }
    }
}

pub fn members(group: String, members: Vec<String>) -> Change {
    Change::ReplaceMembers { group, members }
}

/// Its members leave, but the policy still has its nesting and its rules.
pub fn group_deleted(group: String) -> Vec<Change> {
    let report = Change::stale(format!("group {group} was deleted"));
    vec![members(group, Vec::new()), report]
}
