//! Administrative events, in names.

use smallvec::SmallVec;

use crate::limits;
use crate::text::{normalize, shorten};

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
});

/// One change to the direct state. An empty name is an absent one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Change {
    pub op: Op,
    pub user: String,
    pub group: String,
    pub attribute: String,
    pub value: String,
    /// Other names of the user, which later events may use.
    pub aka: Vec<String>,
    /// For `replace`: all the values, or members, that there should be.
    pub values: Vec<String>,
    /// Whether `user` and members may name groups, and values match whatever their case.
    pub directory: bool,
}

/// Changes that happened, or are asked for, as one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Event {
    pub changes: SmallVec<[Change; 1]>,
    pub id: String,
    pub source: String,
    pub actor: String,
    pub role: String,
    /// As the source wrote it. The log orders by `seq` alone.
    pub time: String,
    pub request: bool,
    /// In the log: its key before primary names were put in place of aliases, if it has one and they were.
    pub sent_as: Option<[u8; 12]>,
}

/// Ordered so that an event with several changes takes the greatest of their outcomes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Outcome {
    Redundant,
    Recorded,
    Authorized,
    Unmodelled,
    Unauthorized,
    Denied,
    Duplicate,
    Invalid,
}

crate::string_enum::string_enum!(Outcome {
    Redundant = "redundant",
    Recorded = "recorded",
    Authorized = "authorized",
    Unmodelled = "unmodelled",
    Unauthorized = "unauthorized",
    Denied = "denied",
    Duplicate = "duplicate",
    Invalid = "invalid",
});

impl Change {
    pub fn on_user(op: Op, user: impl Into<String>) -> Self {
        let none = String::new;
        Self {
            op,
            user: user.into(),
            group: none(),
            attribute: none(),
            value: none(),
            aka: Vec::new(),
            values: Vec::new(),
            directory: false,
        }
    }

    /// Reports what events cannot express. The text leaves room to grow in its normal form.
    pub fn stale(what: impl AsRef<str>) -> Self {
        Self {
            value: shorten(what.as_ref(), limits::NAME_BYTES / 4).into(),
            ..Self::on_user(Op::Stale, "")
        }
    }

    /// The change that makes a fact present or absent. Without an attribute it is a membership.
    pub fn of_names(user: &str, group: &str, attribute: &str, value: &str, present: bool) -> Self {
        let op = match (attribute.is_empty(), present) {
            (false, true) => Op::Add,
            (false, false) => Op::Delete,
            (true, true) => Op::Assign,
            (true, false) => Op::Remove,
        };
        Self {
            group: group.into(),
            attribute: attribute.into(),
            value: value.into(),
            ..Self::on_user(op, user)
        }
    }

    /// Whether it means the same in every state.
    pub fn is_plain(&self) -> bool {
        !self.directory && self.op != Op::Replace
    }

    fn prepare(&mut self) -> Result<(), String> {
        let Self {
            op,
            user,
            group,
            attribute,
            value,
            aka,
            values,
            ..
        } = self;
        let named = [
            ("user", &mut *user),
            ("group", group),
            ("attribute", attribute),
            ("value", value),
        ];
        for (field, name) in named
            .into_iter()
            .chain(aka.iter_mut().map(|name| ("aka", name)))
        {
            prepare_name(field, name)?;
        }
        values
            .iter_mut()
            .try_for_each(|name| prepare_name("values", name))?;
        if values.iter().chain(&*aka).any(String::is_empty)
            || *op != Op::Replace && !values.is_empty()
        {
            return Err("`values` goes with `replace` only, and neither it nor `aka` may hold an empty name".into());
        }
        let given = [&*user, group, attribute, value].map(|name| !name.is_empty());
        let (fits, shape) = match op {
            Op::Add | Op::Delete => (
                matches!(given, [true, false, true, true] | [false, true, true, true]),
                "`attribute`, `value`, and either `user` or `group`",
            ),
            Op::Assign | Op::Remove => (
                given == [true, true, false, false],
                "`user` and `group`, and no value",
            ),
            Op::Create | Op::Drop => (given == [true, false, false, false], "`user` alone"),
            Op::Replace => (
                matches!(given, [true, false, true, false] | [false, true, _, false]),
                "`values`, with `attribute` and either `user` or `group`, or with `group` alone",
            ),
            Op::Stale => (
                matches!(given, [false, _, false, true]),
                "a description in `value`, and no `user`",
            ),
        };
        if fits {
            Ok(())
        } else {
            Err(format!("`{op}` needs {shape}"))
        }
    }
}

fn check_length(field: &str, text: &str) -> Result<(), String> {
    if text.len() > limits::NAME_BYTES {
        return Err(format!(
            "`{field}` is longer than the limit of {} bytes",
            limits::NAME_BYTES
        ));
    }
    Ok(())
}

fn prepare_name(field: &str, name: &mut String) -> Result<(), String> {
    check_length(field, name)?;
    normalize(name);
    check_length(field, name)
}

impl Event {
    /// Brings names to their normal form, or says why the event is invalid.
    pub fn prepare(&mut self) -> Result<(), String> {
        match self.changes.len() {
            0 => return Err("the event has no change".into()),
            2.. if self.request => {
                return Err("a request asks for one change; send each by itself".into());
            }
            _ if self.request && matches!(self.changes[0].op, Op::Replace | Op::Stale) => {
                return Err("`replace` and `stale` are reports, and cannot be requests".into());
            }
            _ => {}
        }
        for (field, text) in [
            ("id", &self.id),
            ("source", &self.source),
            ("time", &self.time),
        ] {
            check_length(field, text)?;
        }
        prepare_name("actor", &mut self.actor)?;
        prepare_name("role", &mut self.role)?;
        self.changes.iter_mut().try_for_each(Change::prepare)
    }
}

impl From<Change> for Event {
    fn from(change: Change) -> Self {
        Self {
            changes: [change].into(),
            ..Self::default()
        }
    }
}
