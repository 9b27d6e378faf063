//! `reachd demo`: a real daemon on a temporary folder, driven over gRPC.

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use tokio_stream::wrappers::ReceiverStream;

use super::client::{Client, Remote};
use super::error::{CliError, ProtocolError};
use super::output::{BOLD, DIM, Out, style_of};
use super::serve::{Signals, with_runtime};
use super::{CommandResult, Exit, alerts};
use crate::config::Config;
use crate::daemon::Daemon;
use crate::monitor::Alert;
use crate::policy::Severity;
use crate::prose;
use crate::state::{Event, Outcome, Verdict};
use crate::wire::json::read_event;
use crate::wire::{self, Numbered, v1};

const ROOMS: &str = include_str!("../../config/rooms.policy");
const ROOM_EVENTS: &str = include_str!("../../config/rooms-events.jsonl");
const FORBIDDEN: &str = "roomAcc has {1.02, 2.01}";

const COMPANY: &str = include_str!("../../config/company.policy");
const COMPANY_EVENTS: &str = include_str!("../../config/company-events.jsonl");
const WAIVER_TIME: Duration = Duration::from_secs(30 * 24 * 3600);

#[derive(clap::Args)]
pub struct DemoArgs {
    /// Keep a daemon up with a small company's history, to look at in a browser
    #[arg(long)]
    serve: bool,
    /// The port on 127.0.0.1 [default: a free one]
    #[arg(long, requires = "serve")]
    port: Option<u16>,
}

impl DemoArgs {
    pub fn run(self, out: &mut Out) -> CommandResult {
        let folder = tempfile::Builder::new().prefix("reachd-demo-").tempdir()?;
        let (name, text) = if self.serve {
            ("company.policy", COMPANY)
        } else {
            ("rooms.policy", ROOMS)
        };
        let policy = folder.path().join(name);
        std::fs::write(&policy, text)?;
        let mut config = Config {
            policy: vec![policy.clone()],
            data: folder.path().join("data"),
            listen: format!("127.0.0.1:{}", self.port.unwrap_or(0)),
            ..Config::default()
        };
        // So that a busy machine tells the same story.
        config.solver.budget_ms = 10_000;
        with_runtime(self.run_with_daemon(config, &policy, out))
    }

    async fn run_with_daemon(&self, config: Config, policy: &Path, out: &mut Out) -> CommandResult {
        let mut signals = Signals::new()?;
        let daemon = Daemon::start(config).await?;
        let remote = Remote::at(format!("http://{}", daemon.address));
        let shown = if self.serve {
            show_company(&remote, policy, out).await
        } else {
            show_rooms(&remote, out).await
        };
        if self.serve && shown.is_ok() {
            signals.serve(&daemon).await;
        }
        // The daemon stops before its folder is deleted, even after a failure.
        daemon.stop().await?;
        shown?;
        Ok(Exit::Fine)
    }
}

fn read_events(lines: &str) -> Result<Vec<Event>, CliError> {
    let mut events = Vec::new();
    for (line, text) in (1..).zip(lines.lines()) {
        let event = read_event(text).map_err(|invalid| CliError::InvalidEvent {
            path: "the demo's events".into(),
            line,
            reason: invalid.reason,
        })?;
        events.push(event);
    }
    Ok(events)
}

/// Gives the company a history and a waiver, and tells where to look at it.
async fn show_company(remote: &Remote, policy: &Path, out: &mut Out) -> Result<(), CliError> {
    let mut client = remote.connect().await?;
    let request = v1::IngestRequest {
        events: wire::each(read_events(COMPANY_EVENTS)?),
    };
    let mut receipts = client.ingest(tokio_stream::once(request)).await?;
    receipts.get_mut().message().await?;

    let expires = jiff::Timestamp::now().checked_add(WAIVER_TIME)?;
    let waiver = v1::GrantWaiverRequest {
        invariant: "contractor-production".into(),
        users: vec!["hana".into()],
        reason: "covers the on-call rota during the migration".into(),
        owner: "emeka".into(),
        violated: false,
        expires: Some(wire::stamp(expires)),
    };
    client.grant_waiver(waiver).await?;
    // This call waits until all is analysed.
    client.get_status(v1::GetStatusRequest::default()).await?;

    let server = &remote.server;
    let address = out.paint(BOLD, format!("{server}/"));
    out.line(format!("Open {address} in a browser.\n"))?;
    out.line(format!(
        "The commands work too, after `export REACHD_SERVER={server}`: try `reachd fix --diff`."
    ))?;
    out.line(format!(
        "Edit {}, and the verdicts follow. Ctrl-C ends the demo, and deletes it.",
        policy.display()
    ))?;
    Ok(out.flush()?)
}

