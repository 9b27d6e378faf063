//! Recomputes the hash chains.

use std::str::FromStr;

use super::chain::Chain;
use super::journal::Journal;
use super::{Head, Heads, InvalidHead, Store, StoreError};

/// What a walk along both chains has found.
#[derive(Debug, Default)]
pub struct Verification {
    /// The last good entry.
    pub log: Head,
    /// The last good alert.
    pub alerts: Head,
    pub fault: Option<ChainFault>,
    /// Whether an earlier head of the alerts was looked for, and found.
    pub has_earlier_alert: bool,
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
    #[error(
        "the alerts' head that was noted earlier is not among these alerts: they were rewritten or cut short"
    )]
    EarlierAlertMissing,
    #[error("the export was altered or cut off at line {0}")]
    ExportLine(u64),
    #[error("the export was altered or cut off at line {line}, in entry {seq}")]
    ExportEntry { line: u64, seq: u64 },
    #[error("the export is cut off: it lacks its last line")]
    ExportUnfinished,
    #[error(transparent)]
    Folder(StoreError),
}

impl ChainFault {
    /// Whether it shows without a head that was kept elsewhere.
    pub(super) fn is_damage(&self) -> bool {
        !matches!(self, Self::EarlierHeadMissing | Self::EarlierAlertMissing)
    }
}

impl Verification {
    pub fn heads(&self) -> Heads {
        Heads {
            log: self.log,
            alerts: self.alerts,
        }
    }

    /// The first entry that is known to be altered.
    pub fn first_bad_seq(&self) -> Option<u64> {
        match self.fault {
            Some(ChainFault::Entry(seq) | ChainFault::ExportEntry { seq, .. }) => Some(seq),
            _ => None,
        }
    }
}

/// Heads that were noted earlier, and must still be part of their chains. One with `seq` 0 may be at any place.
#[derive(Clone, Copy, Debug, Default)]
pub struct EarlierHeads {
    pub log: Option<Head>,
    pub alerts: Option<Head>,
}

/// The log's head, and after a `+` that of the alerts.
impl FromStr for EarlierHeads {
    type Err = InvalidHead;

    fn from_str(text: &str) -> Result<Self, InvalidHead> {
        let (log, alerts) = match text.split_once('+') {
            Some((log, alerts)) => (log, Some(alerts.parse()?)),
            None => (text, None),
        };
        Ok(Self {
            log: Some(log.parse()?),
            alerts,
        })
    }
}

/// Looks for earlier heads. Each counts only in its own chain, or entries could be hidden among the alerts.
pub struct HeadSearch {
    missing: EarlierHeads,
    wants_alert: bool,
}

impl HeadSearch {
    pub fn new(earlier: EarlierHeads) -> Self {
        let mut search = Self {
            missing: earlier,
            wants_alert: earlier.alerts.is_some(),
        };
        // A head may be from before the first alert.
        search.pass(Chain::Alerts, Head::default());
        search
    }

    pub fn pass(&mut self, chain: Chain, head: Head) {
        let missing = match chain {
            Chain::Entries => &mut self.missing.log,
            Chain::Alerts => &mut self.missing.alerts,
        };
        missing.take_if(|earlier| {
            earlier.hash == head.hash && (earlier.seq == 0 || earlier.seq == head.seq)
        });
    }

    /// Adds the outcome to what a walk has found. A fault of the chains themselves goes first.
    pub fn conclude(self, found: &mut Verification) {
        found.has_earlier_alert = self.wants_alert && self.missing.alerts.is_none();
        if self.missing.log.is_some() {
            found.fault.get_or_insert(ChainFault::EarlierHeadMissing);
        } else if self.missing.alerts.is_some() {
            found.fault.get_or_insert(ChainFault::EarlierAlertMissing);
        }
    }
}

/// Checks both chains of an open folder, and that they have had the earlier heads.
pub fn verify(store: &Store, earlier: EarlierHeads) -> Result<Verification, StoreError> {
    let mut search = HeadSearch::new(earlier);
    // The alerts go first, so that all of them are about entries up to the log's head.
    let alerts = walk(&store.alerts, |head| search.pass(Chain::Alerts, head))?;
    let log = walk(&store.log, |head| search.pass(Chain::Entries, head))?;
    let mut found = Verification {
        log: log.last_good,
        alerts: alerts.last_good,
        ..Verification::default()
    };
    if !log.is_whole {
        found.fault = Some(ChainFault::Entry(log.last_good.seq + 1));
    } else if !alerts.is_whole {
        found.fault = Some(ChainFault::Alert(alerts.last_good.seq + 1));
    }
    search.conclude(&mut found);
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
