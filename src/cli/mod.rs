//! The commands.

mod alerts;
mod audit;
mod baseline;
mod batches;
mod check;
mod client;
mod courier;
mod demo;
mod feed_flags;
mod fix;
mod follow;
mod import;
mod ingest;
mod inspect;
mod invariants;
mod listing;
mod output;
mod report;
mod sarif;
mod serve;
mod sink;
mod sync;
mod token;
mod waiver;
mod whatif;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::daemon::Failure;
use client::Remote;
use output::Out;

/// The exit statuses, which programs rely on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Exit {
    Fine = 0,
    /// Something is reachable or violated, or the log was altered.
    Found = 1,
    Failed = 2,
    Undecided = 3,
}

type Outcome = Result<Exit, Failure>;

/// Tells who could get forbidden access through steps that the rules all allow, and shows the steps.
#[derive(Parser)]
#[command(
    name = "reachd",
    version,
    max_term_width = 120,
    after_help = "New here? Run `reachd demo`."
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Watch reachd catch a forbidden combination of rooms; needs no files
    Demo(demo::Demo),
    /// Decide every invariant of policy files for every user, without a daemon
    Check(check::Check),
    /// Find the fewest rules to tighten or drop so that nobody can reach a forbidden state
    Fix(fix::Fix),
    /// Print another system's export as a policy file
    Import(import::Import),
    /// Run the daemon
    Serve(serve::Settings),
    /// Send events to the daemon
    Ingest(ingest::Ingest),
    /// Make users, memberships and values equal to those of a fresh import
    Sync(sync::Sync),
    /// Count the verdicts of each invariant
    Status(inspect::Status),
    /// List verdicts and plans, now or in the past
    Verdicts(inspect::Verdicts),
    /// List alerts, oldest first
    Alerts(alerts::Alerts),
    /// Show the values and groups of a user or a group, and where each comes from
    Show(inspect::Show),
    /// Ask once who can reach a condition
    Query(invariants::Query),
    /// Tell which verdicts events or a policy would change; logs nothing
    Whatif(whatif::WhatIf),
    /// Accept findings for a time
    #[command(subcommand)]
    Waiver(waiver::Waiver),
    /// Write a report for an auditor, as one HTML or CSV file
    Report(report::Report),
    /// Register, list and remove invariants
    #[command(subcommand)]
    Invariant(invariants::Invariant),
    /// Put the policy files in force now
    Reload(Remote),
    /// Print the policy in force and the state as one policy file
    State(inspect::State),
    /// List entries of the log
    Log(audit::Log),
    /// Check the log's hash chain, and print its head
    Verify(audit::Verify),
    /// Write a backup of a running daemon
    Export(audit::Export),
    /// Fill a new data folder from a backup
    Restore(audit::Restore),
    /// Test a sink, or see how delivery stands
    #[command(subcommand)]
    Sink(sink::Sink),
    /// Validate a configuration without starting
    #[command(subcommand)]
    Config(sink::Config),
    /// Make, list and revoke bearer tokens
    #[command(subcommand)]
    Token(token::Token),
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the `reachd` command with this process's arguments.
pub fn run() -> ExitCode {
    quieten_sled();
    let mut out = Out::new();
    let outcome = dispatch(Arguments::parse().command, &mut out);
    let exit = outcome
        .and_then(|exit| Ok(out.flush().map(|()| exit)?))
        .unwrap_or_else(|error| {
            let _ = out.flush();
            output::complain(&error.to_string());
            Exit::Failed
        });
    ExitCode::from(exit as u8)
}

fn dispatch(command: Command, out: &mut Out) -> Outcome {
    match command {
        Command::Demo(demo) => demo.run(out),
        Command::Check(check) => check.run(out),
        Command::Import(import) => import.run(out),
        Command::Serve(settings) => serve::run(settings, out),
        Command::Ingest(ingest) => client::block_on(ingest.run(out)),
        Command::Sync(sync) => client::block_on(sync.run(out)),
        Command::Status(status) => client::block_on(status.run(out)),
        Command::Verdicts(verdicts) => client::block_on(verdicts.run(out)),
        Command::Alerts(alerts) => client::block_on(alerts.run(out)),
        Command::Show(show) => client::block_on(show.run(out)),
        Command::Query(query) => client::block_on(query.run(out)),
        Command::Whatif(whatif) => client::block_on(whatif.run(out)),
        Command::Waiver(waiver) => client::block_on(waiver.run(out)),
        Command::Report(report) => client::block_on(report.run(out)),
        Command::Fix(fix) => fix.run(out),
        Command::Invariant(invariant) => client::block_on(invariant.run(out)),
        Command::Reload(remote) => client::block_on(inspect::reload(remote, out)),
        Command::State(state) => client::block_on(state.run(out)),
        Command::Log(log) => client::block_on(log.run(out)),
        Command::Verify(verify) => client::block_on(verify.run(out)),
        Command::Export(export) => client::block_on(export.run(out)),
        Command::Restore(restore) => restore.run(out),
        Command::Sink(sink) => sink.run(out),
        Command::Config(config) => config.run(out),
        Command::Token(token) => token.run(out),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "reachd", &mut script);
            out.write_all(&script)?;
            Ok(Exit::Fine)
        }
    }
}

/// sled panics on a damaged file. The store catches that and names the damage, so the panic's own text is only noise.
fn quieten_sled() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !crate::store::is_inside_sled(panic) {
            usual(panic);
        }
    }));
}
