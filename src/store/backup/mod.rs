//! Exports: the log and the alerts as JSON lines, in a form that does not depend on sled. See `docs/audit.md`.

mod export;
mod read;
mod restore;
mod row;

use std::path::PathBuf;

pub use export::export;
pub use read::verify;
pub use restore::restore;

use super::StoreError;
use super::error::shown;
use super::verify::ChainFault;

/// Why an export cannot be checked or restored.
#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    #[error("cannot read the export: {0}")]
    Read(#[from] std::io::Error),
    #[error("this is no export of reachd: its first line should have the type `reachd_export`")]
    NotAnExport,
    #[error("the export has format {0}, and this release reads format {format}; use a newer reachd", format = row::FORMAT)]
    Newer(u64),
    #[error("{0}; nothing was restored: use another export")]
    Refused(ChainFault),
    #[error("{} is not empty; restore into a new or empty folder", shown(.0))]
    NotEmpty(PathBuf),
    #[error(transparent)]
    Store(#[from] StoreError),
}
