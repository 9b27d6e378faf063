//! The changes that feeds are made of.

use crate::state::{Change, Op};

use super::NoEvent;
use super::fields::lacks;

/// Whom a change is about.
#[derive(Clone)]
pub struct Subject(Change);

impl Subject {
    /// By all the names that a record has, the most readable first.
    pub fn user(names: impl IntoIterator<Item = Option<String>>) -> Result<Self, NoEvent> {
        let mut names = names.into_iter().flatten().filter(|name| !name.is_empty());
        let mut change =
            Change::on_user(Op::Create, names.next().ok_or_else(|| lacks("the user"))?);
        for name in names {
            if name != change.user && !change.aka.contains(&name) {
                change.aka.push(name);
            }
        }
        Ok(Self(change))
    }

    pub fn group(group: String) -> Self {
        Self(Change {
            group,
            ..Change::on_user(Op::Create, "")
        })
    }

    pub fn itself(&self, op: Op) -> Change {
        Change {
            op,
            ..self.0.clone()
        }
    }

    pub fn member(&self, joins: bool, group: String) -> Change {
        Change {
            group,
            ..self.itself(if joins { Op::Assign } else { Op::Remove })
        }
    }

    pub fn value(&self, gains: bool, attribute: &str, value: String) -> Change {
        Change {
            attribute: attribute.into(),
            value,
            ..self.itself(if gains { Op::Add } else { Op::Delete })
        }
    }

    pub fn replace(&self, attribute: &str, values: Vec<String>) -> Change {
        Change {
            attribute: attribute.into(),
            values,
            ..self.itself(Op::Replace)
        }
    }
}

pub fn members(group: String, values: Vec<String>) -> Change {
    Change {
        group,
        values,
        ..Change::on_user(Op::Replace, "")
    }
}

/// Its members leave, but the policy still has its nesting and its rules.
pub fn group_deleted(group: String) -> Vec<Change> {
    let report = Change::stale(format!("group {group} was deleted"));
    vec![members(group, Vec::new()), report]
}
