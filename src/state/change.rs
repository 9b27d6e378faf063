//! One change to the direct state, in names.
//!
//! Outside the core a change is a record of optional fields. `fields.rs` checks its shape once, and from there on the
//! type says what it is.

use super::{Fact, Flip};
use crate::limits;
use crate::policy::Vocabulary;
use crate::text::shorten;

/// The word for a change in events and in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Add,
    Delete,
    Assign,
    Remove,
    Create,
    Drop,
    Replace,
    Stale,
    Impersonate,
}

crate::string_enum::string_enum!(Op {
    Add = "add",
    Delete = "delete",
    Assign = "assign",
    Remove = "remove",
    Create = "create",
    Drop = "drop",
    Replace = "replace",
    Stale = "stale",
    Impersonate = "impersonate",
});

/// A user, as a change names them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct UserRef {
    pub name: String,
    /// Other names of the same user, which later events may use.
    pub aka: Vec<String>,
}

impl UserRef {
    pub fn named(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            aka: Vec::new(),
        }
    }

    /// `name`, then the others.
    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        std::iter::once(&self.name)
            .chain(&self.aka)
            .map(String::as_str)
    }
}

/// Whose values a change is about.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Holder {
    User(UserRef),
    Group(String),
}

/// What an event, a sync or a step of a plan does.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Change {
    /// `add`, or `delete`.
    Value {
        holder: Holder,
        attribute: String,
        value: String,
        present: bool,
    },
    /// `assign`, or `remove`.
    Membership {
        user: UserRef,
        group: String,
        present: bool,
    },
    Create(UserRef),
    Drop(UserRef),
    /// Someone takes over the user's account, as by resetting its password. It changes no fact.
    Impersonate(UserRef),
    /// Makes these all the holder's values of the attribute.
    ReplaceValues {
        holder: Holder,
        attribute: String,
        values: Vec<String>,
    },
    /// Makes these all the group's direct members.
    ReplaceMembers {
        group: String,
        members: Vec<String>,
    },
    /// Reports something that events cannot express, so that the policy no longer matches the directory.
    Stale {
        group: Option<String>,
        reason: String,
    },
    /// A change in an LDAP directory's terms: a user's name may be a group's, and values match whatever their case.
    /// The log never holds one, only what it came to.
    InDirectory(Box<Change>),
}

impl Change {
    /// Reports what events cannot express. The text leaves room to grow in its normal form.
    pub fn stale(reason: impl AsRef<str>) -> Self {
        Self::stale_in(None, reason.as_ref())
    }

    pub(super) fn stale_in(group: Option<&str>, reason: &str) -> Self {
        Self::Stale {
            group: group.map(String::from),
            reason: shorten(reason, limits::NAME_BYTES / 4).into(),
        }
    }

    /// The change that brings about a flip. A flip of a group's value does not use `user`.
    pub fn of(vocabulary: &Vocabulary, user: &str, flip: Flip) -> Self {
        let group_name = |group| vocabulary.group_name(group).to_owned();
        let (holder, value) = match flip.fact {
            Fact::Member(group) => {
                return Self::Membership {
                    user: UserRef::named(user),
                    group: group_name(group),
                    present: flip.to,
                };
            }
            Fact::Value(value) => (Holder::User(UserRef::named(user)), value),
            Fact::GroupValue(group, value) => (Holder::Group(group_name(group)), value),
        };
        let (attribute, value) = vocabulary.pair(value);
        Self::Value {
            holder,
            attribute: attribute.into(),
            value: value.into(),
            present: flip.to,
        }
    }

    pub fn in_directory(self) -> Self {
        match self {
            Self::InDirectory(_) => self,
            _ => Self::InDirectory(Box::new(self)),
        }
    }

    /// The change itself, whether or not it is in a directory's terms.
    pub fn inner(&self) -> &Self {
        match self {
            Self::InDirectory(inner) => inner.inner(),
            _ => self,
        }
    }

    pub fn inner_mut(&mut self) -> &mut Self {
        match self {
            Self::InDirectory(inner) => inner.inner_mut(),
            _ => self,
        }
    }

    /// Whether it means the same in every state.
    pub fn is_plain(&self) -> bool {
        !matches!(
            self,
            Self::InDirectory(_) | Self::ReplaceValues { .. } | Self::ReplaceMembers { .. }
        )
    }

    /// Whether it adds a value or a membership.
    pub fn grants(&self) -> bool {
        matches!(
            self.inner(),
            Self::Value { present: true, .. } | Self::Membership { present: true, .. }
        )
    }

