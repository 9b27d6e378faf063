//! An auditor's commands: `log`, `verify`, `export` and `restore`.

use std::io::Write;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde_json::json;

use super::client::Remote;
use super::ingest::open;
use super::inspect::time;
use super::output::{DIM, Out};
use super::{Exit, Outcome};
use crate::daemon::Failure;
use crate::policy::print::name;
use crate::state::{self, Body, Entry};
use crate::store::{self, Head, backup};
use crate::text::{count, printable};
use crate::wire::json::Json;
use crate::wire::{self, Numbered, v1};

#[derive(clap::Args)]
pub struct Log {
    /// Only events that change this user
    #[arg(long)]
    user: Option<String>,
    /// Only events that change this group or its members
    #[arg(long)]
    group: Option<String>,
    /// Only events by this actor
    #[arg(long)]
    actor: Option<String>,
    /// Only events with this outcome, such as unauthorized
    #[arg(long)]
    outcome: Option<state::Outcome>,
    /// Only entries logged at or after this time
    #[arg(long, value_name = "TIME", value_parser = time)]
    since: Option<Timestamp>,
    /// Only entries logged at or before this time
    #[arg(long, value_name = "TIME", value_parser = time)]
    until: Option<Timestamp>,
    /// Start after this entry
    #[arg(long, value_name = "SEQ", default_value_t = 0)]
    after: u64,
    #[command(flatten)]
    remote: Remote,
}

impl Log {
    pub async fn run(self, out: &mut Out) -> Outcome {
        let request = v1::ListEntriesRequest {
            after_seq: self.after,
            user: self.user.unwrap_or_default(),
            group: self.group.unwrap_or_default(),
            actor: self.actor.unwrap_or_default(),
            outcome: self.outcome.map_or(0, Numbered::number),
            since: self.since.map(wire::stamp),
            until: self.until.map(wire::stamp),
        };
        let mut batches = self
            .remote
            .connect()
            .await?
            .list_entries(request)
            .await?
            .into_inner();
        while let Some(batch) = batches.message().await?.filter(|_| !out.is_closed()) {
            for entry in batch.entries.into_iter().map(Entry::try_from) {
                let entry = entry?;
                if self.remote.json {
                    out.json(&Json(&entry))?;
                } else {
                    let about = format!(
                        "{:>7}  {:.0}  {}",
                        entry.seq,
                        entry.time,
                        printable(&entry.caller)
                    );
                    out.line(format!(
                        "{}  {}",
                        out.paint(DIM, about),
                        describe(&entry.body)
                    ))?;
                }
            }
        }
        Ok(Exit::Fine)
    }
}

fn describe(body: &Body) -> String {
    match body {
        Body::Event(event, outcome) => format!("{outcome}: {}", crate::prose::event(event)),
        Body::Policy(sources) => {
            format!(
                "policy: {}",
                sources
                    .iter()
                    .map(|source| printable(&source.name))
                    .collect::<Vec<_>>()
                    .join(", ")
            )
        }
        Body::Register { statement, .. } => format!("registered: {}", printable(statement)),
        Body::Silence { source, seconds } => {
            format!("silence: {}", crate::prose::silence(source, *seconds))
        }
        Body::Sync(changes) => {
            let first: Vec<_> = changes
                .iter()
                .take(3)
                .map(crate::prose::change)
                .chain((changes.len() > 3).then(|| "…".into()))
                .collect();
            format!(
                "sync, {}: {}",
                count(changes.len(), "change"),
                first.join("; ")
            )
        }
        Body::Waive(waiver) => {
            let users = crate::prose::users(&waiver.users, waiver.users.len() as u64);
            format!(
                "waiver: {} for {users}. {}",
                name(&waiver.invariant),
                crate::prose::terms(waiver)
            )
        }
        Body::EndWaiver { id, is_expired } => {
            format!(
                "{}: waiver {id}",
                if *is_expired { "expired" } else { "revoked" }
            )
        }
        Body::Unregister { name: invariant } => format!("removed: invariant {}", name(invariant)),
        Body::Settlement {
            invariant,
            user,
            verdict,
        } => {
            format!(
                "settled: {} is {verdict} for {}",
                name(invariant),
                name(user)
            )
        }
    }
}

