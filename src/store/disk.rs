//! sled, made durable. This is the only module that knows its private file layout.
//!
//! On Linux, `flush()` in sled 0.34.7 ends in `sync_file_range`, which commits neither metadata nor the drive's cache,
//! so each flush is followed by our own `fdatasync` of its `db` file. Tree nodes above 128 KiB would go to files under
//! `blobs/`, which sled never syncs; a leaf has up to 16 values, so no value here is larger than 4 KB.

use std::cell::Cell;
use std::fs::{self, DirBuilder, File};
use std::io;
use std::ops::RangeBounds;
use std::os::unix::fs::DirBuilderExt;
use std::panic::{AssertUnwindSafe, PanicHookInfo, catch_unwind};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use sled::IVec;

use super::StoreError;
use super::folder::{Folder, FolderPath};

const VALUE_BYTES: usize = 4000;
const CACHE_BYTES: u64 = 16 << 20;
/// Is in every database from its creation, so that one which sled has silently emptied is told from a new one.
const MARK: &[u8] = b"m:reachd";

/// Writes that are applied as a whole, or not at all.
#[derive(Default)]
pub struct Batch(sled::Batch);

fn part_key(prefix: &[u8], part: usize) -> Vec<u8> {
    [prefix, &(part as u32).to_be_bytes()].concat()
}

impl Batch {
    /// For a value of a few bytes.
    pub fn insert(&mut self, key: &[u8], value: &[u8]) {
        debug_assert!(value.len() <= VALUE_BYTES);
        self.0.insert(key, value);
    }

    /// Cuts a value of any size into numbered parts under the prefix. [`Disk::values`] gives them back.
    pub fn insert_parts(&mut self, prefix: &[u8], value: &[u8]) {
        for (part, bytes) in value.chunks(VALUE_BYTES).enumerate() {
            self.0.insert(part_key(prefix, part), bytes);
        }
    }

    pub fn remove_parts(&mut self, prefix: &[u8], count: usize) {
        for part in 0..count {
            self.0.remove(part_key(prefix, part));
        }
    }
}

/// When a commit returns.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Durability {
    /// Once it is on disk.
    Synced,
    /// At once. A crash may undo it, though never one that came before a synced one.
    Eventual,
}

/// The open database.
pub struct Disk {
    db: sled::Db,
    file: File,
    /// After a failed sync the kernel may have dropped the pages, and a later sync would succeed without them. So the
    /// first failure stands until a restart.
    failure: Mutex<Option<StoreError>>,
    pub path: FolderPath,
}

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic is one that `guarded` turns into an error, or comes from one of sled's own threads.
pub fn is_inside_sled(panic: &PanicHookInfo<'_>) -> bool {
    IS_GUARDED.get()
        || panic
            .location()
            .is_some_and(|place| place.file().contains("sled-0."))
}

/// sled panics on some kinds of damage.
fn guarded<T>(path: &FolderPath, call: impl FnOnce() -> sled::Result<T>) -> Result<T, StoreError> {
    IS_GUARDED.set(true);
    let result = catch_unwind(AssertUnwindSafe(call));
    IS_GUARDED.set(false);
    match result {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(sled::Error::Io(error))) if error.kind() != io::ErrorKind::UnexpectedEof => {
            Err(path.io(error))
        }
        Ok(Err(_)) | Err(_) => Err(path.damaged("sled cannot read the files under `log`")),
    }
}

/// sled leaves these behind when it is killed while it opens, and then refuses to open again.
fn remove_unfinished_snapshots(path: &Path) -> io::Result<()> {
    for file in fs::read_dir(path)? {
        let file = file?.path();
        if file
            .extension()
            .is_some_and(|extension| extension == "generating")
        {
            fs::remove_file(file)?;
        }
    }
    Ok(())
}

fn sync_folder(path: &Path) -> io::Result<()> {
    // The snapshot of an earlier opening may vanish meanwhile.
    for file in fs::read_dir(path)?
        .flatten()
        .filter_map(|file| File::open(file.path()).ok())
    {
        file.sync_all()?;
    }
    File::open(path)?.sync_all()
}

/// sled would take a folder without its main file for a new one.
pub fn check_present(path: &FolderPath) -> Result<(), StoreError> {
    if !fs::metadata(path.file("log/db")).is_ok_and(|file| file.len() > 0) {
        return Err(path.damaged("the file `log/db` is missing or empty"));
    }
    Ok(())
}

/// Copies sled's files into `target`, apart from those that are left out.
pub fn copy_files(path: &FolderPath, target: &Path, left_out: &[PathBuf]) -> io::Result<()> {
    copy_tree(&path.file("log"), target, left_out)
}

