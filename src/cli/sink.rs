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
use crate::sinks::{self, Sink};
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
    /// Send again what a sink has set aside, or a range of alerts
    Resend(ResendArgs),
}

#[derive(clap::Args)]
pub struct ResendArgs {
    /// The sink's name
    name: String,
    /// Send the alerts from this one on, whether they were set aside or not
    #[arg(long, value_name = "ID", value_parser = clap::value_parser!(u64).range(1..))]
    from: Option<u64>,
    /// Send the alerts up to and including this one, whether they were set aside or not
    #[arg(long, value_name = "ID", value_parser = clap::value_parser!(u64).range(1..))]
    to: Option<u64>,
    #[command(flatten)]
    remote: Remote,
}

impl SinkCommand {
    pub fn run(self, out: &mut Out) -> CommandResult {
        match self {
            Self::Test { name, config } => send_sample(name, &config),
            Self::List(remote) => block_on(list(remote, out)),
            Self::Resend(args) => block_on(resend(args, out)),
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
    if let Err(error) = sink.send_one(&sample) {
        let reason = error.reason;
        return Err(if error.is_refusal {
            CliError::SampleRefused { name, reason }
        } else {
            CliError::SinkFailed { name, reason }
        });
    }
    let name = cite(&name);
    output::note(&format!(
        "The sink {name} took the sample {}.",
        sample.uid()
    ));
    Ok(Exit::Fine)
}

async fn resend(args: ResendArgs, out: &mut Out) -> CommandResult {
    let request = v1::ResendAlertsRequest {
        sink: args.name.clone(),
        from_id: args.from.unwrap_or_default(),
        to_id: args.to.unwrap_or_default(),
    };
    let mut client = args.remote.connect().await?;
    let queued = client.resend_alerts(request).await?.into_inner();
    if args.remote.json {
        out.json(&json!({
            "sink": args.name,
            "queued": queued.alert_count,
            "unlisted": queued.unlisted_count,
        }))?;
    } else {
        let alerts = count(queued.alert_count, "alert");
        out.line(format!(
            "Queued {alerts} again for the sink {}.",
            name(&args.name)
        ))?;
    }
    if queued.unlisted_count > 0 {
        output::warn(&format!(
            "an earlier release set aside {} without keeping the ids; give a range with --from",
            count(queued.unlisted_count, "more message")
        ));
    }
    Ok(Exit::Fine)
}

async fn list(remote: Remote, out: &mut Out) -> CommandResult {
    let request = v1::GetStatusRequest { no_wait: true };
    let mut client = remote.connect().await?;
    let status = client.get_status(request).await?.into_inner();
    if !status.sinks_reload_error.is_empty() {
        output::warn(&format!(
            "these are the sinks from before the last reload, which failed: {}",
            status.sinks_reload_error
        ));
    }
    let sinks = status.sinks;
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
        "awaiting_resend": sink.awaiting_resend,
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
    if sink.awaiting_resend > 0 {
        let alerts = count(sink.awaiting_resend, "alert");
        out.line(format!("  `reachd sink resend` tries {alerts} again"))?;
    }
    Ok(())
}
