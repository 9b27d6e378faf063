//! `reachd sync`.

use std::io;
use std::path::PathBuf;

use serde_json::json;

use super::client::Remote;
use super::output::{self, Out};
use super::{CommandResult, Exit};
use crate::policy::Source;
use crate::state::{Change, Naming};
use crate::text::{Encoding, count, number};
use crate::wire::json::Json;
use crate::wire::{self, v1};
use crate::{files, prose};

#[derive(clap::Args)]
pub struct SyncArgs {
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

impl SyncArgs {
    pub async fn run(self, out: &mut Out) -> CommandResult {
        let sources = files::read_policy(&self.files, self.encoding.unwrap_or_default())?;
        let requests = tokio_stream::iter(self.requests(&sources));
        let mut client = self.remote.connect().await?;
        let reply = client.sync(requests).await?.into_inner();
        let changes: Vec<Change> = wire::all(reply.changes)?;
        let namings: Vec<Naming> = wire::each(reply.namings);
        output::warn_of_all(&reply.warnings);
        if self.remote.json {
            out.json(&json!({
                "seq": (!self.dry_run).then_some(reply.seq),
                "change_count": reply.change_count,
                "changes": Json(&changes[..]),
                "naming_count": reply.naming_count,
                "namings": Json(&namings[..]),
                "warnings": reply.warnings,
            }))?;
        } else {
            out.line(self.headline(reply.naming_count + reply.change_count, reply.seq))?;
            print_first(namings.iter().map(prose::naming), reply.naming_count, out)?;
            print_first(changes.iter().map(prose::change), reply.change_count, out)?;
        }
        Ok(Exit::Fine)
    }

    /// The files in pieces, and then the message that says that they are whole.
    fn requests(&self, sources: &[Source]) -> Vec<v1::SyncRequest> {
        let mut requests = Vec::new();
        for piece in wire::pieces(sources) {
            requests.push(v1::SyncRequest {
                snapshot: Some(piece),
                finish: None,
            });
        }
        let finish = v1::sync_request::Finish {
            dry_run: self.dry_run,
            force: self.force,
        };
        requests.push(v1::SyncRequest {
            snapshot: None,
            finish: Some(finish),
        });
        requests
    }

    fn headline(&self, change_count: u64, seq: u64) -> String {
        let changes = count(change_count, "change");
        if change_count == 0 {
            "The state equals the snapshot.".into()
        } else if self.dry_run {
            format!("A sync would make {changes}:")
        } else {
            format!("The sync made {changes}, as entry {seq}:")
        }
    }
}

/// The daemon sends only the first of `total` changes.
fn print_first(
    first: impl ExactSizeIterator<Item = String>,
    total: u64,
    out: &mut Out,
) -> io::Result<()> {
    let more = total.saturating_sub(first.len() as u64);
    for change in first {
        out.line(format!("  {change}"))?;
    }
    if more > 0 {
        out.line(format!("  … and {} more", number(more)))?;
    }
    Ok(())
}
