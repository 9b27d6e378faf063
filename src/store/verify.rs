//! Recomputes the hash chains.

use std::path::Path;

use super::folder::Folder;
use super::journal::{Journal, TAG_BYTES};
use super::{Head, Store, StoreError};
use crate::wire::v1;

#[derive(Debug, Default)]
pub struct Verification {
    /// The last good entry, and the last good alert.
    pub log: Head,
    pub alerts: Head,
    pub fault: Option<String>,
    pub first_bad_seq: Option<u64>,
}

/// Looks out for a head that was noted earlier. One with `seq` 0 may be at any place.
pub struct Lookout {
    earlier: Option<Head>,
}

impl Lookout {
    pub fn new(earlier: Option<Head>) -> Self {
        Self { earlier }
    }

    pub fn pass(&mut self, head: Head) {
        self.earlier
            .take_if(|earlier| earlier.hash == head.hash && [0, head.seq].contains(&earlier.seq));
    }

    pub fn fault(&self) -> Option<String> {
        self.earlier
            .map(|_| "the head that was noted earlier is not part of this log: it was rewritten or cut short".into())
    }
}

pub fn verify(store: &Store, earlier: Option<Head>) -> Result<Verification, StoreError> {
    let mut lookout = Lookout::new(earlier);
    let (log, log_is_whole) = walk(&store.log, |head| lookout.pass(head))?;
    let (alerts, alerts_are_whole) = walk(&store.alerts, |_| {})?;
    let altered = |what: &str, last_good: Head| {
        format!("{what} {} was altered or is missing", last_good.seq + 1)
    };
    let fault = (!log_is_whole)
        .then(|| altered("entry", log))
        .or((!alerts_are_whole).then(|| altered("alert", alerts)));
    let first_bad_seq = (!log_is_whole).then_some(log.seq + 1);
    Ok(Verification {
        log,
        alerts,
        fault: fault.or(lookout.fault()),
        first_bad_seq,
    })
}

/// For a folder whose daemon is stopped. Damage that keeps a daemon from starting is a finding here.
pub fn verify_folder(path: &Path, earlier: Option<Head>) -> Result<Verification, StoreError> {
    let mut found = Verification::default();
    let checked = Folder::open_existing(path)
        .and_then(Store::open_unchecked)
        .and_then(|store| {
            found = verify(&store, earlier)?;
            store.check_nothing_is_lost()
        });
    match checked {
        Err(damage @ StoreError::Damaged { .. }) => {
            found.fault = found.fault.or(Some(damage.to_string()))
        }
        other => other?,
    }
    Ok(found)
}

/// The last good record, and whether that is the journal's head.
fn walk(journal: &Journal, mut visit: impl FnMut(Head)) -> Result<(Head, bool), StoreError> {
    let (end, mut head) = (journal.head(), Head::default());
    while head.seq < end.seq {
        let frame = match journal.frame(head.seq + 1) {
            Ok(frame) if frame.before == head => frame,
            Ok(_) | Err(StoreError::Damaged { .. }) => return Ok((head, false)),
            Err(other) => return Err(other),
        };
        for (record, tag) in frame.records() {
            let next = head.after(record);
            if next.hash[..TAG_BYTES] != *tag {
                return Ok((head, false));
            }
            head = next;
            visit(head);
        }
    }
    Ok((head, head == end))
}

impl From<Head> for v1::Head {
    fn from(head: Head) -> Self {
        Self {
            seq: head.seq,
            hash: hex::encode(head.hash),
        }
    }
}

impl From<Verification> for v1::VerifyResponse {
    fn from(found: Verification) -> Self {
        Self {
            head: Some(found.log.into()),
            alert_head: Some(found.alerts.into()),
            fault: found.fault.unwrap_or_default(),
            first_bad_seq: found.first_bad_seq.unwrap_or_default(),
        }
    }
}
