//! `reachd report`.

use std::io::Write;
use std::path::PathBuf;

use super::client::Remote;
use super::output::Out;
use super::{Exit, Outcome};
use crate::text::printable;
use crate::wire::v1::{self, ReportFormat};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// The daemon's pages as one file, which needs nothing else
    Html,
    /// One row for each invariant and user who is not safe
    Csv,
}

#[derive(clap::Args)]
#[command(mut_arg("json", |json| json.hide(true)))]
pub struct Report {
    /// The report's form [default: csv for a file whose name ends so, otherwise html]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<Format>,
    /// Write to this file, which only its owner may read [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

impl Report {
    pub async fn run(self, out: &mut Out) -> Outcome {
        if self.remote.json {
            return Err(
                "a report is HTML or CSV; `reachd verdicts --json` has the same findings as JSON"
                    .into(),
            );
        }
        let is_csv = self
            .output
            .as_ref()
            .and_then(|path| path.extension())
            .is_some_and(|x| x.eq_ignore_ascii_case("csv"));
        let format = match self
            .format
            .unwrap_or(if is_csv { Format::Csv } else { Format::Html })
        {
            Format::Html => ReportFormat::Html,
            Format::Csv => ReportFormat::Csv,
        };
        let request = v1::GetReportRequest {
            format: format.into(),
        };
        let mut parts = self
            .remote
            .connect()
            .await?
            .get_report(request)
            .await?
            .into_inner();
        // Held until it is whole, so that a report which breaks off cannot pass for one with fewer findings.
        let mut text = String::new();
        while let Some(part) = parts.message().await? {
            text.push_str(&part.text);
        }
        match &self.output {
            None => out.write_all(text.as_bytes())?,
            Some(path) => crate::store::write_private(path, text.as_bytes()).map_err(|error| {
                format!(
                    "cannot write {}: {error}",
                    printable(&path.to_string_lossy())
                )
            })?,
        }
        Ok(Exit::Fine)
    }
}
