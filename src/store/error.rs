//! Why a data folder cannot be used.

use std::path::{Path, PathBuf};

use super::folder::FORMAT;
use crate::text::{count, printable};

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the data folder {} is in use by another reachd; stop that one, or choose another folder", shown(.0))]
    InUse(PathBuf),
    #[error(
        "the data folder {} has format {found}, and this release reads format {FORMAT}; it was left as it is: use a \
         newer reachd", shown(.folder)
    )]
    Newer { folder: PathBuf, found: u64 },
    #[error("{} holds other files and is no data folder of reachd; choose a new or empty folder", shown(.0))]
    Foreign(PathBuf),
    #[error(
        "the data folder {} is damaged: {cause}. Keep it as evidence, and restore an export into a new folder with \
         `reachd restore`", shown(.folder)
    )]
    Damaged { folder: PathBuf, cause: String },
    #[error(
        "the data folder {} is damaged, but only in what sled can make again. Copy the folder, then delete {}: that \
         recovers everything, {} and {}, without `reachd restore`",
        shown(.folder), listed(.files), count(*.entries, "entry"), count(*.alerts, "alert")
    )]
    SideFiles {
        folder: PathBuf,
        files: Vec<PathBuf>,
        entries: u64,
        alerts: u64,
    },
    #[error(
        "the log in {} is read from a copy, which cannot be made: {cause}; set TMPDIR to a folder with room for it",
        shown(.folder)
    )]
    NoCopy { folder: PathBuf, cause: String },
    #[error("cannot use the data folder {}: {cause}; make room or mend that, then start reachd again", shown(.folder))]
    Io { folder: PathBuf, cause: String },
    #[error(
        "records that follow number {expected} cannot be added where the last one is {found}; start reachd again"
    )]
    Overtaken { expected: u64, found: u64 },
}

pub(super) fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy()).into()
}

fn listed(paths: &[PathBuf]) -> String {
    let names: Vec<_> = paths.iter().map(|path| shown(path)).collect();
    names.join(" and ")
}