/// Takes alice from safe to violated, one event at a time.
async fn show_rooms(remote: &Remote, out: &mut Out) -> Result<(), CliError> {
    let mut client = remote.connect().await?;
    print_policy(&remote.server, out)?;
    register_invariant(&mut client, out).await?;
    send_events(&mut client, out).await?;
    out.line("\nThe rules allowed every one of these events. reachd named the path after the first, two steps early.")?;
    out.line("Next: `reachd demo --serve` for a company to click around in, or `reachd check FILE` on a policy of your own.")?;
    Ok(out.flush()?)
}

fn print_policy(server: &str, out: &mut Out) -> io::Result<()> {
    let heading = format!("A daemon is running at {server}, with this policy:\n");
    out.styled_line(BOLD, heading)?;
    let statements = ROOMS
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    out.indented(statements)
}

async fn register_invariant(client: &mut Client, out: &mut Out) -> Result<(), CliError> {
    out.styled_line(BOLD, format!("\nRegister over gRPC: never {FORBIDDEN}"))?;
    let question = v1::Question {
        never: Some(v1::question::Never::Condition(FORBIDDEN.into())),
        ..Default::default()
    };
    let request = v1::RegisterInvariantRequest {
        name: "two-rooms".into(),
        question: Some(question),
        severity: Severity::High.number(),
        replace: false,
    };
    let reply = client.register_invariant(request).await?.into_inner();
    for row in reply.verdicts {
        let verdict = Verdict::from_number(row.verdict)?;
        let verdict = out.paint(style_of(verdict), verdict);
        out.line(format!("two-rooms is {verdict} for {}", row.user))?;
    }
    Ok(())
}

/// Sends each event, and prints its outcome and the alerts that it raised.
async fn send_events(client: &mut Client, out: &mut Out) -> Result<(), CliError> {
    let (requests, to_send) = tokio::sync::mpsc::channel(1);
    let mut responses = client.ingest(ReceiverStream::new(to_send)).await?;
    let mut last_alert_id = 0;
    for event in read_events(ROOM_EVENTS)? {
        let sentence = out.paint(BOLD, format!("Event: {}", prose::event(&event)));
        let request = v1::IngestRequest {
            events: vec![event.into()],
        };
        // A send fails only when the call has, and the responses then say why.
        let _ = requests.send(request).await;
        let response = responses.get_mut().message().await?;
        let receipt = response
            .and_then(|mut response| response.receipts.pop())
            .ok_or(ProtocolError::NoReceipt)?;
        let outcome = Outcome::from_number(receipt.outcome)?;
        let outcome = out.paint(DIM, format!("[{outcome}]"));
        out.line(format!("\n{sentence} {outcome}"))?;
        last_alert_id = print_alerts(client, last_alert_id, out).await?;
    }
    Ok(())
}

/// Prints the alerts after this one, and gives the id of the last.
async fn print_alerts(client: &mut Client, after_id: u64, out: &mut Out) -> Result<u64, CliError> {
    let request = v1::WatchAlertsRequest {
        after_id,
        stop_at_end: true,
    };
    let mut batches = client.watch_alerts(request).await?.into_inner();
    let mut last_id = after_id;
    while let Some(batch) = batches.message().await? {
        for alert in batch.alerts {
            last_id = alert.id;
            alerts::print(&Alert::try_from(alert)?, out)?;
        }
    }
    if last_id == after_id {
        out.line("No verdict changes.")?;
    }
    Ok(last_id)
}
