//! The files around sled: the lock, the format version, and the heads that were last acknowledged.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use parking_lot::Mutex;

use super::chain::{Chain, seal, unseal};
use super::{Head, StoreError};

/// The data format that this release writes.
pub const FORMAT: u64 = 2;
const LOCK_TRIES: usize = 21;
const LOCK_PAUSE: Duration = Duration::from_millis(50);
const FORMAT_FILE: &str = "FORMAT";
/// Is there from the start of a restore to its end.
pub const RESTORING: &str = "RESTORING";

/// A data folder's path, which names it in errors.
#[derive(Clone)]
pub struct FolderPath(pub PathBuf);

impl FolderPath {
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
    pub fn has_log(&self) -> Result<bool, StoreError> {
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
            Some(1..=FORMAT) => Ok(true),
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
        if self.noted_head(Chain::Entries).is_some() {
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

    fn head_file(&self, chain: Chain) -> PathBuf {
        self.file(&format!("last-{}", chain.noun()))
    }

    /// The last head that was acknowledged, or an earlier one.
    pub fn noted_head(&self, chain: Chain) -> Option<Head> {
        let sealed = fs::read(self.head_file(chain)).ok()?;
        let (seq, hash) = unseal(&sealed)?.split_first_chunk()?;
        Some(Head {
            seq: u64::from_be_bytes(*seq),
            hash: hash.try_into().ok()?,
        })
    }
}

/// A data folder that this process has locked.
pub struct Folder {
    pub path: FolderPath,
    pub is_new: bool,
    /// Whether `FORMAT` is known to name the format that this release writes.
    is_current: Mutex<bool>,
    /// `None` in a folder that is only looked at.
    notes: Option<HeadNotes>,
    _lock: Option<File>,
}

struct HeadNotes {
    last_entry: File,
    last_alert: File,
}

/// Opens a file, or makes one that only its owner can read.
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
    let mut replace = || {
        file.set_len(0)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&next, path)
    };
    if let Err(error) = replace() {
        let _ = fs::remove_file(&next);
        return Err(error);
    }
    sync_parent(path)
}

/// Makes a file's coming or going last.
pub fn sync_parent(path: &Path) -> io::Result<()> {
    let parent = match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    };
    File::open(parent)?.sync_all()
}

/// A daemon that was just killed holds the lock until the kernel has freed its memory, so this waits a little.
fn lock(path: &FolderPath, file: File) -> Result<File, StoreError> {
    for _ in 0..LOCK_TRIES {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_PAUSE),
            Err(TryLockError::Error(error)) => return Err(path.io(error)),
        }
    }
    Err(StoreError::InUse(path.0.clone()))
}

impl Folder {
    /// Locks a folder that has a log, and makes or changes no file in it.
    pub fn look_at(directory: &Path) -> Result<Self, StoreError> {
        let path = FolderPath(directory.into());
        if !path.has_log()? {
            return Err(path.io("it holds no log"));
        }
        // NFS locks only a file that is open for writing, and a folder that is kept as evidence may be read-only.
        let lock_file = path.file("lock");
        let for_writing = OpenOptions::new().write(true).open(&lock_file);
        let lock = match for_writing.or_else(|_| File::open(&lock_file)) {
            Ok(file) => Some(lock(&path, file)?),
            // No daemon is there, or it would have made the file.
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => return Err(path.io(error)),
        };
        Ok(Self {
            path,
            is_new: false,
            is_current: Mutex::new(false),
            notes: None,
            _lock: lock,
        })
    }

    /// Locks the folder, and makes it if it is new.
    pub fn open(directory: &Path) -> Result<Self, StoreError> {
        let path = FolderPath(directory.into());
        // Someone else's folder, or a newer release's, is refused before anything is written to it.
        path.has_log()?;
        let io = |error| path.io(error);
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(directory)
            .map_err(io)?;
        let lock = lock(&path, private_file(&path.file("lock")).map_err(io)?)?;
        // A mounted volume may belong to someone else; all that is made inside is private all the same.
        if let Err(error) = fs::set_permissions(directory, Permissions::from_mode(0o700)) {
            tracing::warn!(%error, "the data folder could not be made private to its owner");
        }
        Ok(Self {
            is_new: !path.has_log()?,
            is_current: Mutex::new(false),
            notes: Some(HeadNotes {
                last_entry: private_file(&path.head_file(Chain::Entries)).map_err(io)?,
                last_alert: private_file(&path.head_file(Chain::Alerts)).map_err(io)?,
            }),
            path,
            _lock: Some(lock),
        })
    }

    /// Marks a new folder as holding a log, once its database exists.
    pub fn finish_creation(&self) -> Result<(), StoreError> {
        if !self.is_new {
            return Ok(());
        }
        self.take_current_format()?;
        sync_parent(&self.path.0).map_err(|error| self.path.io(error))
    }

    /// This must come before the first record that an earlier release would misread. Until then, one can go back.
    pub fn take_current_format(&self) -> Result<(), StoreError> {
        let mut is_current = self.is_current.lock();
        if *is_current {
            return Ok(());
        }
        let file = self.path.file(FORMAT_FILE);
        let format = format!("reachd data format {FORMAT}\n");
        if fs::read(&file).ok().as_deref() != Some(format.as_bytes()) {
            write_private(&file, format.as_bytes()).map_err(|error| self.path.io(error))?;
        }
        *is_current = true;
        Ok(())
    }

    /// It is written after the sync and not synced itself, so it may lag behind the log but never leads it.
    pub fn note_head(&self, chain: Chain, head: Head) {
        let Some(notes) = &self.notes else {
            return;
        };
        let file = match chain {
            Chain::Entries => &notes.last_entry,
            Chain::Alerts => &notes.last_alert,
        };
        let sealed = seal(&[&head.seq.to_be_bytes()[..], &head.hash].concat());
        let _ = file.write_all_at(&sealed, 0);
    }
}
