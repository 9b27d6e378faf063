//! `reachd import`.

use std::io::Write;
use std::path::PathBuf;

use super::output::{self, Out};
use super::{Exit, Outcome};
use crate::import::arbac;
use crate::text::Encoding;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// An ARBAC97 reachability problem
    Arbac,
}

#[derive(clap::Args)]
pub struct Import {
    /// The kind of export
    format: Format,
    /// Its files
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The code page of files that are neither UTF-8 nor UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
}

impl Import {
    pub fn run(self, out: &mut Out) -> Outcome {
        let sources = crate::files::read_policy(&self.files, self.encoding.unwrap_or_default())?;
        let budgets = || crate::clock::budget(std::time::Duration::from_secs(10), crate::limits::SOLVER_MEMORY_MIB);
        let (policy, summary) = match self.format {
            Format::Arbac => arbac::import(&sources, &budgets)?,
        };
        out.write_all(policy.as_bytes())?;
        output::note(&summary);
        Ok(Exit::Fine)
    }
}
