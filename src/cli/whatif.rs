//! `reachd whatif`.

use std::path::PathBuf;
use std::time::Duration;

use prost::Message;

use super::client::Remote;
use super::output::{self, Out};
use super::{Exit, Outcome as CommandOutcome};
use crate::daemon::Failure;
use crate::monitor::{Alert, Detail, Transition};
use crate::state::{Event, Outcome, Verdict};
use crate::text::{Encoding, cite, count};
use crate::wire::json::Json;
use crate::wire::{self, Numbered, v1};
use crate::{limits, prose};

const STEPS_SHOWN: usize = 40;
const WARNINGS_SHOWN: usize = 10;

#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("proposal").required(true).multiple(true).args(["events", "policy"]),
    after_help = "Exit status: 0 nothing gets worse, 1 something would become reachable or violated, 2 bad input, 3 something is unknown."
)]
pub struct WhatIf {
    /// Events, as `ingest` takes them; - for standard input
    #[arg(long, value_name = "FILE")]
    events: Option<PathBuf>,
    /// A policy in place of the one in force, before the events; may repeat
    #[arg(long, value_name = "FILE")]
    policy: Vec<PathBuf>,
    /// The time for each question
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = crate::clock::seconds)]
    timeout: Duration,
    /// The code page of files that are neither UTF-8 nor UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    #[command(flatten)]
    remote: Remote,
}

impl WhatIf {
    pub async fn run(self, out: &mut Out) -> CommandOutcome {
        let events = self.read_events()?;
        let parts = self.parts(&events)?;
        let reply = self
            .remote
            .connect()
            .await?
            .what_if(tokio_stream::iter(parts))
            .await?
            .into_inner();
        let remarks = events
            .iter()
            .zip(reply.outcomes)
            .filter_map(|(event, outcome)| {
                let remark = match Outcome::from_number(outcome).ok()? {
                    Outcome::Unauthorized => "no rule allows this change",
                    Outcome::Denied => "this request would be denied, and so change nothing",
                    Outcome::Unmodelled => {
                        "the policy lacks a name in this change, so it would not count"
                    }
                    Outcome::Duplicate => {
                        "the log already has this event, so it would change nothing"
                    }
                    _ => return None,
                };
                Some(format!("{remark}: {}", prose::event(event)))
            });
        output::warn_of_some(remarks, WARNINGS_SHOWN);

        let others: Vec<Alert> = wire::all(reply.other_alerts)?;
        output::warn_of_some(others.iter().map(side_effect), WARNINGS_SHOWN);
        if events.is_empty() && self.events.is_some() {
            output::warn("--events has no event in it");
        }

        let alerts: Vec<Alert> = wire::all(reply.alerts)?;
        for alert in &alerts {
            if self.remote.json {
                out.json(&Json(alert))?
            } else {
                print(alert, out)?
            }
        }
        let moves = || {
            alerts
                .iter()
                .filter_map(Alert::transition)
                .filter(|moved| !moved.is_waived())
        };
        let is_worse =
            |moved: &Transition| moved.to != Verdict::Unknown && moved.to.is_worse_than(moved.from);
        let exit = if moves().any(is_worse) {
            Exit::Found
        } else if reply.unknown_count > 0 || moves().any(|moved| moved.to == Verdict::Unknown) {
            output::warn(&format!(
                "{} would be unknown; a longer --timeout may decide",
                count(reply.unknown_count.max(1), "verdict")
            ));
            Exit::Undecided
        } else {
            Exit::Fine
        };
        if alerts.is_empty() && !self.remote.json {
            out.line("No verdict would change.")?;
        }
        Ok(exit)
    }

    fn read_events(&self) -> Result<Vec<Event>, Failure> {
        let Some(path) = &self.events else {
            return Ok(Vec::new());
        };
        super::ingest::read_all(
            path,
            self.encoding.unwrap_or_default(),
            limits::WHATIF_EVENTS,
        )
    }

    fn parts(&self, events: &[Event]) -> Result<Vec<v1::WhatIfRequest>, Failure> {
        let mut parts = vec![v1::WhatIfRequest {
            timeout_seconds: self.timeout.as_secs_f64(),
            ..Default::default()
        }];
        let mut bytes = 0;
        for event in events.iter().cloned().map(v1::Event::from) {
            bytes += event.encoded_len();
            if bytes > wire::PIECE_BYTES {
                parts.push(v1::WhatIfRequest::default());
                bytes = event.encoded_len();
            }
            parts
                .last_mut()
                .into_iter()
                .zip([event])
                .for_each(|(part, event)| part.events.push(event));
        }
        let sources = crate::files::read_policy(&self.policy, self.encoding.unwrap_or_default())?;
        crate::files::refuse_empty(&sources)?;
        parts.extend(wire::pieces(&sources).map(|piece| v1::WhatIfRequest {
            policy: vec![piece],
            ..Default::default()
        }));
        Ok(parts)
    }
}

fn side_effect(alert: &Alert) -> String {
    match &alert.detail {
        Detail::Invariant { name, after, .. } if after.is_empty() => {
            format!("this would remove the invariant {}", cite(name))
        }
        Detail::Invariant { name, before, .. } => {
            format!(
                "this would edit the invariant {}, which is now {}",
                cite(name),
                cite(before)
            )
        }
        _ => format!("this would end a waiver: {}", prose::headline(alert)),
    }
}

fn print(alert: &Alert, out: &mut Out) -> std::io::Result<()> {
    let Some(moved) = alert.transition() else {
        return Ok(());
    };
    out.line(out.paint(output::style_of(moved.to), prose::forecast(moved)))?;
    prose::particulars(alert, STEPS_SHOWN)
        .iter()
        .try_for_each(|line| out.line(format!("    {line}")))
}
