//! The configuration file. `config/reachd.toml` explains every key.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::limits;
use crate::sinks::SinkConfig;
use crate::text::{Encoding, printable, read_file};

pub const DEFAULT_LISTEN: &str = "127.0.0.1:7447";
const FILE_BYTES: usize = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permission {
    Read,
    Ingest,
    Administer,
}

crate::string_enum::string_enum!(Permission { Read = "read", Ingest = "ingest", Administer = "administer" });

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    #[serde(deserialize_with = "one_or_many")]
    pub policy: Vec<PathBuf>,
    pub data: PathBuf,
    pub listen: String,
    pub probe_listen: Option<String>,
    pub heartbeat_seconds: u32,
    pub log: Log,
    pub solver: Solver,
    pub tls: Option<Tls>,
    pub access: Access,
    pub sources: BTreeMap<String, Source>,
    pub sinks: BTreeMap<String, SinkConfig>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Source {
    pub silence_seconds: std::num::NonZeroU32,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub format: LogFormat,
    pub level: LogLevel,
}

#[derive(Clone, Copy, Debug, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Solver {
    pub budget_ms: u32,
    pub memory_mib: usize,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub client_ca: Option<PathBuf>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Access {
    pub tokens: Option<PathBuf>,
    /// By a name in the client's certificate.
    pub clients: BTreeMap<String, Vec<Permission>>,
    pub allow_insecure: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            policy: Vec::new(),
            data: "reachd-data".into(),
            listen: DEFAULT_LISTEN.into(),
            probe_listen: None,
            heartbeat_seconds: 60,
            sources: BTreeMap::new(),
            sinks: BTreeMap::new(),
            log: Log::default(),
            solver: Solver::default(),
            tls: None,
            access: Access::default(),
        }
    }
}

impl Default for Log {
    fn default() -> Self {
        Self {
            format: LogFormat::Text,
            level: LogLevel::Info,
        }
    }
}

impl Default for Solver {
    fn default() -> Self {
        Self {
            budget_ms: 250,
            memory_mib: limits::SOLVER_MEMORY_MIB,
        }
    }
}

fn one_or_many<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<PathBuf>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "a path, or a list of paths")]
    enum Paths {
        One(PathBuf),
        Many(Vec<PathBuf>),
    }
    Ok(match Paths::deserialize(deserializer)? {
        Paths::One(path) => vec![path],
        Paths::Many(paths) => paths,
    })
}

/// The error names the line and does not quote it, since someone may have put a secret there.
pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T, String> {
    let text = read_file(path, Encoding::default(), FILE_BYTES)
        .map_err(|error| crate::files::Unreadable::at(path)(error).to_string())?;
    toml::from_str(&text).map_err(|error| {
        let before = error
            .span()
            .and_then(|span| text.get(..span.start))
            .unwrap_or_default();
        let message = format!(
            "{}:{}: {}",
            path.display(),
            1 + before.matches('\n').count(),
            without_value(error.message())
        );
        printable(&message).into_owned()
    })
}

/// serde quotes a string that has the wrong type.
fn without_value(message: &str) -> String {
    match (
        message.split_once("string \""),
        message.rsplit_once("\", expected"),
    ) {
        (Some((before, _)), Some((_, after))) => format!("{before}string, expected{after}"),
        _ => message.trim_end().into(),
    }
}

impl Config {
    /// Paths in the file count from the file's own folder.
    pub fn read(path: &Path) -> Result<Self, String> {
        let mut config: Self = read_toml(path)?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let tls = config.tls.iter_mut().flat_map(|tls| {
            [&mut tls.certificate, &mut tls.key]
                .into_iter()
                .chain(&mut tls.client_ca)
        });
        let sinks = config.sinks.values_mut().flat_map(SinkConfig::paths_mut);
        for path in config
            .policy
            .iter_mut()
            .chain([&mut config.data])
            .chain(&mut config.access.tokens)
            .chain(tls)
            .chain(sinks)
        {
            *path = folder.join(&path);
        }
        Ok(config)
    }

    /// What no single key shows to be wrong.
    pub fn validate(&self) -> Result<(), String> {
        let client_ca = self.tls.as_ref().and_then(|tls| tls.client_ca.as_ref());
        let fault = if self.policy.is_empty() {
            "no policy is given; name one with --policy FILE, or with `policy` in the configuration file"
        } else if self.solver.budget_ms == 0 || self.solver.memory_mib == 0 {
            "`solver.budget_ms` and `solver.memory_mib` must be above zero"
        } else if self.tls.as_ref().is_some_and(|tls| {
            tls.certificate.as_os_str().is_empty() || tls.key.as_os_str().is_empty()
        }) {
            "TLS needs both a certificate and a key: give --tls-certificate and --tls-key"
        } else if !self.access.clients.is_empty() && client_ca.is_none() {
            "`access.clients` needs `tls.client_ca`, the authority that signs the clients' certificates"
        } else if client_ca.is_some()
            && self.access.clients.is_empty()
            && self.access.tokens.is_none()
        {
            "with `tls.client_ca` alone nobody would have a permission; list the clients under `access.clients`"
        } else {
            return Ok(());
        };
        Err(fault.into())
    }
}
