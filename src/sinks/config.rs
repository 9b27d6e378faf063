//! One sink's part of the configuration file.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::monitor::{Alert, Kind};
use crate::policy::Severity;
use crate::text::{Encoding, cite, nfc, read_file};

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

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Start {
    #[default]
    Now,
    Beginning,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(
    rename_all = "lowercase",
    expecting = "{ file = \"PATH\" } or { env = \"NAME\" }"
)]
enum Place {
    File(PathBuf),
    Env(String),
}

/// Where a secret is kept. The error for anything else does not quote it.
#[derive(Clone, Debug, Deserialize)]
#[serde(
    untagged,
    expecting = "a secret is given as { file = \"PATH\" } or { env = \"NAME\" }, never as text"
)]
pub enum Secret {
    #[expect(private_interfaces, reason = "only serde builds it")]
    At(Place),
}

#[derive(Clone, Debug, Deserialize)]
#[serde(
    untagged,
    expecting = "a URL, or { file = \"PATH\" }, or { env = \"NAME\" }"
)]
pub enum Url {
    Plain(String),
    Hidden(Secret),
}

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

impl Secret {
    pub fn read(&self) -> Result<String, String> {
        // What stands for the place may be the secret itself, put there by mistake.
        let text = match self {
            Self::At(Place::File(path)) => {
                read_file(path, Encoding::default(), 1 << 20).map_err(|error| {
                    format!("the file that is named for a secret cannot be read: {error}")
                })?
            }
            Self::At(Place::Env(name)) => std::env::var(name).map_err(|_| {
                let is_a_name = name.len() < 60
                    && name
                        .bytes()
                        .all(|x| x.is_ascii_uppercase() || x.is_ascii_digit() || x == b'_');
                format!(
                    "the variable {} is not set",
                    if is_a_name {
                        name
                    } else {
                        "that is named for a secret"
                    }
                )
            })?,
        };
        match text.trim() {
            "" => Err("a secret is empty".into()),
            secret if secret.contains(char::is_control) => Err("a secret must be one line".into()),
            secret => Ok(secret.into()),
        }
    }
}

impl SinkConfig {
    fn formats(&self) -> &'static [Format] {
        match self.r#type {
            SinkType::File | SinkType::Stdout | SinkType::Syslog => {
                &[Format::Json, Format::Ocsf, Format::Cef]
            }
            SinkType::Webhook => &[Format::Json, Format::Ocsf, Format::Slack, Format::Teams],
            SinkType::Splunk => &[Format::Json, Format::Ocsf],
            SinkType::Elasticsearch => &[Format::Ecs],
            SinkType::Alertmanager => &[Format::Alertmanager],
        }
    }

    pub fn format(&self) -> Format {
        self.format.unwrap_or(self.formats()[0])
    }

    pub fn max_bytes(&self) -> usize {
        self.max_bytes.unwrap_or(match self.r#type {
            // rsyslog cuts a message at 8,096 bytes.
            SinkType::Syslog => 8000,
            SinkType::Webhook | SinkType::Alertmanager => 20_000,
            _ => 500_000,
        })
    }

    pub fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let hidden_url = self.url.iter_mut().filter_map(|url| {
            if let Url::Hidden(secret) = url {
                Some(secret)
            } else {
                None
            }
        });
        let secrets = hidden_url.chain(&mut self.secret);
        let files = secrets.filter_map(|secret| {
            if let Secret::At(Place::File(path)) = secret {
                Some(path)
            } else {
                None
            }
        });
        files.chain(&mut self.path).chain(&mut self.ca)
    }

    pub fn ca(&self) -> Option<&Path> {
        self.ca.as_deref()
    }

    pub fn starts_at_the_beginning(&self) -> bool {
        self.start == Start::Beginning
    }

    pub fn invariants(&self) -> impl Iterator<Item = &String> {
        self.invariants.iter().flatten()
    }

    fn is_chat(&self) -> bool {
        matches!(self.format(), Format::Slack | Format::Teams)
    }

    /// Keys that belong to another type are refused, so that none is silently without effect.
    pub fn validate(&self) -> Result<(), String> {
        let (needed, optional): (&[&str], &[&str]) = match self.r#type {
            SinkType::File => (&["path"], &[]),
            SinkType::Stdout => (&[], &[]),
            SinkType::Syslog if self.tls == Some(true) => {
                (&["address"], &["tls", "facility", "ca"])
            }
            SinkType::Syslog => (&["address"], &["tls", "facility"]),
            SinkType::Webhook if self.is_chat() => (&["url"], &["secret", "ca"]),
            SinkType::Webhook => (&["url", "secret"], &["ca"]),
            SinkType::Splunk => (&["url", "secret"], &["index", "ca"]),
            SinkType::Elasticsearch => (&["url", "index"], &["secret", "username", "ca"]),
            SinkType::Alertmanager => (&["url"], &["secret", "username", "ca"]),
        };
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
            match (is_given, needed.contains(&key)) {
                (false, true) => return Err(format!("a {} sink needs `{key}`", self.r#type)),
                (true, false) if !optional.contains(&key) => {
                    return Err(format!(
                        "`{key}` has no effect on this {} sink; take it out",
                        self.r#type
                    ));
                }
                _ => {}
            }
        }
        self.validate_values()
    }

    fn validate_values(&self) -> Result<(), String> {
        if let Some(unknown) = self
            .kinds
            .iter()
            .flatten()
            .find(|kind| *kind != "heartbeat" && kind.parse::<Kind>().is_err())
        {
            let known: Vec<_> = Kind::ALL.iter().map(|kind| kind.word()).collect();
            return Err(format!(
                "{} is not a kind; those are {}, heartbeat",
                cite(unknown),
                known.join(", ")
            ));
        }
        let fault = if !self.formats().contains(&self.format()) {
            let known: Vec<_> = self.formats().iter().map(|format| format.word()).collect();
            return Err(format!(
                "a {} sink has no format `{}`; choose {}",
                self.r#type,
                self.format(),
                known.join(", ")
            ));
        } else if self.facility.is_some_and(|facility| facility > 23) {
            "`facility` runs from 0 to 23"
        } else if self.max_bytes() < 2048 {
            "`max_bytes` must be at least 2048"
        } else if self.username.is_some() && self.secret.is_none() {
            "`username` needs a `secret`, its password"
        } else {
            return Ok(());
        };
        Err(fault.into())
    }

    fn wants_kind(&self, kind: &str) -> bool {
        self.kinds
            .as_ref()
            .is_none_or(|kinds| kinds.iter().any(|wanted| wanted == kind))
    }

    /// A heartbeat in a chat, or as a firing alert, would be a nuisance unless it was asked for.
    pub fn wants_heartbeats(&self) -> bool {
        self.wants_kind("heartbeat")
            && (self.kinds.is_some() || !self.is_chat() && self.r#type != SinkType::Alertmanager)
    }

    pub fn wants(&self, alert: &Alert) -> bool {
        let passes = |kind| self.passes(kind, alert.severity, alert.invariant());
        // A sink that hears of a finding must hear when a waiver closes it, or opens it again.
        passes(alert.kind()) || alert.finding().is_some() && passes(Kind::Verdict)
    }

    pub fn passes(&self, kind: Kind, severity: Severity, invariant: Option<&str>) -> bool {
        let is_listed =
            |(names, name): (&Vec<String>, &str)| names.iter().any(|wanted| nfc(wanted) == name);
        self.wants_kind(kind.word())
            && self.min_severity.is_none_or(|least| severity >= least)
            && self
                .invariants
                .as_ref()
                .zip(invariant)
                .is_none_or(is_listed)
    }
}
