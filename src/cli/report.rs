//! `reachd report`.

use std::io::Write;
use std::path::PathBuf;

use super::client::Remote;
use super::error::{CliError, UsageError};
use super::output::Out;
use super::{CommandResult, Exit};
use crate::store::write_private;
use crate::wire::v1;

#[derive(Clone, Copy, clap::ValueEnum)]
enum ReportForm {
    /// The daemon's pages as one file, which needs nothing else
    Html,
    /// One row for each invariant and user who is not safe
    Csv,
}

#[derive(clap::Args)]
#[command(mut_arg("json", |json| json.hide(true)))]
pub struct ReportArgs {
    /// The report's form [default: csv for a file whose name ends so, otherwise html]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<ReportForm>,
    /// Write to this file, which only its owner may read [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

impl ReportArgs {
    pub async fn run(self, out: &mut Out) -> CommandResult {
        if self.remote.json {
            return Err(UsageError::ReportAsJson.into());
        }
        let text = self.fetch().await?;
        match self.output {
            Some(path) => write_private(&path, text.as_bytes())
                .map_err(|cause| CliError::Unwritable { path, cause })?,
            None => out.write_all(text.as_bytes())?,
        }
        Ok(Exit::Fine)
    }

    fn format(&self) -> v1::ReportFormat {
        let extension = self.output.as_ref().and_then(|path| path.extension());
        let is_named_csv = extension.is_some_and(|extension| extension.eq_ignore_ascii_case("csv"));
        match self.format {
            Some(ReportForm::Csv) => v1::ReportFormat::Csv,
            None if is_named_csv => v1::ReportFormat::Csv,
            Some(ReportForm::Html) | None => v1::ReportFormat::Html,
        }
    }

    /// The report is held until it is whole, so that one which breaks off cannot pass for one with fewer findings.
    async fn fetch(&self) -> Result<String, CliError> {
        let request = v1::GetReportRequest {
            format: self.format().into(),
        };
        let mut client = self.remote.connect().await?;
        let mut parts = client.get_report(request).await?.into_inner();
        let mut text = String::new();
        while let Some(part) = parts.message().await? {
            text.push_str(&part.text);
        }
        Ok(text)
    }
}
