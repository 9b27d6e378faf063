//! `reachd alerts`.

use std::io::{self, Write};

use super::client::Remote;
use super::output::{self, BOLD, DIM, Out, style_of};
use super::{Exit, Outcome};
use crate::monitor::Alert;
use crate::prose;
use crate::sinks::{self, Content, Format, Notice, Origin};
use crate::wire::json::Json;
use crate::wire::v1;

const STEPS_SHOWN: usize = 40;

#[derive(clap::Args)]
pub struct Alerts {
    /// Keep waiting for new alerts
    #[arg(long, short)]
    follow: bool,
    /// Start after this alert
    #[arg(long, value_name = "ID", default_value_t = 0)]
    after: u64,
    /// Print what a sink of this format sends
    #[arg(long)]
    format: Option<Printed>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Printed {
    Json,
    Ocsf,
    Cef,
}

impl Alerts {
    pub async fn run(self, out: &mut Out) -> Outcome {
        let request = v1::WatchAlertsRequest {
            after_id: self.after,
            stop_at_end: !self.follow,
        };
        let format = self.format.map(|format| match format {
            Printed::Json => Format::Json,
            Printed::Ocsf => Format::Ocsf,
            Printed::Cef => Format::Cef,
        });
        let mut batches = self
            .remote
            .connect()
            .await?
            .watch_alerts(request)
            .await?
            .into_inner();
        let mut is_empty = true;
        while !out.is_closed()
            && let Some(batch) = batches.message().await?
        {
            is_empty = false;
            for alert in batch.alerts {
                let id = alert.id;
                match Alert::try_from(alert) {
                    Ok(alert) if let Some(format) = format => {
                        let Some(alert) = alert.without_waived() else {
                            continue;
                        };
                        let notice = Notice {
                            origin: Origin(batch.log_id.clone()),
                            content: Content::Alert(alert),
                        };
                        out.line(sinks::format::render(&notice, format, usize::MAX))?;
                    }
                    Ok(alert) if self.remote.json => out.json(&Json(&alert))?,
                    Ok(alert) => print(&alert, out)?,
                    Err(_) => output::warn(&format!(
                        "alert {id} is of a kind that only a newer reachd can show"
                    )),
                }
            }
            out.flush()?;
        }
        if is_empty && !self.remote.json && format.is_none() {
            out.line("No alerts.")?;
        }
        Ok(Exit::Fine)
    }
}

pub fn print(alert: &Alert, out: &mut Out) -> io::Result<()> {
    let style = alert.transition().map_or(BOLD, |moved| {
        if moved.is_waived() {
            DIM
        } else {
            style_of(moved.to)
        }
    });
    let about = format!(
        "[alert {}, {}, entry {}, {:.0}]",
        alert.id, alert.severity, alert.seq, alert.time
    );
    out.line(format!(
        "{} {}",
        out.paint(style, prose::headline(alert)),
        out.paint(DIM, about)
    ))?;
    prose::particulars(alert, STEPS_SHOWN)
        .iter()
        .try_for_each(|line| out.line(format!("    {line}")))
}
