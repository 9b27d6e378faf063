//! Why a call fails: a gRPC code, a stable reason, and a message for people.

use std::collections::HashMap;

use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::config::Permission;
use crate::state::{Refusal, World};
use crate::store::StoreError;
use crate::text::{cite, shorten};

/// The message travels in a header, which clients cap at about 8 KiB, once as text and once in the details.
const MESSAGE_BYTES: usize = 1500;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    BadRequest(String),
    #[error("{0}")]
    BadInvariant(String),
    #[error("{0}\nThe last good policy stays in force.")]
    BadPolicy(String),
    #[error("{0}")]
    Exists(String),
    #[error(
        "{0}, which is more often an export that was cut off; if it is right, sync again with --force"
    )]
    Suspect(String),
    #[error("{0}")]
    InFiles(String),
    #[error("there is no {kind} {}{hint}", cite(.name))]
    NotFound {
        kind: &'static str,
        name: String,
        hint: String,
    },
    #[error("{0}")]
    OutOfRange(String),
    #[error("more than the limit of {limit} {what} at once; try again later")]
    TooMany { what: &'static str, limit: usize },
    #[error(
        "the call has no valid token or client certificate; give one with --token-file or REACHD_TOKEN"
    )]
    Unauthenticated,
    #[error("{caller} lacks the permission `{needed}`")]
    Forbidden { caller: String, needed: Permission },
    #[error("there is no such call")]
    NoSuchCall,
    #[error("the daemon is not serving: {0}")]
    Failed(String),
    #[error("the daemon is stopping")]
    Stopping,
}

impl Error {
    pub fn not_found<'a>(
        kind: &'static str,
        name: &str,
        known: impl Iterator<Item = &'a str>,
    ) -> Self {
        Self::NotFound {
            kind,
            name: name.into(),
            hint: crate::text::suggestion(name, known),
        }
    }

    pub fn no_invariant(world: &World, name: &str) -> Self {
        Self::not_found(
            "invariant",
            name,
            world.invariants().map(|invariant| &*invariant.name),
        )
    }

    pub fn code_and_reason(&self) -> (Code, &'static str) {
        match self {
            Self::BadRequest(_) => (Code::InvalidArgument, "INVALID_REQUEST"),
            Self::BadInvariant(_) => (Code::InvalidArgument, "INVALID_INVARIANT"),
            Self::BadPolicy(_) => (Code::FailedPrecondition, "INVALID_POLICY"),
            Self::Suspect(_) => (Code::FailedPrecondition, "SUSPECT_SNAPSHOT"),
            Self::Exists(_) => (Code::AlreadyExists, "INVARIANT_EXISTS"),
            Self::InFiles(_) => (Code::FailedPrecondition, "INVARIANT_IN_FILES"),
            Self::NotFound { kind: "user", .. } => (Code::NotFound, "UNKNOWN_USER"),
            Self::NotFound { kind: "group", .. } => (Code::NotFound, "UNKNOWN_GROUP"),
            Self::NotFound { kind: "waiver", .. } => (Code::NotFound, "UNKNOWN_WAIVER"),
            Self::NotFound { .. } => (Code::NotFound, "UNKNOWN_INVARIANT"),
            Self::OutOfRange(_) => (Code::OutOfRange, "OUT_OF_RANGE"),
            Self::TooMany { .. } => (Code::ResourceExhausted, "LIMIT_EXCEEDED"),
            Self::Unauthenticated => (Code::Unauthenticated, "UNAUTHENTICATED"),
            Self::Forbidden { .. } => (Code::PermissionDenied, "PERMISSION_DENIED"),
            Self::NoSuchCall => (Code::Unimplemented, "UNKNOWN_CALL"),
            Self::Failed(_) => (Code::Unavailable, "NOT_SERVING"),
            Self::Stopping => (Code::Unavailable, "STOPPING"),
        }
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        Self::Failed(error.to_string())
    }
}

impl From<crate::wire::Malformed> for Error {
    fn from(error: crate::wire::Malformed) -> Self {
        Self::BadRequest(error.to_string())
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Invalid(_) => Self::BadInvariant(refusal.to_string()),
            Refusal::Clash(_) | Refusal::Orphaned { .. } => Self::BadPolicy(refusal.to_string()),
            Refusal::InFiles(_) => Self::InFiles(refusal.to_string()),
            Refusal::NotRegistered(name) => {
                Self::not_found("registered invariant", &name, std::iter::empty())
            }
        }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let (code, reason) = error.code_and_reason();
        let mut metadata = HashMap::new();
        if let Error::TooMany { limit, .. } = &error {
            metadata.insert("limit".into(), limit.to_string());
        }
        let mut message = error.to_string();
        if message.len() > MESSAGE_BYTES {
            let first = shorten(&message, MESSAGE_BYTES);
            let whole_errors = first
                .rsplit_once("\n\n")
                .map_or(&*first, |(whole, _)| whole);
            message = format!(
                "{whole_errors}\n\nThere is more; `reachd check` on the files shows all of it."
            );
        }
        Self::with_error_details(
            code,
            message,
            ErrorDetails::with_error_info(reason, "reachd", metadata),
        )
    }
}