fn copy_tree(source: &Path, target: &Path, left_out: &[PathBuf]) -> io::Result<()> {
    for file in fs::read_dir(source)? {
        let file = file?;
        let original = file.path();
        let copy = target.join(file.file_name());
        if original.is_dir() {
            fs::create_dir(&copy)?;
            copy_tree(&original, &copy, left_out)?;
        } else if !left_out.contains(&original) {
            // Unlike `fs::copy`, this gives a writable copy of a read-only file.
            io::copy(&mut File::open(original)?, &mut File::create(copy)?)?;
        }
    }
    Ok(())
}

/// The files that sled makes again when they are missing: its snapshots, its settings, and both together.
pub fn side_file_sets(path: &FolderPath) -> Vec<Vec<PathBuf>> {
    let named = |is_wanted: fn(&str) -> bool| -> Vec<_> {
        let files = fs::read_dir(path.file("log")).into_iter().flatten();
        files
            .flatten()
            .filter(|file| is_wanted(&file.file_name().to_string_lossy()))
            .map(|file| file.path())
            .collect()
    };
    let snapshots = named(|name| name.starts_with("snap."));
    let settings = named(|name| name == "conf");
    let both = [&snapshots[..], &settings].concat();
    let mut sets = vec![snapshots, settings, both];
    sets.retain(|files| !files.is_empty());
    sets.dedup();
    sets
}

impl Disk {
    pub fn open(folder: &Folder) -> Result<Self, StoreError> {
        let io = |error| folder.path.io(error);
        let directory = folder.path.file("log");
        let mut batch = Batch::default();
        if folder.is_new {
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(&directory)
                .map_err(io)?;
            batch.insert(MARK, &[]);
        } else {
            check_present(&folder.path)?;
        }
        let disk = Self::open_at(&folder.path, &directory)?;
        if !folder.is_new {
            disk.check_mark()?;
        }
        // What a killed process left in the page cache is about to be treated as logged.
        disk.commit(batch, Durability::Synced)?;
        sync_folder(&directory).map_err(io)?;
        Ok(disk)
    }

    /// Opens what [`copy_files`] has made. Errors name the data folder.
    pub fn open_copy(path: &FolderPath, copy: &Path) -> Result<Self, StoreError> {
        let disk = Self::open_at(path, copy)?;
        disk.check_mark()?;
        Ok(disk)
    }

    fn open_at(path: &FolderPath, directory: &Path) -> Result<Self, StoreError> {
        let io = |error| path.io(error);
        remove_unfinished_snapshots(directory).map_err(io)?;
        let config = sled::Config::new()
            .path(directory)
            .cache_capacity(CACHE_BYTES);
        Ok(Self {
            db: guarded(path, || config.open())?,
            file: File::open(directory.join("db")).map_err(io)?,
            failure: Mutex::new(None),
            path: path.clone(),
        })
    }

    fn check_mark(&self) -> Result<(), StoreError> {
        match self.get(MARK)? {
            Some(_) => Ok(()),
            None => Err(self
                .path
                .damaged("the files under `log` have lost their content")),
        }
    }

    pub fn commit(&self, batch: Batch, durability: Durability) -> Result<(), StoreError> {
        // Concurrent flushes can hang in sled, so the lock also keeps them apart.
        let mut failure = self.failure.lock();
        if let Some(failure) = &*failure {
            return Err(failure.clone());
        }
        let committed = guarded(&self.path, || {
            self.db.apply_batch(batch.0)?;
            if durability == Durability::Synced {
                self.db.flush()?;
                self.file.sync_data()?;
            }
            Ok(())
        });
        *failure = committed.clone().err();
        committed
    }

    /// From now on nothing more is stored. Gives the failure that stands.
    pub fn fail(&self, error: StoreError) -> StoreError {
        self.failure.lock().get_or_insert(error).clone()
    }

    /// Fails if nothing more can be stored.
    pub fn check(&self) -> Result<(), StoreError> {
        self.failure.lock().clone().map_or(Ok(()), Err)
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<IVec>, StoreError> {
        guarded(&self.path, || self.db.get(key))
    }

    pub fn last_key<K: AsRef<[u8]>>(
        &self,
        range: impl RangeBounds<K>,
    ) -> Result<Option<IVec>, StoreError> {
        guarded(&self.path, || {
            self.db.range(range).keys().next_back().transpose()
        })
    }

    /// The values under a prefix, in the order of their keys.
    pub fn values(&self, prefix: &[u8]) -> Result<Vec<IVec>, StoreError> {
        guarded(&self.path, || {
            self.db.scan_prefix(prefix).values().collect()
        })
    }
}
