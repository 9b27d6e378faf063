//! What becomes of one record: an event, or the reason why there is none.

use crate::import::json_records::SplitError;
use crate::state::Event;
use crate::text::{NOT_TEXT, cite};
use crate::wire::json::{UnreadableEvent, describe};

/// What becomes of one record.
pub type Reading = Result<Event, NoEvent>;

/// Why a record gives no event.
#[derive(Debug)]
pub enum NoEvent {
    /// It is sound and changes nothing that we follow. The reason completes "skipped 3: ...".
    Skipped(&'static str),
    /// It gets a receipt that says what is wrong, and is not sent.
    Invalid(UnreadableEvent),
}

impl NoEvent {
    pub(super) const FAILED: Self = Self::Skipped("failed operation");
    pub(super) const UNRELATED: Self = Self::Skipped("unrelated record");
    pub(super) const NOT_FOLLOWED: Self =
        Self::Skipped("no change to a membership or a followed attribute");
    pub(super) const NOT_A_USER: Self = Self::Skipped("about neither a user nor a group");

    /// For a record that is too broken to have an id.
    pub(super) fn invalid(error: impl std::error::Error) -> Self {
        Self::Invalid(UnreadableEvent {
            id: String::new(),
            reason: error.to_string(),
        })
    }

    /// For a record that does not name `what`, such as "the user".
    pub(super) fn lacks(what: &'static str) -> Self {
        RecordError::Lacks { what }.into()
    }

    /// For a record that is not of this `kind`, which always has the `field`.
    pub(super) fn other_format(kind: &'static str, field: &'static str) -> Self {
        RecordError::OtherFormat { kind, field }.into()
    }
}

impl From<RecordError> for NoEvent {
    fn from(error: RecordError) -> Self {
        Self::invalid(error)
    }
}

impl From<SplitError> for NoEvent {
    fn from(error: SplitError) -> Self {
        Self::invalid(error)
    }
}

/// What is wrong with a record of another system.
#[derive(Debug, thiserror::Error)]
pub enum RecordError {
    #[error("a record is a JSON object, which starts with `{{`; check --format")]
    NoObject,
    #[error("{}", describe(.0))]
    BadJson(serde_json::Error),
    #[error("this is not {kind}, since it has no `{field}`; check --format")]
    OtherFormat {
        kind: &'static str,
        field: &'static str,
    },
    #[error("the record does not name {what}; export it again with all of its fields")]
    Lacks { what: &'static str },
    #[error("`{field}` is {}, neither a success nor a failure; export it again", cite(.result))]
    UnknownResult { field: &'static str, result: String },
    #[error("`operationType` is {}, not CREATE, UPDATE, DELETE or ACTION; export it \
        again", cite(.0))]
    UnknownKeycloakOperation(String),
    #[error("`OperationType` is neither %%14674 nor %%14675; export the raw event")]
    UnknownWindowsOperation,
    #[error(
        "the record has no `changetype`; for an export, use `reachd import ldif` and `reachd sync`"
    )]
    NoChangeType,
    #[error("`changetype` is {}, not add, delete, modify or modrdn", cite(.0))]
    UnknownChangeType(String),
    #[error("the value on line {line} {NOT_TEXT}")]
    BinaryValue { line: u64 },
    #[error(
        "line {line} should start a block, as `add:`, `delete:` or `replace:` with an attribute, \
         or belong to one"
    )]
    OutsideBlock { line: u64 },
    #[error("a modrdn needs a `newrdn:` line")]
    NoNewRdn,
}
