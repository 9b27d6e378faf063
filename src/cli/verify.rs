//! `reachd verify`.

use std::io;
use std::path::PathBuf;

use serde_json::json;

use super::client::Remote;
use super::error::{CliError, ProtocolError};
use super::input::Input;
use super::output::{DIM, Out};
use super::{CommandResult, Exit};
use crate::store::{self, EarlierHeads, backup};
use crate::text::{count, printable};
use crate::wire::v1;

#[derive(clap::Args)]
#[command(after_help = "\
The chain shows damage and careless edits. Someone who can write the data folder can rewrite the whole chain; only a \
head that was kept elsewhere, given with --head, exposes that.\n\nExit status: 0 intact, 1 altered, 2 the command failed.")]
pub struct VerifyArgs {
    /// A head that was noted earlier, and must still be part of the log. What follows the + is the alerts' head
    #[arg(long, value_name = "[SEQ:]HASH[+ID:HASH]")]
    head: Option<EarlierHeads>,
    /// Check this data folder, whose daemon is stopped, and ask no daemon
    #[arg(long, value_name = "DIR", conflicts_with = "export")]
    data: Option<PathBuf>,
    /// Check this export, and ask no daemon
    #[arg(long, value_name = "FILE")]
    export: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

impl VerifyArgs {
    pub async fn run(self, out: &mut Out) -> CommandResult {
        let found = self.verify().await?;
        let is_intact = found.fault.is_empty();
        if self.remote.json {
            print_json(found, out)?;
        } else if is_intact {
            self.print_intact(found, out)?;
        } else {
            let fault = printable(&found.fault);
            out.line(format!("The log does not verify: {fault}."))?;
        }
        Ok(if is_intact { Exit::Fine } else { Exit::Found })
    }

    /// Checks the folder, the export, or else the daemon's log.
    async fn verify(&self) -> Result<v1::VerifyResponse, CliError> {
        let earlier = self.head.unwrap_or_default();
        if let Some(folder) = &self.data {
            return Ok(store::verify_folder(folder, earlier)?.into());
        }
        if let Some(file) = &self.export {
            let export = Input::open(file)?;
            return Ok(backup::verify(export.reader, earlier)?.into());
        }
        let mut client = self.remote.connect().await?;
        let request = v1::VerifyRequest::from(earlier);
        let found = client.verify(request).await?.into_inner();
        if earlier.alerts.is_some() && found.fault.is_empty() && !found.has_earlier_alert {
            return Err(ProtocolError::AlertHeadIgnored.into());
        }
        Ok(found)
    }

    fn print_intact(&self, found: v1::VerifyResponse, out: &mut Out) -> io::Result<()> {
        let head = found.head.unwrap_or_default();
        let alert_head = found.alert_head.unwrap_or_default();
        let entries = count(head.seq, "entry");
        let alerts = count(alert_head.seq, "alert");
        let earlier = match self.head.map(|earlier| earlier.alerts) {
            Some(Some(_)) => ", and the earlier head is part of it",
            Some(None) => {
                ", and the earlier head is part of it. That head does not cover the alerts"
            }
            None => "",
        };
        out.line(format!(
            "The chain is intact over {entries} and {alerts}{earlier}."
        ))?;
        out.line(format!("head {}", both_heads(&head, &alert_head)))?;
        out.styled_line(
            DIM,
            "Keep this head elsewhere: only then can `verify --head` expose a full rewrite.",
        )
    }
}

/// A daemon's heads, as `--head` takes them. An older daemon's status lacks that of the alerts.
pub fn both_heads(log: &v1::Head, alerts: &v1::Head) -> String {
    if alerts.hash.is_empty() {
        return format!("{}:{}", log.seq, log.hash);
    }
    format!("{}:{}+{}:{}", log.seq, log.hash, alerts.seq, alerts.hash)
}

fn print_json(found: v1::VerifyResponse, out: &mut Out) -> io::Result<()> {
    let head = found.head.unwrap_or_default();
    let alert_head = found.alert_head.unwrap_or_default();
    let is_intact = found.fault.is_empty();
    out.json(&json!({
        "intact": is_intact,
        "seq": head.seq,
        "head": head.hash,
        "alerts": alert_head.seq,
        "alert_head": alert_head.hash,
        "heads": both_heads(&head, &alert_head),
        "fault": (!is_intact).then_some(found.fault),
        "first_bad_seq": (found.first_bad_seq > 0).then_some(found.first_bad_seq),
    }))
}
