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
use std::path::Path;

use parking_lot::Mutex;
use sled::IVec;

use super::StoreError;
use super::folder::{Folder, Place};

pub const VALUE_BYTES: usize = 4000;
const CACHE_BYTES: u64 = 16 << 20;
/// Is in every database from its creation, so that one which sled has silently emptied is told from a new one.
const MARK: &[u8] = b"m:reachd";

pub struct Disk {
    db: sled::Db,
    file: File,
    /// After a failed sync the kernel may have dropped the pages, and a later sync would succeed without them. So the
    /// first failure stands until a restart.
    failure: Mutex<Option<StoreError>>,
    pub place: Place,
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
fn guarded<T>(place: &Place, call: impl FnOnce() -> sled::Result<T>) -> Result<T, StoreError> {
    IS_GUARDED.set(true);
    let result = catch_unwind(AssertUnwindSafe(call));
    IS_GUARDED.set(false);
    match result {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(sled::Error::Io(error))) if error.kind() != io::ErrorKind::UnexpectedEof => {
            Err(place.io(error))
        }
        Ok(Err(_)) | Err(_) => Err(place.damaged("sled cannot read the files under `log`")),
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

impl Disk {
    pub fn open(folder: &Folder) -> Result<Self, StoreError> {
        let place = folder.place.clone();
        let (path, io) = (place.file("log"), |error| folder.place.io(error));
        if folder.is_new {
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(&path)
                .map_err(io)?;
        } else if !fs::metadata(path.join("db")).is_ok_and(|file| file.len() > 0) {
            return Err(place.damaged("the file `log/db` is missing or empty"));
        }
        remove_unfinished_snapshots(&path).map_err(io)?;
        let db = guarded(&place, || {
            sled::Config::new()
                .path(&path)
                .cache_capacity(CACHE_BYTES)
                .open()
        })?;
        let disk = Self {
            db,
            file: File::open(path.join("db")).map_err(io)?,
            failure: Mutex::new(None),
            place,
        };
        let mut batch = sled::Batch::default();
        if folder.is_new {
            batch.insert(MARK, &[]);
        } else if disk.get(MARK)?.is_none() {
            return Err(disk
                .place
                .damaged("the files under `log` have lost their content"));
        }
        // What a killed process left in the page cache is about to be treated as logged.
        disk.commit(batch, true)?;
        sync_folder(&path).map_err(io)?;
        Ok(disk)
    }

    /// Applies the batch as a whole and, if it `must_last`, returns only once it is on disk.
    pub fn commit(&self, batch: sled::Batch, must_last: bool) -> Result<(), StoreError> {
        // Concurrent flushes can hang in sled, so the lock also keeps them apart.
        let mut failure = self.failure.lock();
        if let Some(failure) = &*failure {
            return Err(failure.clone());
        }
        let committed = guarded(&self.place, || {
            self.db.apply_batch(batch)?;
            if must_last {
                self.db.flush()?;
                self.file.sync_data()?;
            }
            Ok(())
        });
        committed.inspect_err(|error| *failure = Some(error.clone()))
    }

    pub fn failure(&self) -> Option<StoreError> {
        self.failure.lock().clone()
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<IVec>, StoreError> {
        guarded(&self.place, || self.db.get(key))
    }

    pub fn last_key<K: AsRef<[u8]>>(
        &self,
        range: impl RangeBounds<K>,
    ) -> Result<Option<IVec>, StoreError> {
        guarded(&self.place, || {
            self.db.range(range).keys().next_back().transpose()
        })
    }

    /// The values under a prefix, in the order of their keys.
    pub fn values(&self, prefix: &[u8]) -> Result<Vec<IVec>, StoreError> {
        guarded(&self.place, || {
            self.db.scan_prefix(prefix).values().collect()
        })
    }
}
