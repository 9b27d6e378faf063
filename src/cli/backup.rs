//! `reachd export` and `reachd restore`.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::json;
use tempfile::NamedTempFile;

use super::client::Remote;
use super::error::CliError;
use super::input::{Input, is_standard_stream};
use super::output::Out;
use super::{CommandResult, Exit};
use crate::store::{Heads, backup};
use crate::text::count;
use crate::wire::v1;

#[derive(clap::Args)]
pub struct ExportArgs {
    /// Where to write it; - for standard output. A file appears only once it is whole
    #[arg(default_value = "-")]
    file: PathBuf,
    #[command(flatten)]
    remote: Remote,
}

impl ExportArgs {
    pub async fn run(self, out: &mut Out) -> CommandResult {
        if is_standard_stream(&self.file) {
            self.copy_to(out).await?;
        } else {
            self.write_file().await?;
        }
        Ok(Exit::Fine)
    }

    /// Writes under another name first, so that half an export never passes for a backup.
    async fn write_file(&self) -> Result<(), CliError> {
        let unwritable = |cause| CliError::Unwritable {
            path: self.file.clone(),
            cause,
        };
        let path = std::path::absolute(&self.file)?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let mut temporary = NamedTempFile::new_in(folder).map_err(unwritable)?;
        self.copy_to(&mut temporary).await?;
        persist(temporary, &self.file, folder).map_err(unwritable)
    }

    async fn copy_to(&self, target: &mut impl Write) -> Result<(), CliError> {
        let mut client = self.remote.connect().await?;
        let mut parts = client.export(v1::ExportRequest {}).await?.into_inner();
        while let Some(part) = parts.message().await? {
            target.write_all(part.text.as_bytes())?;
        }
        Ok(())
    }
}

/// Gives the file its name, so that both content and name outlast a crash.
fn persist(temporary: NamedTempFile, path: &Path, folder: &Path) -> io::Result<()> {
    temporary.as_file().sync_all()?;
    temporary.persist(path)?;
    File::open(folder)?.sync_all()
}

#[derive(clap::Args)]
pub struct RestoreArgs {
    /// What `reachd export` wrote; - for standard input
    file: PathBuf,
    /// A new or empty folder
    #[arg(long, env = "REACHD_DATA", value_name = "DIR")]
    data: PathBuf,
    /// One JSON object a line
    #[arg(long)]
    json: bool,
}

impl RestoreArgs {
    pub fn run(self, out: &mut Out) -> CommandResult {
        let export = Input::open(&self.file)?;
        let heads = backup::restore(export.reader, &self.data)?.heads();
        let Heads { log, alerts } = heads;
        if self.json {
            out.json(&json!({
                "seq": log.seq,
                "head": hex::encode(log.hash),
                "alerts": alerts.seq,
                "alert_head": hex::encode(alerts.hash),
                "heads": heads.to_string(),
            }))?;
        } else {
            let entries = count(log.seq, "entry");
            let alerts = count(alerts.seq, "alert");
            out.line(format!("Restored {entries} and {alerts}.\nhead {heads}"))?;
        }
        Ok(Exit::Fine)
    }
}
