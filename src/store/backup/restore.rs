//! Fills a data folder from an export.
//!
//! Invariant: the folder has the file `RESTORING` from before the first record until all are on disk, so a restore that
//! was cut short never passes for a log.

use std::fs::{self, DirEntry};
use std::io::Read;
use std::path::Path;

use super::BackupError;
use super::read::{Checked, read};
use crate::store::chain::Chain;
use crate::store::folder::{RESTORING, sync_parent};
use crate::store::{EarlierHeads, Log, Records, Store, Verification, write_private};

const COMMIT_BYTES: usize = 4 << 20;

/// What a folder holds. A volume of its own has `lost+found` from the start.
fn contents(path: &Path) -> impl Iterator<Item = DirEntry> {
    let files = fs::read_dir(path).into_iter().flatten().flatten();
    files.filter(|file| file.file_name() != "lost+found")
}

/// Fills a new or empty folder. If the export is refused, the folder is left empty.
pub fn restore(source: impl Read, path: &Path) -> Result<Verification, BackupError> {
    if contents(path).next().is_some() {
        return Err(BackupError::NotEmpty(path.into()));
    }
    let store = Store::open(path)?;
    let restored = fill(source, &store);
    drop(store);
    if restored.is_err() {
        for file in contents(path) {
            let _ = fs::remove_file(file.path()).or_else(|_| fs::remove_dir_all(file.path()));
        }
    }
    restored
}

fn fill(source: impl Read, store: &Store) -> Result<Verification, BackupError> {
    let io = |error| store.folder.path.io(error);
    let marker = store.folder.path.file(RESTORING);
    write_private(&marker, b"").map_err(io)?;

    let mut entries = Records::after(store.log.head());
    let mut alerts = Records::after(store.alerts.head());
    let found = read(source, EarlierHeads::default(), |checked| {
        let mut end = None;
        match checked {
            Checked::Record(Chain::Entries, record) => entries.push(&record),
            Checked::Record(Chain::Alerts, record) => alerts.push(&record),
            Checked::End { analysed } => end = Some(analysed),
        }
        if end.is_some() || entries.bytes() + alerts.bytes() > COMMIT_BYTES {
            store.append(entries.take())?;
            store.record_encoded(alerts.take(), end.unwrap_or(0))?;
        }
        Ok(())
    })?;
    if let Some(fault) = found.fault {
        return Err(BackupError::Refused(fault));
    }
    store.sync()?;
    fs::remove_file(&marker).map_err(io)?;
    sync_parent(&marker).map_err(io)?;
    Ok(found)
}
