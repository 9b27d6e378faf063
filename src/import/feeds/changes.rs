//! The changes that feeds are made of.

use super::NoEvent;
use crate::state::{Change, Holder, UserRef};

/// Whom a change is about.
#[derive(Clone)]
pub struct Subject(Holder);

impl Subject {
    /// A user, by all the names that a record has, the most readable first.
    pub fn user(names: impl IntoIterator<Item = Option<String>>) -> Result<Self, NoEvent> {
        let mut names = names.into_iter().flatten().filter(|name| !name.is_empty());
        let first = names.next().ok_or_else(|| NoEvent::lacks("the user"))?;
        let mut user = UserRef::named(first);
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

    /// The user exists, under all of their names.
    pub fn created(&self) -> Change {
        Change::Create(self.as_user())
    }

    /// The user exists, and has these names too.
    pub fn also_named(&self, names: Vec<String>) -> Change {
        let mut user = self.as_user();
        user.aka.extend(names);
        Change::Create(user)
    }

    pub fn dropped(&self) -> Change {
        Change::Drop(self.as_user())
    }

    /// The user joins the group, or leaves it.
    pub fn member(&self, joins: bool, group: String) -> Change {
        Change::Membership {
            user: self.as_user(),
            group,
            present: joins,
        }
    }

    /// The subject gains the value, or loses it.
    pub fn value(&self, gains: bool, attribute: &str, value: String) -> Change {
        Change::Value {
            holder: self.0.clone(),
            attribute: attribute.into(),
            value,
            present: gains,
        }
    }

    /// These are now all of the subject's values of the attribute.
    pub fn replace(&self, attribute: &str, values: Vec<String>) -> Change {
        Change::ReplaceValues {
            holder: self.0.clone(),
            attribute: attribute.into(),
            values,
        }
    }
}

/// Its members leave, but the policy still has its nesting and its rules.
pub fn group_deleted(group: String) -> Vec<Change> {
    let report = Change::stale(format!("group {group} was deleted"));
    let members = Vec::new();
    vec![Change::ReplaceMembers { group, members }, report]
}

/// The changes of a record that says only that the policy no longer matches the directory.
pub fn only_stale(reason: impl AsRef<str>) -> Vec<Change> {
    vec![Change::stale(reason)]
}

/// Whether one of the changes is about the attribute.
pub fn touches(changes: &[Change], attribute: &str) -> bool {
    changes
        .iter()
        .any(|change| change.attribute() == Some(attribute))
}
