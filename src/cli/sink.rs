//! `reachd sink` and `reachd config`.

use std::path::PathBuf;

use serde_json::json;

use super::client::{Remote, block_on};
use super::output::{self, BOLD, Out};
use super::serve::Settings;
use super::{Exit, Outcome};
use crate::policy::print::name;
use crate::sinks::{self, Disposition};
use crate::text::{cite, count, number, printable, suggestion};
use crate::wire::v1;

#[derive(clap::Subcommand)]
pub enum Sink {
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

impl Sink {
    pub fn run(self, out: &mut Out) -> Outcome {
        match self {
            Self::Test { name, config } => test(&name, crate::config::Config::read(&config)?),
            Self::List(remote) => block_on(list(remote, out)),
        }
    }
}

/// The outcome goes to standard error, since the sink may be standard output.
fn test(name: &str, mut config: crate::config::Config) -> Outcome {
    let hint = suggestion(name, config.sinks.keys().map(String::as_str));
    let sink = config
        .sinks
        .remove(name)
        .ok_or_else(|| format!("the configuration has no sink {}{hint}", cite(name)))?;
    let (sample, name) = (sinks::sample(), cite(name));
    let mut sink = sinks::Sink::new(sink).map_err(|error| format!("the sink {name}: {error}"))?;
    match sink.send(std::slice::from_ref(&sample)) {
        (_, Some(fault)) => Err(format!(
            "the sink {name} failed: {}. A daemon would keep its alerts, and try again",
            fault.reason
        )
        .into()),
        (fates, None) => match fates.first() {
            Some(Disposition::SetAside(reason)) => Err(format!(
                "the sink {name} refused the sample: {reason}. A daemon would set it aside"
            )
            .into()),
            _ => {
                output::note(&format!(
                    "The sink {name} took the sample {}.",
                    sample.uid()
                ));
                Ok(Exit::Fine)
            }
        },
    }
}

async fn list(remote: Remote, out: &mut Out) -> Outcome {
    let sinks = remote
        .connect()
        .await?
        .get_status(v1::GetStatusRequest { no_wait: true })
        .await?
        .into_inner()
        .sinks;
    if sinks.is_empty() && !remote.json {
        out.line("The daemon has no sinks.")?;
    }
    for v1::SinkStatus {
        name: sink,
        backlog,
        delivered,
        failures,
        last_error,
        set_aside,
        recently_set_aside,
    } in sinks
    {
        if remote.json {
            let recent: Vec<_> = recently_set_aside
                .iter()
                .map(|x| json!({"uid": x.uid, "reason": x.reason}))
                .collect();
            out.json(&json!({
                "sink": sink, "backlog": backlog, "delivered": delivered, "failures": failures,
                "last_error": (!last_error.is_empty()).then_some(last_error), "set_aside": set_aside, "recently_set_aside": recent,
            }))?;
            continue;
        }
        let (backlog, delivered, failures, set_aside) = (
            number(backlog),
            number(delivered),
            count(failures, "failed try"),
            number(set_aside),
        );
        out.line(format!(
            "{}: {backlog} waiting, {delivered} delivered, {failures}, {set_aside} set aside",
            out.paint(BOLD, name(&sink))
        ))?;
        if !last_error.is_empty() {
            out.line(format!("  failing: {}", printable(&last_error)))?;
        }
        recently_set_aside.iter().try_for_each(|x| {
            out.line(format!(
                "  set aside {}: {}",
                printable(&x.uid),
                printable(&x.reason)
            ))
        })?;
    }
    Ok(Exit::Fine)
}

#[derive(clap::Subcommand)]
pub enum Config {
    /// Validate the configuration, the policy, the certificates and the sinks' secrets, and start nothing
    Check(Settings),
}

impl Config {
    pub fn run(self, out: &mut Out) -> Outcome {
        let Self::Check(settings) = self;
        let config = settings.resolve()?;
        let world = crate::daemon::rehearse(&config)?;
        let names = || world.invariants().map(|invariant| &*invariant.name);
        for (sink, filter) in &config.sinks {
            for unknown in filter
                .invariants()
                .filter(|wanted| !names().any(|known| known == crate::text::nfc(wanted)))
            {
                let (sink, hint) = (cite(sink), suggestion(unknown, names()));
                output::warn(&format!(
                    "the sink {sink} names the invariant {}, which the policy files lack{hint}",
                    cite(unknown)
                ));
            }
        }
        for (sink, path) in config
            .sinks
            .iter()
            .filter_map(|(name, sink)| Some((name, sink.path.as_ref()?)))
        {
            if path
                .parent()
                .is_some_and(|folder| !folder.as_os_str().is_empty() && !folder.is_dir())
            {
                output::warn(&format!(
                    "the sink {} will fail until the folder of {} is made",
                    cite(sink),
                    cite(&path.to_string_lossy())
                ));
            }
        }
        let budget = crate::clock::budget(crate::limits::LINT_TIME, config.solver.memory_mib);
        crate::advice::lint(&world, &world.invariants().collect::<Vec<_>>(), &budget)
            .in_lines()
            .iter()
            .for_each(|x| output::warn(x));
        let (users, invariants) = (
            count(world.seen_user_count(), "user"),
            count(names().count(), "invariant"),
        );
        out.line(format!(
            "The configuration is sound: {users}, {invariants}, {}.",
            count(config.sinks.len(), "sink")
        ))?;
        Ok(Exit::Fine)
    }
}
