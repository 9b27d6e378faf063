//! `reachd sync`.

use std::path::PathBuf;

use serde_json::json;

use super::client::Remote;
use super::output::{self, Out};
use super::{Exit, Outcome};
use crate::state::Change;
use crate::text::{Encoding, count, number};
use crate::wire::json::Json;
use crate::wire::{self, v1};

#[derive(clap::Args)]
pub struct Sync {
    /// A fresh import, as policy files that are read as one
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Show what differs, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Go on even if the snapshot lacks over a quarter of a large directory's users or memberships
    #[arg(long)]
    force: bool,
    /// The code page of files that are neither UTF-8 nor UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    #[command(flatten)]
    remote: Remote,
}

impl Sync {
    pub async fn run(self, out: &mut Out) -> Outcome {
        let sources = crate::files::read_policy(&self.files, self.encoding.unwrap_or_default())?;
        let mut parts: Vec<_> = wire::pieces(&sources)
            .map(|piece| v1::SyncRequest {
                snapshot: Some(piece),
                finish: None,
            })
            .collect();
        let finish = Some(v1::sync_request::Finish {
            dry_run: self.dry_run,
            force: self.force,
        });
        parts.push(v1::SyncRequest {
            finish,
            ..Default::default()
        });
        let reply = self
            .remote
            .connect()
            .await?
            .sync(tokio_stream::iter(parts))
            .await?
            .into_inner();
        let v1::SyncResponse {
            seq,
            change_count,
            changes,
            warnings,
        } = reply;
        let changes: Vec<Change> = wire::all(changes)?;
        warnings.iter().for_each(|warning| output::warn(warning));
        if self.remote.json {
            let seq = Some(seq).filter(|_| !self.dry_run);
            out.json(
                &json!({"seq": seq, "change_count": change_count, "changes": Json(&changes[..]), "warnings": warnings}),
            )?;
            return Ok(Exit::Fine);
        }
        out.line(match (change_count, self.dry_run) {
            (0, _) => "The state equals the snapshot.".into(),
            (_, true) => format!("A sync would make {}:", count(change_count, "change")),
            (_, false) => format!(
                "The sync made {}, as entry {seq}:",
                count(change_count, "change")
            ),
        })?;
        changes
            .iter()
            .try_for_each(|change| out.line(format!("  {}", crate::prose::change(change))))?;
        if change_count > changes.len() as u64 {
            out.line(format!(
                "  … and {} more",
                number(change_count - changes.len() as u64)
            ))?;
        }
        Ok(Exit::Fine)
    }
}
