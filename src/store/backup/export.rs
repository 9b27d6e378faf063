//! Writes an export.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use super::row::{ExportRow, FORMAT, end_hash};
use crate::store::chain::Chain;
use crate::store::{Head, Journal, Store, StoreError};

/// Hands each line to `emit`, until that says to stop. `analysed` and `last_alert` must be of one moment.
pub fn export(
    store: &Store,
    analysed: u64,
    last_alert: u64,
    mut emit: impl FnMut(String) -> bool,
) -> Result<(), StoreError> {
    let mut emit = |row: ExportRow| emit(serde_json::to_string(&row).unwrap_or_default() + "\n");
    if !emit(ExportRow::ReachdExport { format: FORMAT }) {
        return Ok(());
    }
    let Some(log) = export_chain(store, &store.log, store.log.head().seq, &mut emit)? else {
        return Ok(());
    };
    let Some(alerts) = export_chain(store, &store.alerts, last_alert, &mut emit)? else {
        return Ok(());
    };
    emit(ExportRow::End {
        entries: log.seq,
        alerts: alerts.seq,
        analysed,
        hash: end_hash(log, alerts, analysed),
    });
    Ok(())
}

/// Gives the head after the record `last`, or `None` if `emit` said to stop.
fn export_chain(
    store: &Store,
    journal: &Journal,
    last: u64,
    emit: &mut impl FnMut(ExportRow) -> bool,
) -> Result<Option<Head>, StoreError> {
    let mut head = Head::default();
    let records = journal.read(0, |record| Some(record.to_vec()));
    for record in records.take(last as usize) {
        let record = record?;
        head = head.after(&record);
        let hash = hex::encode(head.hash);
        let record = BASE64.encode(record).into();
        let row = match journal.chain() {
            Chain::Entries => ExportRow::Entry {
                seq: head.seq,
                hash,
                record,
            },
            Chain::Alerts => ExportRow::Alert {
                id: head.seq,
                hash,
                record,
            },
        };
        if !emit(row) {
            return Ok(None);
        }
    }
    // An export of an altered log would otherwise have a flawless chain of its own.
    if !journal.was_written_with(head)? {
        return Err(store.damaged("its hash chain is broken; `reachd verify` names the place"));
    }
    Ok(Some(head))
}
