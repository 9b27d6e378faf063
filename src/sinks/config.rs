//! One sink's part of the configuration file.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::error::SetupError;
use super::secret::Secret;
use crate::monitor::{Alert, Kind};
use crate::policy::Severity;
use crate::text::nfc;

/// The one word of `kinds` that is not a kind of alert.
pub const HEARTBEAT: &str = "heartbeat";
/// The last facility that RFC 5424 defines.
pub const MAX_FACILITY: u8 = 23;
/// The lowest `max_bytes` that a sink may have.
pub const MIN_MESSAGE_BYTES: usize = 2048;

/// The kind of receiver, which decides the transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SinkType {
    File,
    Stdout,
    Syslog,
    Webhook,
    Splunk,
    Elasticsearch,
    Alertmanager,
}

crate::string_enum::string_enum!(SinkType {
    File = "file",
    Stdout = "stdout",
    Syslog = "syslog",
    Webhook = "webhook",
    Splunk = "splunk",
    Elasticsearch = "elasticsearch",
    Alertmanager = "alertmanager",
});

/// How a notice is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Json,
    Ocsf,
    Cef,
    Ecs,
    Slack,
    Teams,
    Alertmanager,
}

crate::string_enum::string_enum!(Format {
    Json = "json",
    Ocsf = "ocsf",
    Cef = "cef",
    Ecs = "ecs",
    Slack = "slack",
    Teams = "teams",
    Alertmanager = "alertmanager",
});

/// Which alert a new sink gets first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Start {
    #[default]
    Now,
    Beginning,
}

/// A receiver's URL. That of a chat is itself a secret.
#[derive(Clone, Debug, Deserialize)]
#[serde(
    untagged,
    expecting = "a URL, or { file = \"PATH\" }, or { env = \"NAME\" }"
)]
pub enum Url {
    Plain(String),
    Hidden(Secret),
}

/// `[sinks.NAME]`. Each field is the key of the same name, which `config/reachd.toml` explains.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SinkConfig {
    pub r#type: SinkType,
    format: Option<Format>,
    pub path: Option<PathBuf>,
    pub address: Option<String>,
    pub tls: Option<bool>,
    pub facility: Option<u8>,
    pub url: Option<Url>,
    pub secret: Option<Secret>,
    pub username: Option<String>,
    pub index: Option<String>,
    ca: Option<PathBuf>,
    kinds: Option<Vec<String>>,
    min_severity: Option<Severity>,
    invariants: Option<Vec<String>>,
    #[serde(default)]
    start: Start,
    pub summarize_seconds: Option<u32>,
    max_bytes: Option<usize>,
}

/// The keys that a sink must have, and may have, beside those that all sinks take.
struct Keys {
    required: &'static [&'static str],
    optional: &'static [&'static str],
}

impl SinkType {
    /// The formats that it can send. The first is the default.
    pub fn formats(self) -> &'static [Format] {
        match self {
            Self::File | Self::Stdout | Self::Syslog => &[Format::Json, Format::Ocsf, Format::Cef],
            Self::Webhook => &[Format::Json, Format::Ocsf, Format::Slack, Format::Teams],
            Self::Splunk => &[Format::Json, Format::Ocsf],
            Self::Elasticsearch => &[Format::Ecs],
            Self::Alertmanager => &[Format::Alertmanager],
        }
    }
}

impl SinkConfig {
    /// The chosen format, or the default of the sink's type.
    pub fn format(&self) -> Format {
        self.format.unwrap_or(self.r#type.formats()[0])
    }

    /// The size of the longest message that the receiver takes.
    pub fn max_bytes(&self) -> usize {
        let default = match self.r#type {
            // rsyslog cuts a message at 8,096 bytes.
            SinkType::Syslog => 8000,
            SinkType::Webhook | SinkType::Alertmanager => 20_000,
            _ => 500_000,
        };
        self.max_bytes.unwrap_or(default)
    }

    /// Every path in it, so that the caller can resolve the relative ones.
    pub fn paths_mut(&mut self) -> Vec<&mut PathBuf> {
        let mut paths = Vec::new();
        if let Some(Url::Hidden(secret)) = &mut self.url {
            paths.extend(secret.path_mut());
        }
        if let Some(secret) = &mut self.secret {
            paths.extend(secret.path_mut());
        }
        paths.extend(&mut self.path);
        paths.extend(&mut self.ca);
        paths
    }

    /// The file of the authorities to trust in place of the system's.
    pub fn ca(&self) -> Option<&Path> {
        self.ca.as_deref()
    }

    /// Whether a new sink also gets the alerts that were raised before it was configured.
    pub fn starts_at_the_beginning(&self) -> bool {
        self.start == Start::Beginning
    }

