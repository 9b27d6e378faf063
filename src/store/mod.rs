//! The data folder: the log and the alerts in sled, and beside them the caches that make a restart quick.

pub mod backup;
mod chain;
mod dedup;
mod disk;
mod folder;
mod journal;
mod recover;
mod snapshot;
#[cfg(test)]
mod tests;
mod verify;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use prost::Message;

pub use chain::Head;
pub use dedup::{DedupIndex, Key};
pub use disk::is_inside_sled;
pub use folder::write_private;
pub use journal::{Journal, Records};
pub use recover::Past;
pub use snapshot::Snapshot;
pub use verify::{Verification, verify, verify_folder};

use crate::monitor::Alert;
use crate::state::Entry;
use crate::wire::{Malformed, v1};
use disk::Disk;
use folder::Folder;

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the data folder {} is in use by another reachd; stop that one, or choose another folder", shown(.0))]
    InUse(PathBuf),
    #[error(
        "the data folder {} has format {found}, and this release reads format {}; it was left as it is: use a newer \
         reachd", shown(.folder), folder::FORMAT
    )]
    Newer { folder: PathBuf, found: u64 },
    #[error("{} holds other files and is no data folder of reachd; choose a new or empty folder", shown(.0))]
    Foreign(PathBuf),
    #[error(
        "the data folder {} is damaged: {cause}. Keep it as evidence, and restore an export into a new folder with \
         `reachd restore`", shown(.folder)
    )]
    Damaged { folder: PathBuf, cause: String },
    #[error("cannot use the data folder {}: {cause}; make room or mend that, then start reachd again", shown(.folder))]
    Io { folder: PathBuf, cause: String },
}

fn shown(path: &Path) -> String {
    crate::text::printable(&path.to_string_lossy()).into()
}

const ANALYSED: &[u8] = b"m:analysed";

fn cursor_key(sink: &str) -> Vec<u8> {
    [b"s:", &Head::default().after(sink.as_bytes()).hash[..]].concat()
}

pub struct Store {
    pub log: Journal,
    pub alerts: Journal,
    disk: Arc<Disk>,
    /// Holds the lock, so it goes last.
    folder: Folder,
}

