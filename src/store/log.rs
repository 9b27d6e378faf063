//! The log, as its writer sees it.

use super::chain::Chain;
use super::disk::Batch;
use super::{Head, Records, Store, StoreError};

/// Where entries go to last.
pub trait Log {
    /// The last entry that is stored.
    fn head(&self) -> Head;

    /// Stores the entries as a whole, and returns once they would outlast a power cut.
    ///
    /// The append is conditional: it fails, and stores nothing, unless the log still ends at the head that the records
    /// were made to follow. A writer whose world is not the log's can therefore acknowledge nothing. That holds for
    /// an empty batch too, whose `duplicate` could otherwise point to an entry that was never stored.
    fn append(&self, entries: Records) -> Result<Head, StoreError>;
}

impl Log for Store {
    fn head(&self) -> Head {
        self.log.head()
    }

    fn append(&self, entries: Records) -> Result<Head, StoreError> {
        let has_entries = !entries.is_empty();
        if has_entries {
            self.folder.take_current_format()?;
        }
        let head = self.log.append(entries, Batch::default())?;
        if has_entries {
            self.folder.note_head(Chain::Entries, head);
        }
        Ok(head)
    }
}
