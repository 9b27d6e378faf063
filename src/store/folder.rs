//! The files around sled: the lock, the format version, and the heads that were last acknowledged.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::{Head, StoreError};

pub const FORMAT: u64 = 1;
const LOCK_TRIES: usize = 20;
const FORMAT_FILE: &str = "FORMAT";
/// Is there from the start of a restore to its end.
pub const RESTORING: &str = "RESTORING";

/// A data folder's path, which names it in errors.
#[derive(Clone)]
pub struct Place(pub PathBuf);

impl Place {
    pub fn damaged(&self, cause: impl ToString) -> StoreError {
        StoreError::Damaged {
            folder: self.0.clone(),
            cause: cause.to_string(),
        }
    }

    pub fn io(&self, cause: impl ToString) -> StoreError {
        StoreError::Io {
            folder: self.0.clone(),
            cause: cause.to_string(),
        }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// Whether the folder has a log. It changes nothing, so that a newer release's folder stays as it is.
    fn has_log(&self) -> Result<bool, StoreError> {
        if self.file(RESTORING).exists() {
            return Err(self.damaged("a restore into it did not finish"));
        }
        let text = match fs::read(self.file(FORMAT_FILE)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return self.check_unused().map(|()| false);
            }
            read => String::from_utf8_lossy(&read.map_err(|error| self.io(error))?).into_owned(),
        };
        match text
            .trim()
            .strip_prefix("reachd data format ")
            .and_then(|version| version.parse().ok())
        {
            Some(FORMAT) => Ok(true),
            Some(found) if found > FORMAT => Err(StoreError::Newer {
                folder: self.0.clone(),
                found,
            }),
            _ => Err(self.damaged(format!("its file {FORMAT_FILE} cannot be read"))),
        }
    }

    /// Nothing is logged before `FORMAT` is written, so a creation that was cut short can be finished.
    fn check_unused(&self) -> Result<(), StoreError> {
        let names: Vec<_> = fs::read_dir(&self.0)
            .into_iter()
            .flatten()
            .flatten()
            .map(|file| file.file_name())
            .collect();
        if self.noted_head("entry").is_some() {
            return Err(self.damaged(format!("its file {FORMAT_FILE} is missing")));
        }
        let is_ours = |name: &str| {
            ["lock", "log", "lost+found"].contains(&name)
                || name.starts_with("last-")
                || name.starts_with('.')
        };
        let foreign = names.iter().any(|name| !name.to_str().is_some_and(is_ours));
        if foreign || self.file("log").exists() && !self.file("lock").exists() {
            return Err(StoreError::Foreign(self.0.clone()));
        }
        Ok(())
    }

    fn noted_head(&self, what: &str) -> Option<Head> {
        let sealed = fs::read(self.file(&format!("last-{what}"))).ok()?;
        let (seq, hash) = super::chain::unseal(&sealed)?.split_first_chunk()?;
        Some(Head {
            seq: u64::from_be_bytes(*seq),
            hash: hash.try_into().ok()?,
        })
    }
}

pub struct Folder {
    pub place: Place,
    pub is_new: bool,
    last_entry: File,
    last_alert: File,
    _lock: File,
}

pub fn private_file(path: &Path) -> io::Result<File> {
    OpenOptions::new()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .mode(0o600)
        .open(path)
}

/// Replaces a file as a whole, with one that only its owner can read.
pub fn write_private(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let next = path.with_file_name(format!(".{name}.next"));
    let mut file = private_file(&next)?;
    let written = file
        .set_len(0)
        .and_then(|()| file.write_all(bytes))
        .and_then(|()| file.sync_all());
    written
        .and_then(|()| fs::rename(&next, path))
        .inspect_err(|_| drop(fs::remove_file(&next)))?;
    sync_parent(path)
}

pub fn sync_parent(path: &Path) -> io::Result<()> {
    File::open(
        path.parent()
            .filter(|parent| !parent.as_os_str().is_empty())
            .unwrap_or(Path::new(".")),
    )?
    .sync_all()
}

impl Folder {
    pub fn open_existing(path: &Path) -> Result<Self, StoreError> {
        let place = Place(path.into());
        if place.has_log()? {
            Self::open(path)
        } else {
            Err(place.io("it holds no log"))
        }
    }

    pub fn open(path: &Path) -> Result<Self, StoreError> {
        let place = Place(path.into());
        place.has_log()?;
        let io = |error| place.io(error);
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(path)
            .map_err(io)?;
        let lock = private_file(&place.file("lock")).map_err(io)?;
        // A daemon that was just killed holds the lock until the kernel has freed its memory.
        for _ in
            (0..LOCK_TRIES).take_while(|_| matches!(lock.try_lock(), Err(TryLockError::WouldBlock)))
        {
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StoreError::InUse(path.into()),
            TryLockError::Error(error) => io(error),
        })?;
        // A mounted volume may belong to someone else; all that is made inside is private all the same.
        if let Err(error) = fs::set_permissions(path, Permissions::from_mode(0o700)) {
            tracing::warn!(%error, "the data folder could not be made private to its owner");
        }
        let is_new = !place.has_log()?;
        let last_entry = private_file(&place.file("last-entry")).map_err(io)?;
        let last_alert = private_file(&place.file("last-alert")).map_err(io)?;
        Ok(Self {
            place,
            is_new,
            last_entry,
            last_alert,
            _lock: lock,
        })
    }

    pub fn finish_creation(&self) -> Result<(), StoreError> {
        if !self.is_new {
            return Ok(());
        }
        let format = format!("reachd data format {FORMAT}\n");
        write_private(&self.place.file(FORMAT_FILE), format.as_bytes())
            .and_then(|()| sync_parent(&self.place.0))
            .map_err(|error| self.place.io(error))
    }

    pub fn noted_head(&self, what: &str) -> Option<Head> {
        self.place.noted_head(what)
    }

    /// It is written after the sync and not synced itself, so it may lag behind the log but never leads it.
    pub fn note_head(&self, what: &str, head: Head) {
        let file = if what == "entry" {
            &self.last_entry
        } else {
            &self.last_alert
        };
        let _ = file.write_all_at(
            &super::chain::seal(&[&head.seq.to_be_bytes()[..], &head.hash].concat()),
            0,
        );
    }
}
