//! `reachd serve`.

use std::io::{IsTerminal, Write};
use std::path::PathBuf;

use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use super::output::Out;
use super::{Exit, Outcome};
use crate::config::{Config, LogConfig, LogFormat, LogLevel, TomlError};
use crate::daemon::Daemon;

/// Flags override variables, which override the configuration file.
#[derive(clap::Args)]
pub struct Settings {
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

impl Settings {
    pub fn resolve(self) -> Result<Config, TomlError> {
        fn set<T>(setting: &mut T, given: Option<T>) {
            given.into_iter().for_each(|value| *setting = value);
        }
        let mut config = self
            .config
            .as_deref()
            .map(Config::read)
            .transpose()?
            .unwrap_or_default();
        set(
            &mut config.policy,
            std::env::var_os("REACHD_POLICY").map(|paths| std::env::split_paths(&paths).collect()),
        );
        set(
            &mut config.policy,
            Some(self.policy).filter(|paths| !paths.is_empty()),
        );
        set(&mut config.data, self.data);
        set(&mut config.listen, self.listen);
        set(&mut config.probe_listen, self.probe_listen.map(Some));
        set(&mut config.log.format, self.log_format);
        set(&mut config.log.level, self.log_level);
        set(&mut config.solver.budget_ms, self.budget_ms);
        set(&mut config.solver.memory_mib, self.memory_mib);
        set(&mut config.access.tokens, self.tokens.map(Some));
        set(&mut config.access.allow_insecure, self.allow_insecure);
        if self.tls_certificate.is_some() || self.tls_key.is_some() || self.tls_client_ca.is_some()
        {
            let tls = config.tls.get_or_insert_default();
            set(&mut tls.certificate, self.tls_certificate);
            set(&mut tls.key, self.tls_key);
            set(&mut tls.client_ca, self.tls_client_ca.map(Some));
        }
        Ok(config)
    }
}

/// Only our own lines: those of libraries could quote a header or a key.
fn start_logging(log: &LogConfig) {
    let level = match log.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let registry = tracing_subscriber::registry().with(Targets::new().with_target("reachd", level));
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let _ = match log.format {
        LogFormat::Text => registry
            .with(lines.with_ansi(std::io::stderr().is_terminal()))
            .try_init(),
        LogFormat::Json => registry.with(lines.json().flatten_event(true)).try_init(),
    };
}

/// Runs a command that has a daemon inside. Work that is stuck in a thread does not keep the process alive.
pub fn with_runtime(command: impl Future<Output = Outcome>) -> Outcome {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(command);
    runtime.shutdown_background();
    outcome
}

pub fn run(settings: Settings, out: &mut Out) -> Outcome {
    let config = settings.resolve()?;
    start_logging(&config.log);
    let is_json = matches!(config.log.format, LogFormat::Json);
    let outcome = with_runtime(async {
        let mut signals = Signals::new()?;
        let mut daemon = Daemon::start(config).await?;
        let announced = out
            .line(format!("listening on {}", daemon.address))
            .and_then(|()| out.flush());
        announced.and_then(|()| daemon.start_sinks())?;
        signals.serve(&daemon).await;
        daemon.stop().await.map(|()| Exit::Fine)
    });
    match outcome {
        // A collector of JSON lines would drop a last line of plain text, which is the one that matters.
        Err(error) if is_json => {
            tracing::error!(
                "{}",
                crate::daemon::tokens::without_secrets(&error.to_string())
            );
            Ok(Exit::Failed)
        }
        other => other,
    }
}

pub struct Signals([tokio::signal::unix::Signal; 3]);

impl Signals {
    pub fn new() -> std::io::Result<Self> {
        Ok(Self([
            signal(SignalKind::hangup())?,
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ]))
    }

    /// Reloads on SIGHUP, and returns on SIGTERM or SIGINT.
    pub async fn serve(&mut self, daemon: &Daemon) {
        let [hangup, terminate, interrupt] = &mut self.0;
        loop {
            tokio::select! {
                _ = hangup.recv() => daemon.reload(),
                _ = terminate.recv() => return,
                _ = interrupt.recv() => return,
            }
        }
    }
}
