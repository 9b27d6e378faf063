//! `reachd demo`: a real daemon on a temporary folder, driven over gRPC.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use super::client::{Client, Remote, in_words};
use super::output::{BOLD, DIM, Out, style_of};
use super::serve::{Signals, with_runtime};
use super::{Exit, Outcome, alerts};
use crate::config::Config;
use crate::daemon::{Daemon, Failure};
use crate::monitor::Alert;
use crate::policy::Severity;
use crate::prose;
use crate::state::{self, Verdict};
use crate::wire::json::read_event;
use crate::wire::{Numbered, v1};

const POLICY: &str = include_str!("../../config/rooms.policy");
const EVENTS: &str = include_str!("../../config/rooms-events.jsonl");
const FORBIDDEN: &str = "roomAcc has {1.02, 2.01}";

const COMPANY: &str = include_str!("../../config/company.policy");
const COMPANY_EVENTS: &str = include_str!("../../config/company-events.jsonl");
const WAIVER_TIME: Duration = Duration::from_secs(30 * 24 * 3600);

#[derive(clap::Args)]
pub struct Demo {
    /// Keep a daemon up with a small company's history, to look at in a browser
    #[arg(long)]
    serve: bool,
    /// The port on 127.0.0.1 [default: a free one]
    #[arg(long, requires = "serve")]
    port: Option<u16>,
}

impl Demo {
    pub fn run(self, out: &mut Out) -> Outcome {
        let folder = tempfile::Builder::new().prefix("reachd-demo-").tempdir()?;
        let (name, text) = if self.serve {
            ("company.policy", COMPANY)
        } else {
            ("rooms.policy", POLICY)
        };
        let (policy, listen) = (
            folder.path().join(name),
            format!("127.0.0.1:{}", self.port.unwrap_or(0)),
        );
        std::fs::write(&policy, text)?;
        let mut config = Config {
            policy: vec![policy.clone()],
            data: folder.path().join("data"),
            listen,
            ..Config::default()
        };
        // So that a busy machine tells the same story.
        config.solver.budget_ms = 10_000;
        with_runtime(async {
            let mut signals = Signals::new()?;
            let daemon = Daemon::start(config).await?;
            let mut remote = Remote::default();
            remote.server = format!("http://{}", daemon.address);
            let told = if self.serve {
                stage_company(&remote, &policy, out).await
            } else {
                tell(&remote, out).await
            };
            if self.serve && told.is_ok() {
                signals.serve(&daemon).await;
            }
            daemon
                .stop()
                .await
                .and(told.map_err(in_words))
                .map(|()| Exit::Fine)
        })
    }
}

async fn stage_company(remote: &Remote, policy: &Path, out: &mut Out) -> Result<(), Failure> {
    let mut client = remote.connect().await?;
    let events = COMPANY_EVENTS.lines().map(|line| {
        read_event(line)
            .map(v1::Event::from)
            .map_err(|bad| bad.reason)
    });
    let request = v1::IngestRequest {
        events: events.collect::<Result<_, _>>()?,
    };
    client
        .ingest(tokio_stream::once(request))
        .await?
        .into_inner()
        .message()
        .await?;
    let waiver = v1::GrantWaiverRequest {
        invariant: "contractor-production".into(),
        users: vec!["hana".into()],
        reason: "covers the on-call rota during the migration".into(),
        owner: "emeka".into(),
        violated: false,
        expires: Some(crate::wire::stamp(
            jiff::Timestamp::now().checked_add(WAIVER_TIME)?,
        )),
    };
    client.grant_waiver(waiver).await?;
    client.get_status(v1::GetStatusRequest::default()).await?;
    let server = &remote.server;
    out.line(format!(
        "Open {} in a browser.\n",
        out.paint(BOLD, format!("{server}/"))
    ))?;
    out.line(format!(
        "The commands work too, after `export REACHD_SERVER={server}`: try `reachd fix --diff`."
    ))?;
    out.line(format!(
        "Edit {}, and the verdicts follow. Ctrl-C ends the demo, and deletes it.",
        policy.display()
    ))?;
    Ok(out.flush()?)
}

async fn tell(remote: &Remote, out: &mut Out) -> Result<(), Failure> {
    let mut client = remote.connect().await?;
    out.line(out.paint(
        BOLD,
        format!(
            "A daemon is running at {}, with this policy:\n",
            remote.server
        ),
    ))?;
    POLICY
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .try_for_each(|line| out.line(format!("    {line}")))?;

    out.line(out.paint(BOLD, format!("\nRegister over gRPC: never {FORBIDDEN}")))?;
    let question = v1::Question {
        never: Some(v1::question::Never::Condition(FORBIDDEN.into())),
        ..Default::default()
    };
    let (name, severity) = ("two-rooms".into(), Severity::High.number());
    let request = v1::RegisterInvariantRequest {
        name,
        question: Some(question),
        severity,
        replace: false,
    };
    for row in client
        .register_invariant(request)
        .await?
        .into_inner()
        .verdicts
    {
        let verdict = Verdict::from_number(row.verdict)?;
        out.line(format!(
            "two-rooms is {} for {}",
            out.paint(style_of(verdict), verdict),
            row.user
        ))?;
    }

    let (requests, to_send) = tokio::sync::mpsc::channel(1);
    let mut receipts = client
        .ingest(tokio_stream::wrappers::ReceiverStream::new(to_send))
        .await?
        .into_inner();
    let mut last_alert = 0;
    for line in EVENTS.lines() {
        let event = read_event(line).map_err(|unreadable| unreadable.reason)?;
        let sentence = prose::event(&event);
        requests
            .send(v1::IngestRequest {
                events: vec![event.into()],
            })
            .await?;
        let receipt = receipts
            .message()
            .await?
            .and_then(|mut response| response.receipts.pop())
            .ok_or("no receipt came")?;
        let outcome = state::Outcome::from_number(receipt.outcome)?;
        out.line(format!(
            "\n{} {}",
            out.paint(BOLD, format!("Event: {sentence}")),
            out.paint(DIM, format!("[{outcome}]"))
        ))?;
        last_alert = print_alerts(&mut client, last_alert, out).await?;
    }
    out.line("\nThe rules allowed every one of these events. reachd named the path after the first, two steps early.")?;
    out.line(
        "Next: `reachd demo --serve` for a company to click around in, or `reachd check FILE` on a policy of your own.",
    )?;
    Ok(out.flush()?)
}

/// Prints the alerts after this one, and gives the last.
async fn print_alerts(client: &mut Client, after_id: u64, out: &mut Out) -> Result<u64, Failure> {
    let mut batches = client
        .watch_alerts(v1::WatchAlertsRequest {
            after_id,
            stop_at_end: true,
        })
        .await?
        .into_inner();
    let mut last = after_id;
    while let Some(batch) = batches.message().await? {
        for alert in batch.alerts {
            last = alert.id;
            alerts::print(&Alert::try_from(alert)?, out)?;
        }
    }
    if last == after_id {
        out.line("No verdict changes.")?;
    }
    Ok(last)
}
