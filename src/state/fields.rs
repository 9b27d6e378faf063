//! A change as a flat record, which is how JSON, Protocol Buffers and the key of a duplicate spell it.

use super::{Change, Holder, InvalidEvent, Op, UserRef};
use crate::limits;

/// The fields of a change. An empty name is an absent one.
#[derive(Clone, Copy, Debug)]
pub struct ChangeFields<Name, Names> {
    pub op: Op,
    pub user: Name,
    pub group: Name,
    pub attribute: Name,
    pub value: Name,
    pub aka: Names,
    pub values: Names,
    pub directory: bool,
}

pub type OwnedFields = ChangeFields<String, Vec<String>>;
pub type BorrowedFields<'a> = ChangeFields<&'a str, &'a [String]>;

fn given(name: String) -> Option<String> {
    (!name.is_empty()).then_some(name)
}

/// The one place where the shape of a change is checked.
impl TryFrom<OwnedFields> for Change {
    type Error = InvalidEvent;

    fn try_from(fields: OwnedFields) -> Result<Self, InvalidEvent> {
        let ChangeFields {
            op,
            user,
            group,
            attribute,
            value,
            aka,
            values,
            directory,
        } = fields;
        let has_empty_name = values.iter().chain(&aka).any(String::is_empty);
        if has_empty_name || (op != Op::Replace && !values.is_empty()) {
            return Err(InvalidEvent::BadList);
        }
        let user = given(user).map(|name| UserRef { name, aka });
        let present = matches!(op, Op::Add | Op::Assign);
        let holder = |user, group| match (user, group) {
            (Some(user), None) => Ok(Holder::User(user)),
            (None, Some(group)) => Ok(Holder::Group(group)),
            _ => Err(InvalidEvent::Shape(op)),
        };
        let change = match (op, user, given(group), given(attribute), given(value)) {
            (Op::Add | Op::Delete, user, group, Some(attribute), Some(value)) => Self::Value {
                holder: holder(user, group)?,
                attribute,
                value,
                present,
            },
            (Op::Assign | Op::Remove, Some(user), Some(group), None, None) => Self::Membership {
                user,
                group,
                present,
            },
            (Op::Create, Some(user), None, None, None) => Self::Create(user),
            (Op::Drop, Some(user), None, None, None) => Self::Drop(user),
            (Op::Impersonate, Some(user), None, None, None) => Self::Impersonate(user),
            (Op::Replace, user, group, Some(attribute), None) => Self::ReplaceValues {
                holder: holder(user, group)?,
                attribute,
                values,
            },
            (Op::Replace, None, Some(group), None, None) => Self::ReplaceMembers {
                group,
                members: values,
            },
            (Op::Stale, None, group, None, Some(reason)) => Self::Stale { group, reason },
            _ => return Err(InvalidEvent::Shape(op)),
        };
        Ok(if directory {
            change.in_directory()
        } else {
            change
        })
    }
}

impl OwnedFields {
    fn set_user(&mut self, user: UserRef) {
        self.user = user.name;
        self.aka = user.aka;
    }

    fn set_holder(&mut self, holder: Holder) {
        match holder {
            Holder::User(user) => self.set_user(user),
            Holder::Group(group) => self.group = group,
        }
    }
}

impl From<Change> for OwnedFields {
    fn from(change: Change) -> Self {
        let mut fields = Self {
            op: change.op(),
            user: String::new(),
            group: String::new(),
            attribute: String::new(),
            value: String::new(),
            aka: Vec::new(),
            values: Vec::new(),
            directory: false,
        };
        match change {
            Change::Value {
                holder,
                attribute,
                value,
                ..
            } => {
                fields.set_holder(holder);
                fields.attribute = attribute;
                fields.value = value;
            }
            Change::Membership { user, group, .. } => {
                fields.set_user(user);
                fields.group = group;
            }
            Change::Create(user) | Change::Drop(user) | Change::Impersonate(user) => {
                fields.set_user(user)
            }
            Change::ReplaceValues {
                holder,
                attribute,
                values,
            } => {
                fields.set_holder(holder);
                fields.attribute = attribute;
                fields.values = values;
            }
            Change::ReplaceMembers { group, members } => {
                fields.group = group;
                fields.values = members;
            }
            Change::Stale { group, reason } => {
                fields.group = group.unwrap_or_default();
                fields.value = reason;
            }
            Change::InDirectory(inner) => {
                fields = Self::from(*inner);
                fields.directory = true;
            }
        }
        fields
    }
}

/// What a change counts for apart from its names, so that any one change to any one user is within the limit.
const BYTES_PER_CHANGE: usize = 2 * limits::NAME_BYTES / limits::EVENT_GROWTH;
/// The same for each name in a list: about what JSON needs to set it apart.
const BYTES_PER_ITEM: usize = 3;

fn list_bytes(names: &[String]) -> usize {
    names.iter().map(|name| name.len() + BYTES_PER_ITEM).sum()
}

impl Change {
    /// A copy with at most this many names in `aka`, and in `values`.
    pub fn with_first_names(&self, count: usize) -> Self {
        let fields = self.fields();
        if fields.aka.len().max(fields.values.len()) <= count {
            return self.clone();
        }
        let first = |names: &[String]| names.iter().take(count).cloned().collect();
        let shortened = OwnedFields {
            op: fields.op,
            user: fields.user.into(),
            group: fields.group.into(),
            attribute: fields.attribute.into(),
            value: fields.value.into(),
            aka: first(fields.aka),
            values: first(fields.values),
            directory: fields.directory,
        };
        shortened.try_into().unwrap_or_else(|_| self.clone())
    }

    /// Its size as it was sent.
    pub(super) fn bytes(&self) -> usize {
        let fields = self.fields();
        let names = fields.user.len() + fields.group.len() + fields.attribute.len();
        let lists = list_bytes(fields.aka) + list_bytes(fields.values);
        BYTES_PER_CHANGE + names + fields.value.len() + lists
    }

    /// Its size once the holder and the attribute are repeated for each value.
    pub(super) fn bytes_spelled_out(&self) -> usize {
        let fields = self.fields();
        let names = fields.user.len() + fields.group.len() + fields.attribute.len();
        let repeats = fields.values.len().saturating_sub(1);
        self.bytes().saturating_add(names.saturating_mul(repeats))
    }

    /// The flat record, without copying a name.
    pub fn fields(&self) -> BorrowedFields<'_> {
        let value = match self.inner() {
            Self::Value { value, .. } => value,
            Self::Stale { reason, .. } => reason,
            _ => "",
        };
        let values: &[String] = match self.inner() {
            Self::ReplaceValues { values, .. } => values,
            Self::ReplaceMembers { members, .. } => members,
            _ => &[],
        };
        ChangeFields {
            op: self.op(),
            user: self.user_name().unwrap_or_default(),
            group: self.group().unwrap_or_default(),
            attribute: self.attribute().unwrap_or_default(),
            value,
            aka: self.user().map_or(&[], |user| &user.aka),
            values,
            directory: matches!(self, Self::InDirectory(_)),
        }
    }
}
