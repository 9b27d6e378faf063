//! Why a sink cannot be set up, and why a message must be sent again.

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

use rustls::pki_types::pem;

use super::config::{Format, HEARTBEAT, MAX_FACILITY, MIN_MESSAGE_BYTES, SinkType};
use super::secret::SecretError;
use crate::monitor::Kind;
use crate::text::cite;

/// What is wrong with a sink's configuration, or with a file or variable that it names.
#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error("a {sink_type} sink needs `{key}`")]
    MissingKey {
        sink_type: SinkType,
        key: &'static str,
    },
    #[error("`{key}` has no effect on this {sink_type} sink; take it out")]
    NeedlessKey {
        sink_type: SinkType,
        key: &'static str,
    },
    #[error("{} is not a kind; those are {}, {HEARTBEAT}", cite(.0), comma_list(Kind::ALL))]
    UnknownKind(String),
    #[error(
        "a {sink_type} sink has no format `{format}`; choose {}",
        comma_list(.sink_type.formats())
    )]
    UnsupportedFormat { sink_type: SinkType, format: Format },
    #[error("`facility` runs from 0 to {MAX_FACILITY}")]
    FacilityOutOfRange,
    #[error("`max_bytes` must be at least {MIN_MESSAGE_BYTES}")]
    MaxBytesTooLow,
    #[error("`username` needs a `secret`, its password")]
    UsernameWithoutSecret,
    #[error("write `address` as HOST:PORT")]
    InvalidAddress,
    #[error("`url` must start with http:// or https://, and name a host")]
    InvalidUrl,
    #[error("`url` must not hold a password; give `username` and `secret`")]
    PasswordInUrl,
    #[error("a webhook's secret is `whsec_` and then 24 to 64 random bytes in base64")]
    InvalidSigningKey,
    #[error("cannot read `ca`, {}: {cause}", .path.display())]
    UnreadableAuthorities { path: PathBuf, cause: pem::Error },
    #[error("cannot read `ca`, {}: it holds no certificate in PEM", .path.display())]
    NoAuthorities { path: PathBuf },
    #[error(transparent)]
    Secret(#[from] SecretError),
    #[error(transparent)]
    Tls(#[from] rustls::Error),
}

fn comma_list(items: &[impl Display]) -> String {
    let words: Vec<_> = items.iter().map(ToString::to_string).collect();
    words.join(", ")
}

/// Why the notices that have no disposition yet must be tried again.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{reason}")]
pub struct SendError {
    /// It may quote the receiver, and holds no secret.
    pub reason: String,
    /// The pause that the receiver asked for.
    pub retry_after: Option<Duration>,
}

impl SendError {
    /// A failure that asks for no particular pause.
    pub fn new(reason: impl Into<String>) -> Self {
        Self {
            reason: reason.into(),
            retry_after: None,
        }
    }
}

/// Secrets are read for each request, so what was sound at the start can fail later.
impl From<SetupError> for SendError {
    fn from(error: SetupError) -> Self {
        Self::new(error.to_string())
    }
}