impl Store {
    /// Opens the folder, and makes it if it is new.
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        let store = Self::open_unchecked(Folder::open(path)?)?;
        store.check_nothing_is_lost()?;
        Ok(store)
    }

    fn open_unchecked(folder: Folder) -> Result<Self, StoreError> {
        let disk = Arc::new(Disk::open(&folder)?);
        folder.finish_creation()?;
        let (log, alerts) = (
            Journal::open(disk.clone(), b'e')?,
            Journal::open(disk.clone(), b'a')?,
        );
        Ok(Self {
            log,
            alerts,
            disk,
            folder,
        })
    }

    /// sled drops a tail that it cannot read without a word, so what was acknowledged is noted outside it.
    fn check_nothing_is_lost(&self) -> Result<(), StoreError> {
        for (journal, what) in [(&self.log, "entry"), (&self.alerts, "alert")] {
            let noted = self.folder.noted_head(what);
            if let Some(noted) =
                noted.filter(|noted| journal.head_at(noted.seq).ok().flatten() != Some(*noted))
            {
                return Err(self.damaged(format!(
                    "{what} {} was acknowledged, but is missing or altered, and the last one there is {}. To go on \
                     with what is left, delete the file `last-{what}` in the folder",
                    noted.seq,
                    journal.head().seq
                )));
            }
        }
        match self.analysed()? {
            analysed if analysed > self.log.head().seq => {
                Err(self.damaged(format!("entry {analysed} is missing")))
            }
            _ => Ok(()),
        }
    }

    pub fn damaged(&self, cause: impl ToString) -> StoreError {
        self.folder.place.damaged(cause)
    }

    /// Returns once the entries are on disk. Only one thread may append.
    pub fn append(&self, entries: Records) -> Result<Head, StoreError> {
        let head = self.log.append(entries, sled::Batch::default(), true)?;
        self.folder.note_head("entry", head);
        Ok(head)
    }

    /// Stores alerts and the monitor's place in the log as one. Only one thread may do so.
    pub fn record(&self, alerts: Vec<Alert>, analysed: u64) -> Result<(), StoreError> {
        let mut records = self.alerts.records();
        alerts
            .into_iter()
            .for_each(|alert| records.push_message(&v1::Alert::from(alert)));
        self.record_encoded(records, analysed)
    }

    fn record_encoded(&self, alerts: Records, analysed: u64) -> Result<(), StoreError> {
        let mut batch = sled::Batch::default();
        batch.insert(ANALYSED, &analysed.to_be_bytes());
        // A place that is lost only makes the monitor go over quiet entries again.
        let must_last = !alerts.is_empty();
        let head = self.alerts.append(alerts, batch, must_last)?;
        if must_last {
            self.folder.note_head("alert", head);
        }
        Ok(())
    }

    /// The start of the first entry's hash, which tells this log from any other, and survives a restore.
    pub fn log_id(&self) -> Result<String, StoreError> {
        Ok(hex::encode(
            &self.log.head_at(1)?.unwrap_or_default().hash[..8],
        ))
    }

    /// The last entry whose alerts are stored.
    pub fn analysed(&self) -> Result<u64, StoreError> {
        let Some(bytes) = self.disk.get(ANALYSED)? else {
            return Ok(0);
        };
        bytes[..]
            .try_into()
            .map(u64::from_be_bytes)
            .map_err(|_| self.damaged("the monitor's place cannot be read"))
    }

    /// Why nothing more can be stored, if that is so.
    pub fn failure(&self) -> Option<StoreError> {
        self.disk.failure()
    }

    /// What a sink has stored about its place among the alerts.
    pub fn cursor(&self, sink: &str) -> Result<Option<Vec<u8>>, StoreError> {
        let parts = self.disk.values(&cursor_key(sink))?;
        Ok((!parts.is_empty()).then(|| parts.concat()))
    }

    /// It is not synced: an older cursor only makes a sink send some alerts again.
    pub fn save_cursor(&self, sink: &str, cursor: &[u8]) -> Result<(), StoreError> {
        let (prefix, mut batch) = (cursor_key(sink), sled::Batch::default());
        let key = |part: usize| [&prefix[..], &(part as u32).to_be_bytes()].concat();
        (0..self.disk.values(&prefix)?.len()).for_each(|part| batch.remove(key(part)));
        cursor
            .chunks(disk::VALUE_BYTES)
            .enumerate()
            .for_each(|(part, bytes)| batch.insert(key(part), bytes));
        self.disk.commit(batch, false)
    }

    pub fn sync(&self) -> Result<(), StoreError> {
        self.disk.commit(sled::Batch::default(), true)
    }

    pub fn entries(&self, after: u64) -> impl Iterator<Item = Result<Entry, StoreError>> {
        self.convert::<v1::Entry, _>(&self.log, after)
    }

    pub fn stored_alerts(&self, after: u64) -> impl Iterator<Item = Result<Alert, StoreError>> {
        self.convert::<v1::Alert, _>(&self.alerts, after)
    }

    fn convert<W: Message + Default, T: TryFrom<W, Error = Malformed>>(
        &self,
        journal: &Journal,
        after: u64,
    ) -> impl Iterator<Item = Result<T, StoreError>> {
        journal
            .messages::<W>(after)
            .map(|message| T::try_from(message?).map_err(|error| self.damaged(error)))
    }

    pub fn entry(&self, seq: u64) -> Result<Option<Entry>, StoreError> {
        seq.checked_sub(1)
            .and_then(|before| self.entries(before).next())
            .transpose()
    }

    /// The last entry that was logged at or before the time; 0 if there is none.
    pub fn seq_at(&self, time: jiff::Timestamp) -> Result<u64, StoreError> {
        let (mut low, mut high) = (0, self.log.head().seq);
        while low < high {
            let middle = high - (high - low) / 2;
            match self.entry(middle)? {
                Some(entry) if entry.time <= time => low = middle,
                _ => high = middle - 1,
            }
        }
        Ok(low)
    }
}
