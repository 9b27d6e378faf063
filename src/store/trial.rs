//! Reads a data folder without changing it.
//!
//! sled writes whenever it opens: it wipes all that follows the first place that it cannot read, which may be many good
//! entries. So it is first given a copy.
//!
//! Invariant: sled opens a folder's own files only after a copy of them was found sound, or could not be made.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::chain::Chain;
use super::disk::{self, Disk};
use super::folder::{Folder, FolderPath};
use super::verify::{ChainFault, EarlierHeads, Verification, verify};
use super::{Store, StoreError};

const COPY_PREFIX: &str = ".reachd-trial-";

/// A store on a copy of sled's files. It reads the other files where they are.
struct Trial {
    store: Store,
    /// Is dropped after the store, which deletes it.
    _copy: TempDir,
}

/// Where to put the copy. Each falls back on the other.
#[derive(Clone, Copy)]
enum Scratch {
    /// It has the right size and owner, and many file systems can share the copy's blocks there.
    DataFolder,
    /// Not even the time of the data folder changes, and the folder may be read-only.
    TemporaryFolder,
}

fn copy_into(parent: &Path, path: &FolderPath, left_out: &[PathBuf]) -> io::Result<TempDir> {
    let copy = tempfile::Builder::new()
        .prefix(COPY_PREFIX)
        .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700))
        .tempdir_in(parent)?;
    disk::copy_files(path, copy.path(), left_out)?;
    Ok(copy)
}

impl Trial {
    fn open(path: &Path, scratch: Scratch, left_out: &[PathBuf]) -> Result<Self, StoreError> {
        let folder = Folder::look_at(path)?;
        disk::check_present(&folder.path)?;
        let [first, second] = match scratch {
            Scratch::DataFolder => [path.into(), std::env::temp_dir()],
            Scratch::TemporaryFolder => [std::env::temp_dir(), path.into()],
        };
        let copy = copy_into(&first, &folder.path, left_out)
            .or_else(|_| copy_into(&second, &folder.path, left_out))
            .map_err(|cause| StoreError::NoCopy {
                folder: path.into(),
                cause: cause.to_string(),
            })?;
        let disk = Disk::open_copy(&folder.path, copy.path())?;
        Ok(Self {
            store: Store::on(disk, folder)?,
            _copy: copy,
        })
    }
}

/// A start that was killed leaves its copy behind.
fn remove_old_copies(path: &Path) -> Result<(), StoreError> {
    let _locked = Folder::look_at(path)?;
    for file in fs::read_dir(path).into_iter().flatten().flatten() {
        if file.file_name().to_string_lossy().starts_with(COPY_PREFIX) {
            let _ = fs::remove_dir_all(file.path());
        }
    }
    Ok(())
}

impl Store {
    /// Opens the folder, or makes it, and gives what `read` finds there. If the folder is refused, or `read` fails,
    /// nothing in it has changed. `read` must not write.
    pub fn open_and_read<T>(
        path: &Path,
        read: impl Fn(&Self) -> Result<T, StoreError>,
    ) -> Result<(Self, T), StoreError> {
        let read_in_place = || {
            let store = Self::open(path)?;
            let found = read(&store)?;
            Ok((store, found))
        };
        if !FolderPath(path.into()).has_log()? {
            return read_in_place();
        }
        remove_old_copies(path)?;
        let tried = Trial::open(path, Scratch::DataFolder, &[]).and_then(|trial| {
            trial.store.check_nothing_is_lost()?;
            Ok((trial.store.place()?, read(&trial.store)?))
        });
        let (place, found) = match tried {
            Ok(tried) => tried,
            Err(damage @ StoreError::Damaged { .. }) => {
                return Err(side_file_fault(path, Scratch::DataFolder).unwrap_or(damage));
            }
            // A disk that is more than half full must not keep a sound folder from starting.
            Err(StoreError::NoCopy { cause, .. }) => {
                tracing::warn!(%cause, "the log cannot be tried on a copy, and is opened as it is");
                return read_in_place();
            }
            Err(other) => return Err(other),
        };
        let store = Self::open(path)?;
        // The lock was free for a moment.
        if store.place()? != place {
            return Err(StoreError::InUse(path.into()));
        }
        Ok((store, found))
    }

    /// Both heads, and the last entry that is analysed.
    fn place(&self) -> Result<(super::Head, super::Head, u64), StoreError> {
        Ok((self.log.head(), self.alerts.head(), self.analysed()?))
    }
}

/// For a folder whose daemon is stopped. Damage that keeps a daemon from starting is a finding here.
pub fn verify_folder(path: &Path, earlier: EarlierHeads) -> Result<Verification, StoreError> {
    let mut found = verify_copy(path, Scratch::TemporaryFolder, &[], earlier)?;
    if found.fault.as_ref().is_some_and(ChainFault::is_damage)
        && let Some(fault) = side_file_fault(path, Scratch::TemporaryFolder)
    {
        found.fault = Some(ChainFault::Folder(fault));
    }
    Ok(found)
}

fn verify_copy(
    path: &Path,
    scratch: Scratch,
    left_out: &[PathBuf],
    earlier: EarlierHeads,
) -> Result<Verification, StoreError> {
    let mut found = Verification::default();
    let mut check = || {
        let trial = Trial::open(path, scratch, left_out)?;
        found = verify(&trial.store, earlier)?;
        trial.store.check_nothing_is_lost()
    };
    match check() {
        Err(damage @ StoreError::Damaged { .. }) => {
            // A head is missing because of the damage, so the damage is the news.
            if !found.fault.as_ref().is_some_and(ChainFault::is_damage) {
                found.fault = Some(ChainFault::Folder(damage));
            }
        }
        other => other?,
    }
    Ok(found)
}

/// The error that names sled's side files, if the folder is whole without them.
fn side_file_fault(path: &Path, scratch: Scratch) -> Option<StoreError> {
    let folder = FolderPath(path.into());
    // Without this note, a log that has lost its end looks whole.
    folder.noted_head(Chain::Entries)?;
    disk::side_file_sets(&folder).into_iter().find_map(|files| {
        let found = verify_copy(path, scratch, &files, EarlierHeads::default()).ok()?;
        found.fault.is_none().then(|| StoreError::SideFiles {
            folder: path.into(),
            files,
            entries: found.log.seq,
            alerts: found.alerts.seq,
        })
    })
}
