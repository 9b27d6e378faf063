//! `reachd serve`.

use std::io::{self, IsTerminal, Write};

use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use super::output::Out;
use super::settings::SettingsArgs;
use super::{CommandResult, Exit};
use crate::config::{Config, LogFormat, LogLevel};
use crate::daemon::Daemon;
use crate::daemon::tokens::without_secrets;

pub fn run(settings: SettingsArgs, out: &mut Out) -> CommandResult {
    let config = settings.resolve()?;
    start_logging(&config);
    let logs_json = matches!(config.log.format, LogFormat::Json);
    match with_runtime(serve(config, out)) {
        // A collector of JSON lines would drop a last line of plain text, which is the one that matters.
        Err(error) if logs_json => {
            tracing::error!("{}", without_secrets(&error.to_string()));
            Ok(Exit::Failed)
        }
        result => result,
    }
}

async fn serve(config: Config, out: &mut Out) -> CommandResult {
    let mut signals = Signals::new()?;
    let mut daemon = Daemon::start(config).await?;
    // A sink may write to standard output too, and this line must be the first.
    out.line(format!("listening on {}", daemon.address))?;
    out.flush()?;
    daemon.start_sinks()?;
    signals.serve(&daemon).await;
    daemon.stop().await?;
    Ok(Exit::Fine)
}

/// Only our own lines: those of libraries could quote a header or a key.
fn start_logging(config: &Config) {
    let level = match config.log.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let our_own = Targets::new().with_target("reachd", level);
    let registry = tracing_subscriber::registry().with(our_own);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    // This fails only if logging has been started before.
    let _ = match config.log.format {
        LogFormat::Text => {
            let has_colour = io::stderr().is_terminal();
            registry.with(lines.with_ansi(has_colour)).try_init()
        }
        LogFormat::Json => registry.with(lines.json().flatten_event(true)).try_init(),
    };
}

/// Runs a command that has a daemon inside. Work that is stuck in a thread does not keep the process alive.
pub fn with_runtime(command: impl Future<Output = CommandResult>) -> CommandResult {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .build()?;
    let result = runtime.block_on(command);
    runtime.shutdown_background();
    result
}

/// The signals that a daemon obeys. Made before it starts, so that an early one is kept and does not kill it.
pub struct Signals {
    hangup: Signal,
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            hangup: signal(SignalKind::hangup())?,
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        })
    }

    /// Reloads on SIGHUP, and returns on SIGTERM or SIGINT.
    pub async fn serve(&mut self, daemon: &Daemon) {
        loop {
            tokio::select! {
                _ = self.hangup.recv() => daemon.reload(),
                _ = self.terminate.recv() => return,
                _ = self.interrupt.recv() => return,
            }
        }
    }
}
