//! `reachd alerts`.

use std::io::{self, Write};

use super::client::Remote;
use super::output::{self, BOLD, DIM, Out, style_of};
use super::{CommandResult, Exit};
use crate::monitor::Alert;
use crate::prose;
use crate::sinks::{self, Content, Format, Notice, Origin};
use crate::wire::json::Json;
use crate::wire::v1;

const STEPS_SHOWN: usize = 40;

#[derive(clap::Args)]
pub struct AlertsArgs {
    /// Keep waiting for new alerts
    #[arg(long, short)]
    follow: bool,
    /// Start after this alert
    #[arg(long, value_name = "ID", default_value_t = 0)]
    after: u64,
    /// Print what a sink of this format sends
    #[arg(long)]
    format: Option<LineFormat>,
    #[command(flatten)]
    remote: Remote,
}

/// The formats of sinks that have one line for each alert.
#[derive(Clone, Copy, clap::ValueEnum)]
enum LineFormat {
    Json,
    Ocsf,
    Cef,
}

impl From<LineFormat> for Format {
    fn from(format: LineFormat) -> Self {
        match format {
            LineFormat::Json => Self::Json,
            LineFormat::Ocsf => Self::Ocsf,
            LineFormat::Cef => Self::Cef,
        }
    }
}

impl AlertsArgs {
    pub async fn run(self, out: &mut Out) -> CommandResult {
        let request = v1::WatchAlertsRequest {
            after_id: self.after,
            stop_at_end: !self.follow,
        };
        let mut client = self.remote.connect().await?;
        let mut batches = client.watch_alerts(request).await?.into_inner();
        let mut is_empty = true;
        while !out.is_closed()
            && let Some(batch) = batches.message().await?
        {
            is_empty = false;
            for alert in batch.alerts {
                self.print_message(alert, &batch.log_id, out)?;
            }
            out.flush()?;
            for id in batch.shortened_ids {
                output::warn(&format!(
                    "alert {id} is too large to show in full; `reachd log` has its event, and an export all of it"
                ));
            }
        }
        if is_empty && !self.remote.json && self.format.is_none() {
            out.line("No alerts.")?;
        }
        Ok(Exit::Fine)
    }

    fn print_message(&self, message: v1::Alert, log_id: &str, out: &mut Out) -> io::Result<()> {
        let id = message.id;
        let Ok(alert) = Alert::try_from(message) else {
            output::warn(&format!(
                "alert {id} is of a kind that only a newer reachd can show"
            ));
            return Ok(());
        };
        match self.format {
            Some(format) => print_as_sink(alert, log_id, format.into(), out),
            None if self.remote.json => out.json(&Json(&alert)),
            None => print(&alert, out),
        }
    }
}

/// Like a sink, this leaves out the users who are waived.
fn print_as_sink(alert: Alert, log_id: &str, format: Format, out: &mut Out) -> io::Result<()> {
    let Some(alert) = alert.without_waived() else {
        return Ok(());
    };
    let notice = Notice {
        origin: Origin(log_id.into()),
        content: Content::Alert(alert),
    };
    out.line(sinks::format::render(&notice, format, usize::MAX))
}

/// Prints an alert for people: a headline, and the particulars under it.
pub fn print(alert: &Alert, out: &mut Out) -> io::Result<()> {
    let style = match alert.transition() {
        Some(transition) if transition.is_waived() => DIM,
        Some(transition) => style_of(transition.to),
        None => BOLD,
    };
    let headline = out.paint(style, prose::headline(alert));
    let about = format!(
        "[alert {}, {}, entry {}, {:.0}]",
        alert.id, alert.severity, alert.seq, alert.time
    );
    out.line(format!("{headline} {}", out.paint(DIM, about)))?;
    out.indented(prose::particulars(alert, STEPS_SHOWN))
}