    /// The names in the `invariants` filter, as they were written.
    pub fn invariants(&self) -> impl Iterator<Item = &String> {
        self.invariants.iter().flatten()
    }

    fn is_chat(&self) -> bool {
        matches!(self.format(), Format::Slack | Format::Teams)
    }

    /// Checks the keys and their values, without reading any file.
    pub fn validate(&self) -> Result<(), SetupError> {
        self.validate_keys()?;
        self.validate_values()
    }

    fn keys(&self) -> Keys {
        let keys = |required, optional| Keys { required, optional };
        match self.r#type {
            SinkType::File => keys(&["path"], &[]),
            SinkType::Stdout => keys(&[], &[]),
            SinkType::Syslog if self.tls == Some(true) => {
                keys(&["address"], &["tls", "facility", "ca"])
            }
            SinkType::Syslog => keys(&["address"], &["tls", "facility"]),
            SinkType::Webhook if self.is_chat() => keys(&["url"], &["secret", "ca"]),
            SinkType::Webhook => keys(&["url", "secret"], &["ca"]),
            SinkType::Splunk => keys(&["url", "secret"], &["index", "ca"]),
            SinkType::Elasticsearch => keys(&["url", "index"], &["secret", "username", "ca"]),
            SinkType::Alertmanager => keys(&["url"], &["secret", "username", "ca"]),
        }
    }

    /// Keys that belong to another type are refused, so that none is silently without effect.
    fn validate_keys(&self) -> Result<(), SetupError> {
        let sink_type = self.r#type;
        let Keys { required, optional } = self.keys();
        let given = [
            ("path", self.path.is_some()),
            ("address", self.address.is_some()),
            ("tls", self.tls.is_some()),
            ("facility", self.facility.is_some()),
            ("url", self.url.is_some()),
            ("secret", self.secret.is_some()),
            ("username", self.username.is_some()),
            ("index", self.index.is_some()),
            ("ca", self.ca.is_some()),
        ];
        for (key, is_given) in given {
            let is_required = required.contains(&key);
            if is_required && !is_given {
                return Err(SetupError::MissingKey { sink_type, key });
            }
            if is_given && !is_required && !optional.contains(&key) {
                return Err(SetupError::NeedlessKey { sink_type, key });
            }
        }
        Ok(())
    }

    fn validate_values(&self) -> Result<(), SetupError> {
        for kind in self.kinds.iter().flatten() {
            if kind != HEARTBEAT && kind.parse::<Kind>().is_err() {
                return Err(SetupError::UnknownKind(kind.clone()));
            }
        }
        let sink_type = self.r#type;
        let format = self.format();
        if !sink_type.formats().contains(&format) {
            return Err(SetupError::UnsupportedFormat { sink_type, format });
        }
        if self.facility.is_some_and(|number| number > MAX_FACILITY) {
            return Err(SetupError::FacilityOutOfRange);
        }
        if self.max_bytes() < MIN_MESSAGE_BYTES {
            return Err(SetupError::MaxBytesTooLow);
        }
        if self.username.is_some() && self.secret.is_none() {
            return Err(SetupError::UsernameWithoutSecret);
        }
        Ok(())
    }

    /// A heartbeat in a chat, or as a firing alert, would be a nuisance unless it was asked for.
    pub fn wants_heartbeats(&self) -> bool {
        match self.kinds {
            Some(_) => self.wants_kind(HEARTBEAT),
            None => !self.is_chat() && self.r#type != SinkType::Alertmanager,
        }
    }

    /// Whether the alert is to be sent to this sink.
    pub fn wants(&self, alert: &Alert) -> bool {
        let passes_as = |kind| self.passes(kind, alert.severity, alert.invariant());
        // A sink that hears of a finding must hear when a waiver closes it, or opens it again.
        passes_as(alert.kind()) || (alert.finding().is_some() && passes_as(Kind::Verdict))
    }

    /// Whether such an alert passes all three filters. One without an invariant passes that filter.
    pub fn passes(&self, kind: Kind, severity: Severity, invariant: Option<&str>) -> bool {
        self.wants_kind(kind.word())
            && self.min_severity.is_none_or(|least| severity >= least)
            && invariant.is_none_or(|name| self.wants_invariant(name))
    }

    fn wants_kind(&self, kind: &str) -> bool {
        match &self.kinds {
            Some(kinds) => kinds.iter().any(|wanted| wanted == kind),
            None => true,
        }
    }

    fn wants_invariant(&self, name: &str) -> bool {
        match &self.invariants {
            Some(names) => names.iter().any(|wanted| nfc(wanted) == name),
            None => true,
        }
    }
}
