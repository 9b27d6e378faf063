//! Reads an export, and checks it line by line.

use std::io::Read;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use prost::Message;

use super::BackupError;
use super::row::{ExportRow, FORMAT, end_hash};
use crate::monitor::Alert;
use crate::state::Entry;
use crate::store::chain::Chain;
use crate::store::verify::{ChainFault, HeadSearch};
use crate::store::{Head, StoreError, Verification};
use crate::text::{Decoded, Encoding, Lines};
use crate::wire::v1;

/// A policy of the greatest size, in base64.
const LINE_BYTES: usize = 2 * crate::limits::POLICY_BYTES;

/// What a line holds, once it is found to be good.
pub enum Checked {
    Record(Chain, Vec<u8>),
    End { analysed: u64 },
}

/// The number that a record gives itself, if it is one that this release can read.
fn number_in(chain: Chain, record: &[u8]) -> Option<u64> {
    Some(match chain {
        Chain::Entries => Entry::try_from(v1::Entry::decode(record).ok()?).ok()?.seq,
        Chain::Alerts => Alert::try_from(v1::Alert::decode(record).ok()?).ok()?.id,
    })
}

/// Moves `head` over the record, if that continues the chain.
fn follow(chain: Chain, head: &mut Head, seq: u64, hash: &str, record: &str) -> Option<Checked> {
    let record = BASE64.decode(record).ok()?;
    let next = head.after(&record);
    if next.seq != seq || hex::encode(next.hash) != hash || number_in(chain, &record)? != seq {
        return None;
    }
    *head = next;
    Some(Checked::Record(chain, record))
}

/// `None` if the row does not fit those before it, whose heads `found` has.
fn check(row: &ExportRow, found: &mut Verification) -> Option<Checked> {
    match row {
        ExportRow::ReachdExport { .. } => None,
        ExportRow::Entry { seq, hash, record } => {
            follow(Chain::Entries, &mut found.log, *seq, hash, record)
        }
        ExportRow::Alert { id, hash, record } => {
            follow(Chain::Alerts, &mut found.alerts, *id, hash, record)
        }
        &ExportRow::End {
            entries,
            alerts,
            analysed,
            ref hash,
        } => {
            let fits = entries == found.log.seq
                && alerts == found.alerts.seq
                && analysed <= entries
                && *hash == end_hash(found.log, found.alerts, analysed);
            fits.then_some(Checked::End { analysed })
        }
    }
}

/// Hands what each good line holds to `take`, and stops at the first bad one.
pub fn read(
    source: impl Read,
    earlier: Option<Head>,
    mut take: impl FnMut(Checked) -> Result<(), StoreError>,
) -> Result<Verification, BackupError> {
    let mut lines = Lines::new(Decoded::new(source, Encoding::default()), LINE_BYTES);
    let first = lines.next()?.and_then(|line| line.text.ok());
    match first.and_then(|text| serde_json::from_str(text).ok()) {
        Some(ExportRow::ReachdExport { format: FORMAT }) => {}
        Some(ExportRow::ReachdExport { format }) if format > FORMAT => {
            return Err(BackupError::Newer(format));
        }
        _ => return Err(BackupError::NotAnExport),
    }
    let mut found = Verification::default();
    let mut search = HeadSearch::new(earlier);
    let mut has_ended = false;
    while let Some(line) = lines.next()? {
        let row = match line.text {
            Ok(text) if text.trim().is_empty() => continue,
            Ok(text) if !has_ended => serde_json::from_str(text).ok(),
            _ => None,
        };
        let Some(checked) = row.as_ref().and_then(|row| check(row, &mut found)) else {
            found.fault = Some(match row {
                Some(ExportRow::Entry { .. }) => ChainFault::ExportEntry {
                    line: line.number,
                    seq: found.log.seq + 1,
                },
                _ => ChainFault::ExportLine(line.number),
            });
            return Ok(found);
        };
        match checked {
            Checked::Record(Chain::Entries, _) => search.pass(found.log),
            Checked::Record(Chain::Alerts, _) => {}
            Checked::End { .. } => has_ended = true,
        }
        take(checked)?;
    }
    found.fault = if has_ended {
        search.fault()
    } else {
        Some(ChainFault::ExportUnfinished)
    };
    Ok(found)
}

/// Checks an export, and that `earlier` is a head which its log has had.
pub fn verify(source: impl Read, earlier: Option<Head>) -> Result<Verification, BackupError> {
    read(source, earlier, |_| Ok(()))
}
