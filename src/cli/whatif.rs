//! `reachd whatif`.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use prost::Message;

use super::client::Remote;
use super::error::{CliError, ProtocolError};
use super::input::Input;
use super::output::{self, Out, style_of};
use super::{CommandResult, Exit};
use crate::files::{self, Unreadable};
use crate::import::json_records::JsonRecords;
use crate::monitor::{Alert, Detail};
use crate::state::{Event, Outcome};
use crate::text::{Decoded, Encoding, cite, count};
use crate::wire::json::{Json, read_event};
use crate::wire::{self, Numbered, v1};
use crate::{limits, prose};

const STEPS_SHOWN: usize = 40;
const WARNINGS_SHOWN: usize = 10;

#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("proposal").required(true).multiple(true).args(["events", "policy"]),
    after_help = "Exit status: 0 nothing gets worse, 1 something would become reachable or violated, 2 bad input, 3 something is unknown or cannot be judged."
)]
pub struct WhatIfArgs {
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

impl WhatIfArgs {
    pub async fn run(self, out: &mut Out) -> CommandResult {
        let events = match &self.events {
            Some(path) => read_events(path, self.encoding.unwrap_or_default())?,
            None => Vec::new(),
        };
        let requests = tokio_stream::iter(self.requests(&events)?);
        let mut client = self.remote.connect().await?;
        let reply = client.what_if(requests).await?.into_inner();

        let mut remarks = Vec::new();
        for (place, (event, outcome)) in (0..).zip(events.iter().zip(&reply.outcomes)) {
            let is_unjudged = reply.unjudged_events.binary_search(&place).is_ok();
            remarks.extend(remark_on(event, *outcome, is_unjudged));
        }
        let remarks = remarks.into_iter();
        let new_users = reply.new_users.iter().map(|user| {
            format!(
                "there is no user {}, so this would create one; check the spelling",
                cite(user)
            )
        });
        output::warn_of_some(new_users, WARNINGS_SHOWN);
        let exit = match reply.decision() {
            v1::Decision::Pass => Exit::Fine,
            v1::Decision::Fail => Exit::Found,
            v1::Decision::Undecided => Exit::Undecided,
            v1::Decision::Unspecified => return Err(ProtocolError::NoDecision.into()),
        };
        output::warn_of_some(remarks, WARNINGS_SHOWN);
        let others: Vec<Alert> = wire::all(reply.other_alerts)?;
        output::warn_of_some(others.iter().map(side_effect), WARNINGS_SHOWN);
        output::warn_of_all(&reply.warnings);
        if events.is_empty() && self.events.is_some() {
            output::warn("--events has no event in it");
        }

        let alerts: Vec<Alert> = wire::all(reply.alerts)?;
        self.print(&alerts, reply.unjudged_events.is_empty(), out)?;
        if exit == Exit::Undecided && (reply.unknown_count > 0 || reply.unjudged_events.is_empty())
        {
            let verdicts = count(reply.unknown_count.max(1), "verdict");
            output::warn(&format!(
                "{verdicts} would be unknown; a longer --timeout may decide"
            ));
        }
        Ok(exit)
    }

    /// The proposal, in messages of a size that the daemon takes.
    fn requests(&self, events: &[Event]) -> Result<Vec<v1::WhatIfRequest>, CliError> {
        let mut requests = Vec::new();
        let mut request = v1::WhatIfRequest {
            timeout_seconds: self.timeout.as_secs_f64(),
            ..Default::default()
        };
        let mut request_bytes = 0;
        for event in events.iter().cloned().map(v1::Event::from) {
            let event_bytes = event.encoded_len();
            if request_bytes + event_bytes > wire::MESSAGE_BYTES {
                requests.push(std::mem::take(&mut request));
                request_bytes = 0;
            }
            request.events.push(event);
            request_bytes += event_bytes;
        }
        requests.push(request);

        let sources = files::read_policy(&self.policy, self.encoding.unwrap_or_default())?;
        files::refuse_empty(&sources)?;
        for piece in wire::pieces(&sources) {
            requests.push(v1::WhatIfRequest {
                policy: vec![piece],
                ..Default::default()
            });
        }
        Ok(requests)
    }

    fn print(&self, alerts: &[Alert], is_all_judged: bool, out: &mut Out) -> io::Result<()> {
        if alerts.is_empty() && !self.remote.json {
            return out.line(if is_all_judged {
                "No verdict would change."
            } else {
                "It cannot be told whether a verdict would change."
            });
        }
        for alert in alerts {
            if self.remote.json {
                out.json(&Json(alert))?;
            } else if let Some(transition) = alert.transition() {
                out.styled_line(style_of(transition.to), prose::forecast(transition))?;
                out.indented(prose::particulars(alert, STEPS_SHOWN))?;
            }
        }
        Ok(())
    }
}

/// All events of the file, or its first fault. An answer about part of a proposal would mislead.
fn read_events(path: &Path, encoding: Encoding) -> Result<Vec<Event>, CliError> {
    let text = Decoded::new(Input::open(path)?.reader, encoding);
    let mut records = JsonRecords::new(text, &[]);
    let mut events = Vec::new();
    while let Some((line, event)) = records.next(read_event).map_err(Unreadable::at(path))? {
        if events.len() == limits::WHATIF_EVENTS {
            return Err(CliError::TooManyEvents {
                path: path.into(),
                line,
                limit: limits::WHATIF_EVENTS,
            });
        }
        let event = event.map_err(|invalid| CliError::InvalidEvent {
            path: path.into(),
            line,
            reason: invalid.reason,
        })?;
        events.push(event);
    }
    Ok(events)
}

/// A warning, if the event's outcome is not what its author is likely to expect.
fn remark_on(event: &Event, outcome: i32, is_unjudged: bool) -> Option<String> {
    let remark = match Outcome::from_number(outcome).ok()? {
        Outcome::Invalid => "the daemon would refuse this event as too large",
        Outcome::Unmodelled => "the policy lacks a name in this change, so it cannot be judged",
        _ if is_unjudged => {
            "this cannot be judged as an event; put it in a policy, and use --policy"
        }
        Outcome::Unauthorized => "no rule allows this change",
        Outcome::Denied => "this request would be denied, and so change nothing",
        Outcome::Duplicate => "the log already has this event, so it would change nothing",
        _ => return None,
    };
    Some(format!("{remark}: {}", prose::event(event)))
}

/// A warning about an invariant or a waiver that the proposal would touch.
fn side_effect(alert: &Alert) -> String {
    let Detail::Invariant {
        name,
        before,
        after,
        ..
    } = &alert.detail
    else {
        return format!("this would end a waiver: {}", prose::headline(alert));
    };
    let name = cite(name);
    if after.is_empty() {
        format!("this would remove the invariant {name}")
    } else {
        let statement = cite(before);
        format!("this would edit the invariant {name}, which is now {statement}")
    }
}
