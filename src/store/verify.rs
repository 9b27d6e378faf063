//! Recomputes the hash chains.

use std::path::Path;

use super::folder::Folder;
use super::journal::Journal;
use super::{Head, Store, StoreError};

/// What a walk along both chains has found.
#[derive(Debug, Default)]
pub struct Verification {
    /// The last good entry.
    pub log: Head,
    /// The last good alert.
    pub alerts: Head,
    pub fault: Option<ChainFault>,
}

/// Why a log or an export is not as it was written.
#[derive(Debug, thiserror::Error)]
pub enum ChainFault {
    #[error("entry {0} was altered or is missing")]
    Entry(u64),
    #[error("alert {0} was altered or is missing")]
    Alert(u64),
    #[error(
        "the head that was noted earlier is not part of this log: it was rewritten or cut short"
    )]
    EarlierHeadMissing,
    #[error("the export was altered or cut off at line {0}")]
    ExportLine(u64),
    #[error("the export was altered or cut off at line {line}, in entry {seq}")]
    ExportEntry { line: u64, seq: u64 },
    #[error("the export is cut off: it lacks its last line")]
    ExportUnfinished,
    #[error(transparent)]
    Folder(StoreError),
}

impl Verification {
    /// The first entry that is known to be altered.
    pub fn first_bad_seq(&self) -> Option<u64> {
        match self.fault {
            Some(ChainFault::Entry(seq) | ChainFault::ExportEntry { seq, .. }) => Some(seq),
            _ => None,
        }
    }
}

/// Looks for a head that was noted earlier. One with `seq` 0 may be at any place.
pub struct HeadSearch {
    missing: Option<Head>,
}

impl HeadSearch {
    pub fn new(earlier: Option<Head>) -> Self {
        Self { missing: earlier }
    }

    pub fn pass(&mut self, head: Head) {
        if let Some(earlier) = self.missing
            && earlier.hash == head.hash
            && (earlier.seq == 0 || earlier.seq == head.seq)
        {
            self.missing = None;
        }
    }

    pub fn fault(&self) -> Option<ChainFault> {
        self.missing.map(|_| ChainFault::EarlierHeadMissing)
    }
}

/// Checks both chains of an open folder, and that `earlier` is a head which the log has had.
pub fn verify(store: &Store, earlier: Option<Head>) -> Result<Verification, StoreError> {
    let mut search = HeadSearch::new(earlier);
    let log = walk(&store.log, |head| search.pass(head))?;
    let alerts = walk(&store.alerts, |_| {})?;
    let fault = if !log.is_whole {
        Some(ChainFault::Entry(log.last_good.seq + 1))
    } else if !alerts.is_whole {
        Some(ChainFault::Alert(alerts.last_good.seq + 1))
    } else {
        search.fault()
    };
    Ok(Verification {
        log: log.last_good,
        alerts: alerts.last_good,
        fault,
    })
}

/// For a folder whose daemon is stopped. Damage that keeps a daemon from starting is a finding here.
pub fn verify_folder(path: &Path, earlier: Option<Head>) -> Result<Verification, StoreError> {
    let mut found = Verification::default();
    let mut check = || {
        let store = Store::open_unchecked(Folder::open_existing(path)?)?;
        found = verify(&store, earlier)?;
        store.check_nothing_is_lost()
    };
    match check() {
        Err(damage @ StoreError::Damaged { .. }) => {
            found.fault.get_or_insert(ChainFault::Folder(damage));
        }
        other => other?,
    }
    Ok(found)
}

struct Walk {
    last_good: Head,
    /// Whether `last_good` is the journal's head.
    is_whole: bool,
}

fn walk(journal: &Journal, mut visit: impl FnMut(Head)) -> Result<Walk, StoreError> {
    let end = journal.head();
    let mut head = Head::default();
    let broken_after = |last_good| Walk {
        last_good,
        is_whole: false,
    };
    while head.seq < end.seq {
        let frame = match journal.frame(head.seq + 1) {
            Ok(frame) if frame.before == head => frame,
            Ok(_) | Err(StoreError::Damaged { .. }) => return Ok(broken_after(head)),
            Err(other) => return Err(other),
        };
        for record in frame.records() {
            let next = head.after(record.bytes);
            if !record.was_written_with(next) {
                return Ok(broken_after(head));
            }
            head = next;
            visit(head);
        }
    }
    Ok(Walk {
        last_good: head,
        is_whole: head == end,
    })
}
