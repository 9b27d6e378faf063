//! A change as a flat record, which is how JSON, Protocol Buffers and the key of a duplicate spell it.

use super::{Change, Holder, InvalidEvent, Op, UserRef};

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
            Change::Create(user) | Change::Drop(user) => fields.set_user(user),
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

impl Change {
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
