//! `reachd sink`.

use std::io;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::client::{Remote, block_on};
use super::error::CliError;
use super::output::{self, BOLD, Out};
use super::{CommandResult, Exit};
use crate::config::Config;
use crate::policy::print::name;
use crate::sinks::{self, Disposition, Sink};
use crate::text::{cite, count, number, printable, suggestion};
use crate::wire::v1;

#[derive(clap::Subcommand)]
pub enum SinkCommand {
    /// Send a sample alert to a sink of the configuration file, and explain a failure; needs no daemon
    Test {
        /// The sink's name
        name: String,
        /// The configuration file
        #[arg(long, env = "REACHD_CONFIG", value_name = "FILE")]
        config: PathBuf,
    },
    /// Show each sink's backlog, failures, and what it has set aside
    List(Remote),
}

impl SinkCommand {
    pub fn run(self, out: &mut Out) -> CommandResult {
        match self {
            Self::Test { name, config } => send_sample(name, &config),
            Self::List(remote) => block_on(list(remote, out)),
        }
    }
}

/// The result goes to standard error, since the sink may be standard output.
fn send_sample(name: String, config_file: &Path) -> CommandResult {
    let mut config = Config::read(config_file)?;
    let Some(settings) = config.sinks.remove(&name) else {
        let hint = suggestion(&name, config.sinks.keys().map(String::as_str));
        return Err(CliError::NoSuchSink { name, hint });
    };
    let mut sink = Sink::new(settings).map_err(|cause| CliError::SinkMisconfigured {
        name: name.clone(),
        cause,
    })?;
    let sample = sinks::sample();
    let (dispositions, fault) = sink.send(std::slice::from_ref(&sample));
    if let Some(fault) = fault {
        let reason = fault.reason;
        return Err(CliError::SinkFailed { name, reason });
    }
    if let Some(Disposition::SetAside(reason)) = dispositions.into_iter().next() {
        return Err(CliError::SampleRefused { name, reason });
    }
    let name = cite(&name);
    output::note(&format!(
        "The sink {name} took the sample {}.",
        sample.uid()
    ));
    Ok(Exit::Fine)
}

async fn list(remote: Remote, out: &mut Out) -> CommandResult {
    let request = v1::GetStatusRequest { no_wait: true };
    let mut client = remote.connect().await?;
    let sinks = client.get_status(request).await?.into_inner().sinks;
    if sinks.is_empty() && !remote.json {
        out.line("The daemon has no sinks.")?;
    }
    for sink in &sinks {
        if remote.json {
            print_json(sink, out)?;
        } else {
            print_text(sink, out)?;
        }
    }
    Ok(Exit::Fine)
}

fn print_json(sink: &v1::SinkStatus, out: &mut Out) -> io::Result<()> {
    let recent: Vec<_> = sink
        .recently_set_aside
        .iter()
        .map(|refused| json!({"uid": refused.uid, "reason": refused.reason}))
        .collect();
    out.json(&json!({
        "sink": sink.name,
        "backlog": sink.backlog,
        "delivered": sink.delivered,
        "failures": sink.failures,
        "last_error": (!sink.last_error.is_empty()).then_some(&sink.last_error),
        "set_aside": sink.set_aside,
        "recently_set_aside": recent,
    }))
}

fn print_text(sink: &v1::SinkStatus, out: &mut Out) -> io::Result<()> {
    out.line(format!(
        "{}: {} waiting, {} delivered, {}, {} set aside",
        out.paint(BOLD, name(&sink.name)),
        number(sink.backlog),
        number(sink.delivered),
        count(sink.failures, "failed try"),
        number(sink.set_aside),
    ))?;
    if !sink.last_error.is_empty() {
        out.line(format!("  failing: {}", printable(&sink.last_error)))?;
    }
    for refused in &sink.recently_set_aside {
        let uid = printable(&refused.uid);
        let reason = printable(&refused.reason);
        out.line(format!("  set aside {uid}: {reason}"))?;
    }
    Ok(())
}