#[derive(clap::Args)]
#[command(after_help = "\
The chain shows damage and careless edits. Someone who can write the data folder can rewrite the whole chain; only a \
head that was kept elsewhere, given with --head, exposes that.\n\nExit status: 0 intact, 1 altered, 2 the command failed.")]
pub struct Verify {
    /// A head that was noted earlier, and must still be part of the log
    #[arg(long, value_name = "[SEQ:]HASH")]
    head: Option<Head>,
    /// Check this data folder, whose daemon is stopped, and ask no daemon
    #[arg(long, value_name = "DIR", conflicts_with = "export")]
    data: Option<PathBuf>,
    /// Check this export, and ask no daemon
    #[arg(long, value_name = "FILE")]
    export: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

impl Verify {
    pub async fn run(self, out: &mut Out) -> Outcome {
        let found: v1::VerifyResponse = match (&self.data, &self.export) {
            (Some(folder), _) => store::verify_folder(folder, self.head)?.into(),
            (_, Some(file)) => backup::verify(open(file)?.0, self.head)?.into(),
            _ => self
                .remote
                .connect()
                .await?
                .verify(v1::VerifyRequest {
                    earlier: self.head.map(Into::into),
                })
                .await?
                .into_inner(),
        };
        let (head, is_intact) = (found.head.unwrap_or_default(), found.fault.is_empty());
        if self.remote.json {
            let (fault, first_bad) = (
                (!is_intact).then_some(&found.fault),
                Some(found.first_bad_seq).filter(|seq| *seq > 0),
            );
            out.json(&json!({"intact": is_intact, "seq": head.seq, "head": head.hash, "fault": fault, "first_bad_seq": first_bad}))?;
        } else if is_intact {
            let (entries, alerts) = (
                count(head.seq, "entry"),
                count(found.alert_head.unwrap_or_default().seq, "alert"),
            );
            let earlier = if self.head.is_some() {
                ", and the earlier head is part of it"
            } else {
                ""
            };
            out.line(format!(
                "The chain is intact over {entries} and {alerts}{earlier}.\nhead {}:{}",
                head.seq, head.hash
            ))?;
            out.line(out.paint(
                DIM,
                "Keep this head elsewhere: only then can `verify --head` expose a full rewrite.",
            ))?;
        } else {
            out.line(format!(
                "The log does not verify: {}.",
                printable(&found.fault)
            ))?;
        }
        Ok(if is_intact { Exit::Fine } else { Exit::Found })
    }
}

#[derive(clap::Args)]
pub struct Export {
    /// Where to write it; - for standard output. A file appears only once it is whole
    #[arg(default_value = "-")]
    file: PathBuf,
    #[command(flatten)]
    remote: Remote,
}

impl Export {
    pub async fn run(self, out: &mut Out) -> Outcome {
        if self.file == Path::new("-") {
            return self.copy_to(out).await.map(|()| Exit::Fine);
        }
        let cannot =
            |error: std::io::Error| format!("cannot write {}: {error}", self.file.display());
        let folder = std::path::absolute(&self.file)?
            .parent()
            .map(PathBuf::from)
            .unwrap_or_default();
        let mut file = tempfile::NamedTempFile::new_in(&folder).map_err(cannot)?;
        self.copy_to(&mut file).await?;
        file.as_file()
            .sync_all()
            .and_then(|()| Ok(file.persist(&self.file)?))
            .map_err(cannot)?;
        std::fs::File::open(folder)
            .and_then(|folder| folder.sync_all())
            .map_err(cannot)?;
        Ok(Exit::Fine)
    }

    async fn copy_to(&self, target: &mut impl Write) -> Result<(), Failure> {
        let mut parts = self
            .remote
            .connect()
            .await?
            .export(v1::ExportRequest {})
            .await?
            .into_inner();
        while let Some(part) = parts.message().await? {
            target.write_all(part.text.as_bytes())?;
        }
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Restore {
    /// What `reachd export` wrote; - for standard input
    file: PathBuf,
    /// A new or empty folder
    #[arg(long, env = "REACHD_DATA", value_name = "DIR")]
    data: PathBuf,
    /// One JSON object a line
    #[arg(long)]
    json: bool,
}

impl Restore {
    pub fn run(self, out: &mut Out) -> Outcome {
        let store::Verification { log, alerts, .. } =
            backup::restore(open(&self.file)?.0, &self.data)?;
        if self.json {
            out.json(
                &json!({"seq": log.seq, "head": hex::encode(log.hash), "alerts": alerts.seq}),
            )?;
        } else {
            out.line(format!(
                "Restored {} and {}.\nhead {log}",
                count(log.seq, "entry"),
                count(alerts.seq, "alert")
            ))?;
        }
        Ok(Exit::Fine)
    }
}