    pub fn op(&self) -> Op {
        match self {
            Self::Value { present: true, .. } => Op::Add,
            Self::Value { present: false, .. } => Op::Delete,
            Self::Membership { present: true, .. } => Op::Assign,
            Self::Membership { present: false, .. } => Op::Remove,
            Self::Create(_) => Op::Create,
            Self::Drop(_) => Op::Drop,
            Self::Impersonate(_) => Op::Impersonate,
            Self::ReplaceValues { .. } | Self::ReplaceMembers { .. } => Op::Replace,
            Self::Stale { .. } => Op::Stale,
            Self::InDirectory(inner) => inner.op(),
        }
    }

    /// The one user whom it is about, if there is one.
    pub fn user(&self) -> Option<&UserRef> {
        match self {
            Self::Value { holder, .. } | Self::ReplaceValues { holder, .. } => match holder {
                Holder::User(user) => Some(user),
                Holder::Group(_) => None,
            },
            Self::Membership { user, .. }
            | Self::Create(user)
            | Self::Drop(user)
            | Self::Impersonate(user) => Some(user),
            Self::ReplaceMembers { .. } | Self::Stale { .. } => None,
            Self::InDirectory(inner) => inner.user(),
        }
    }

    pub fn user_mut(&mut self) -> Option<&mut UserRef> {
        match self {
            Self::Value { holder, .. } | Self::ReplaceValues { holder, .. } => match holder {
                Holder::User(user) => Some(user),
                Holder::Group(_) => None,
            },
            Self::Membership { user, .. }
            | Self::Create(user)
            | Self::Drop(user)
            | Self::Impersonate(user) => Some(user),
            Self::ReplaceMembers { .. } | Self::Stale { .. } => None,
            Self::InDirectory(inner) => inner.user_mut(),
        }
    }

    pub fn user_name(&self) -> Option<&str> {
        self.user().map(|user| user.name.as_str())
    }

    /// The same change for another user. One that is about no user stays as it is.
    pub fn for_user(&self, name: &str) -> Self {
        let mut change = self.clone();
        if let Some(user) = change.user_mut() {
            name.clone_into(&mut user.name);
        }
        change
    }

    /// The group whose values or members it is about, if there is one.
    pub fn group(&self) -> Option<&str> {
        match self {
            Self::Value { holder, .. } | Self::ReplaceValues { holder, .. } => match holder {
                Holder::Group(group) => Some(group),
                Holder::User(_) => None,
            },
            Self::Membership { group, .. } | Self::ReplaceMembers { group, .. } => Some(group),
            Self::Stale { group, .. } => group.as_deref(),
            Self::Create(_) | Self::Drop(_) | Self::Impersonate(_) => None,
            Self::InDirectory(inner) => inner.group(),
        }
    }

    pub fn group_mut(&mut self) -> Option<&mut String> {
        match self {
            Self::Value { holder, .. } | Self::ReplaceValues { holder, .. } => match holder {
                Holder::Group(group) => Some(group),
                Holder::User(_) => None,
            },
            Self::Membership { group, .. } | Self::ReplaceMembers { group, .. } => Some(group),
            Self::Stale { group, .. } => group.as_mut(),
            Self::Create(_) | Self::Drop(_) | Self::Impersonate(_) => None,
            Self::InDirectory(inner) => inner.group_mut(),
        }
    }

    pub fn attribute(&self) -> Option<&str> {
        match self.inner() {
            Self::Value { attribute, .. } | Self::ReplaceValues { attribute, .. } => {
                Some(attribute)
            }
            _ => None,
        }
    }

    /// Hands each text of the change to `visit`, with the name of its field, until that fails.
    pub fn try_each_text<E>(
        &mut self,
        mut visit: impl FnMut(&'static str, &mut String) -> Result<(), E>,
    ) -> Result<(), E> {
        if let Some(user) = self.user_mut() {
            visit("user", &mut user.name)?;
        }
        if let Some(group) = self.group_mut() {
            visit("group", group)?;
        }
        match self.inner_mut() {
            Self::Value {
                attribute, value, ..
            } => {
                visit("attribute", attribute)?;
                visit("value", value)?;
            }
            Self::ReplaceValues { attribute, .. } => visit("attribute", attribute)?,
            Self::Stale { reason, .. } => visit("value", reason)?,
            _ => {}
        }
        if let Some(user) = self.user_mut() {
            for alias in &mut user.aka {
                visit("aka", alias)?;
            }
        }
        if let Self::ReplaceValues { values: names, .. }
        | Self::ReplaceMembers { members: names, .. } = self.inner_mut()
        {
            for name in names {
                visit("values", name)?;
            }
        }
        Ok(())
    }
}
