//! The daemon's settings, as `serve` and `config check` take them.

use std::path::PathBuf;

use crate::config::{Config, LogFormat, LogLevel, TomlError};

/// Flags override variables, which override the configuration file.
#[derive(clap::Args)]
pub struct SettingsArgs {
    /// The configuration file
    #[arg(long, env = "REACHD_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// A policy file; may repeat. The variable REACHD_POLICY takes several, joined by `:`
    #[arg(long, value_name = "FILE")]
    policy: Vec<PathBuf>,
    /// The data folder [default: reachd-data]
    #[arg(long, env = "REACHD_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    /// Where to take calls; port 0 picks one [default: 127.0.0.1:7447]
    #[arg(long, env = "REACHD_LISTEN", value_name = "HOST:PORT")]
    listen: Option<String>,
    /// A second port, without TLS, that has only /livez and /readyz
    #[arg(long, env = "REACHD_PROBE_LISTEN", value_name = "HOST:PORT")]
    probe_listen: Option<String>,
    /// The form of log lines [default: text]
    #[arg(long, env = "REACHD_LOG_FORMAT", value_name = "FORMAT")]
    log_format: Option<LogFormat>,
    /// The least level that is logged [default: info]
    #[arg(long, env = "REACHD_LOG_LEVEL", value_name = "LEVEL")]
    log_level: Option<LogLevel>,
    /// How long a question may hold up analysis before it is `unknown` and goes to the background [default: 250]
    #[arg(long, env = "REACHD_BUDGET_MS", value_name = "MS")]
    budget_ms: Option<u32>,
    /// The memory for each question [default: 1024]
    #[arg(long, env = "REACHD_MEMORY_MIB", value_name = "MIB")]
    memory_mib: Option<usize>,
    /// The daemon's certificate chain, in PEM
    #[arg(
        long,
        env = "REACHD_TLS_CERTIFICATE",
        value_name = "FILE",
        help_heading = "Access"
    )]
    tls_certificate: Option<PathBuf>,
    /// The daemon's key, in PEM
    #[arg(
        long,
        env = "REACHD_TLS_KEY",
        value_name = "FILE",
        help_heading = "Access"
    )]
    tls_key: Option<PathBuf>,
    /// Demand a client certificate that this authority has signed
    #[arg(
        long,
        env = "REACHD_TLS_CLIENT_CA",
        value_name = "FILE",
        help_heading = "Access"
    )]
    tls_client_ca: Option<PathBuf>,
    /// Demand a token of this file, which `reachd token create` makes
    #[arg(
        long,
        env = "REACHD_TOKENS",
        value_name = "FILE",
        help_heading = "Access"
    )]
    tokens: Option<PathBuf>,
    /// Listen beyond loopback even without TLS or authentication
    #[arg(
        long,
        env = "REACHD_ALLOW_INSECURE",
        help_heading = "Access",
        value_name = "BOOL"
    )]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    #[arg(value_parser = clap::builder::BoolishValueParser::new(), hide_possible_values = true)]
    allow_insecure: Option<bool>,
}

impl SettingsArgs {
    /// Reads the configuration file, and lays the variables and flags over it.
    pub fn resolve(self) -> Result<Config, TomlError> {
        let mut config = match &self.config {
            Some(path) => Config::read(path)?,
            None => Config::default(),
        };
        if !self.policy.is_empty() {
            config.policy = self.policy;
        } else if let Some(paths) = std::env::var_os("REACHD_POLICY") {
            config.policy = std::env::split_paths(&paths).collect();
        }
        set_if_given(&mut config.data, self.data);
        set_if_given(&mut config.listen, self.listen);
        config.probe_listen = self.probe_listen.or(config.probe_listen);
        set_if_given(&mut config.log.format, self.log_format);
        set_if_given(&mut config.log.level, self.log_level);
        set_if_given(&mut config.solver.budget_ms, self.budget_ms);
        set_if_given(&mut config.solver.memory_mib, self.memory_mib);
        config.access.tokens = self.tokens.or(config.access.tokens);
        set_if_given(&mut config.access.allow_insecure, self.allow_insecure);

        let has_tls_flag = self.tls_certificate.is_some()
            || self.tls_key.is_some()
            || self.tls_client_ca.is_some();
        if has_tls_flag {
            let tls = config.tls.get_or_insert_default();
            set_if_given(&mut tls.certificate, self.tls_certificate);
            set_if_given(&mut tls.key, self.tls_key);
            tls.client_ca = self.tls_client_ca.or(tls.client_ca.take());
        }
        Ok(config)
    }
}

fn set_if_given<T>(setting: &mut T, given: Option<T>) {
    if let Some(value) = given {
        *setting = value;
    }
}
