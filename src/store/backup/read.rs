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
use crate::store::verify::{ChainFault, EarlierHeads, HeadSearch};
use crate::store::{Head, StoreError, Verification};
use crate::text::{Decoded, Encoding, Lines};
use crate::wire::v1;

/// Enough to tell an export from another file, of which no more is then held in memory.
const FIRST_LINE_BYTES: usize = 64 << 10;
/// No record is larger than a frame, whose length has 32 bits, and base64 less than doubles it.
const LINE_BYTES: usize = (u32::MAX as usize).saturating_mul(2);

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
fn check(row: &ExportRow<'_>, found: &mut Verification) -> Option<Checked> {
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
    earlier: EarlierHeads,
    mut take: impl FnMut(Checked) -> Result<(), StoreError>,
) -> Result<Verification, BackupError> {
    let mut lines = Lines::new(Decoded::new(source, Encoding::default()), FIRST_LINE_BYTES);
    let first = lines.next()?.and_then(|line| line.text.ok());
    match first.and_then(|text| serde_json::from_str(text).ok()) {
        Some(ExportRow::ReachdExport { format: 1..=FORMAT }) => {}
        Some(ExportRow::ReachdExport { format }) if format > FORMAT => {
            return Err(BackupError::Newer(format));
        }
        _ => return Err(BackupError::NotAnExport),
    }
    lines.set_limit(LINE_BYTES);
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
            Checked::Record(Chain::Entries, _) => search.pass(Chain::Entries, found.log),
            Checked::Record(Chain::Alerts, _) => search.pass(Chain::Alerts, found.alerts),
            Checked::End { .. } => has_ended = true,
        }
        take(checked)?;
    }
    if !has_ended {
        found.fault = Some(ChainFault::ExportUnfinished);
    }
    search.conclude(&mut found);
    Ok(found)
}

/// Checks an export, and that its chains have had the earlier heads.
pub fn verify(source: impl Read, earlier: EarlierHeads) -> Result<Verification, BackupError> {
    read(source, earlier, |_| Ok(()))
}
