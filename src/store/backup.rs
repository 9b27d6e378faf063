//! Exports: the log and the alerts as JSON lines, in a form that does not depend on sled. See `docs/audit.md`.

use std::fs;
use std::io::Read;
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use prost::Message;
use serde::{Deserialize, Serialize};

use super::folder::{RESTORING, sync_parent};
use super::verify::Lookout;
use super::{Head, Store, StoreError, Verification, shown, write_private};
use crate::monitor::Alert;
use crate::state::Entry;
use crate::text::{Decoded, Encoding, Lines};
use crate::wire::v1;

const FORMAT: u64 = 1;
/// A policy of the greatest size, in base64.
const LINE_BYTES: usize = 2 * crate::limits::POLICY_BYTES;
const COMMIT_BYTES: usize = 4 << 20;

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
enum Row {
    ReachdExport {
        format: u64,
    },
    Entry {
        seq: u64,
        hash: String,
        record: String,
    },
    Alert {
        id: u64,
        hash: String,
        record: String,
    },
    /// `hash` covers both heads and `analysed`.
    End {
        entries: u64,
        alerts: u64,
        analysed: u64,
        hash: String,
    },
}

fn end_hash(log: Head, alerts: Head, analysed: u64) -> String {
    hex::encode(
        log.after(&[&alerts.hash[..], &analysed.to_be_bytes()].concat())
            .hash,
    )
}

/// Hands each line to `emit`, until that says to stop. `analysed` and `last_alert` must be of one moment.
pub fn export(
    store: &Store,
    analysed: u64,
    last_alert: u64,
    mut emit: impl FnMut(String) -> bool,
) -> Result<(), StoreError> {
    let mut emit = |row: Row| emit(serde_json::to_string(&row).unwrap_or_default() + "\n");
    let mut heads = [Head::default(); 2];
    let mut open = emit(Row::ReachdExport { format: FORMAT });
    for (index, (journal, last)) in [
        (&store.log, store.log.head().seq),
        (&store.alerts, last_alert),
    ]
    .into_iter()
    .enumerate()
    {
        let head = &mut heads[index];
        for record in journal
            .read(0, |record| Some(record.to_vec()))
            .take(last as usize)
        {
            let record = record?;
            *head = head.after(&record);
            let (hash, record) = (hex::encode(head.hash), BASE64.encode(record));
            open = open
                && emit(if index == 0 {
                    Row::Entry {
                        seq: head.seq,
                        hash,
                        record,
                    }
                } else {
                    Row::Alert {
                        id: head.seq,
                        hash,
                        record,
                    }
                });
            if !open {
                return Ok(());
            }
        }
        // An export of an altered log would otherwise have a flawless chain of its own.
        if !journal.was_written_with(*head)? {
            return Err(store.damaged("its hash chain is broken; `reachd verify` names the place"));
        }
    }
    let [log, alerts] = heads;
    emit(Row::End {
        entries: log.seq,
        alerts: alerts.seq,
        analysed,
        hash: end_hash(log, alerts, analysed),
    });
    Ok(())
}

#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    #[error("cannot read the export: {0}")]
    Read(#[from] std::io::Error),
    #[error("this is no export of reachd: its first line should have the type `reachd_export`")]
    NotAnExport,
    #[error(
        "the export has format {0}, and this release reads format {FORMAT}; use a newer reachd"
    )]
    Newer(u64),
    #[error("{0}; nothing was restored: use another export")]
    Refused(String),
    #[error("{} is not empty; restore into a new or empty folder", shown(.0))]
    NotEmpty(std::path::PathBuf),
    #[error(transparent)]
    Store(#[from] StoreError),
}

enum Piece<'a> {
    Entry(&'a [u8]),
    Alert(&'a [u8]),
    End { analysed: u64 },
}

/// The next head, if the record continues the chain and `number` finds it to be the next one.
fn follow(
    head: Head,
    hash: &str,
    record: &str,
    number: impl Fn(&[u8]) -> Option<u64>,
) -> Option<(Head, Vec<u8>)> {
    let record = BASE64.decode(record).ok()?;
    let next = head.after(&record);
    (hex::encode(next.hash) == hash && number(&record)? == next.seq).then_some((next, record))
}

/// Checks an export line by line, and hands each good piece to `take`.
fn read(
    source: impl Read,
    earlier: Option<Head>,
    mut take: impl FnMut(Piece<'_>) -> Result<(), StoreError>,
) -> Result<Verification, BackupError> {
    let mut lines = Lines::new(Decoded::new(source, Encoding::default()), LINE_BYTES);
    match lines
        .next()?
        .and_then(|line| serde_json::from_str(line.text.ok()?).ok())
    {
        Some(Row::ReachdExport { format: FORMAT }) => {}
        Some(Row::ReachdExport { format }) if format > FORMAT => {
            return Err(BackupError::Newer(format));
        }
        _ => return Err(BackupError::NotAnExport),
    }
    let (mut found, mut lookout, mut ended) =
        (Verification::default(), Lookout::new(earlier), false);
    let entry_seq =
        |record: &[u8]| Some(Entry::try_from(v1::Entry::decode(record).ok()?).ok()?.seq);
    let alert_id = |record: &[u8]| Some(Alert::try_from(v1::Alert::decode(record).ok()?).ok()?.id);
    while let Some(line) = lines.next()? {
        let text = line.text.unwrap_or("?");
        match serde_json::from_str(text).ok().filter(|_| !ended) {
            _ if text.trim().is_empty() => {}
            Some(Row::Entry { seq, hash, record })
                if let Some((head, record)) =
                    follow(found.log, &hash, &record, entry_seq).filter(|x| x.0.seq == seq) =>
            {
                found.log = head;
                lookout.pass(head);
                take(Piece::Entry(&record))?;
            }
            Some(Row::Alert { id, hash, record })
                if let Some((head, record)) =
                    follow(found.alerts, &hash, &record, alert_id).filter(|x| x.0.seq == id) =>
            {
                found.alerts = head;
                take(Piece::Alert(&record))?;
            }
            Some(Row::End {
                entries,
                alerts,
                analysed,
                hash,
            }) if (entries, alerts) == (found.log.seq, found.alerts.seq)
                && analysed <= entries
                && hash == end_hash(found.log, found.alerts, analysed) =>
            {
                ended = true;
                take(Piece::End { analysed })?;
            }
            other => {
                found.first_bad_seq =
                    matches!(other, Some(Row::Entry { .. })).then_some(found.log.seq + 1);
                let which = found
                    .first_bad_seq
                    .map(|seq| format!(", in entry {seq}"))
                    .unwrap_or_default();
                found.fault = Some(format!(
                    "the export was altered or cut off at line {}{which}",
                    line.number
                ));
                return Ok(found);
            }
        }
    }
    found.fault = if ended {
        lookout.fault()
    } else {
        Some("the export is cut off: it lacks its last line".into())
    };
    Ok(found)
}

pub fn verify(source: impl Read, earlier: Option<Head>) -> Result<Verification, BackupError> {
    read(source, earlier, |_| Ok(()))
}

/// Fills a new or empty folder. If the export is refused, the folder is left empty.
pub fn restore(source: impl Read, path: &Path) -> Result<Verification, BackupError> {
    let contents = || {
        fs::read_dir(path)
            .into_iter()
            .flatten()
            .flatten()
            .filter(|file| file.file_name() != "lost+found")
    };
    if contents().next().is_some() {
        return Err(BackupError::NotEmpty(path.into()));
    }
    let store = Store::open(path)?;
    let restored = fill(source, &store);
    drop(store);
    if restored.is_err() {
        for file in contents() {
            let _ = fs::remove_file(file.path()).or_else(|_| fs::remove_dir_all(file.path()));
        }
    }
    restored
}

fn fill(source: impl Read, store: &Store) -> Result<Verification, BackupError> {
    let (place, marker) = (&store.folder.place, store.folder.place.file(RESTORING));
    write_private(&marker, b"").map_err(|error| place.io(error))?;
    let (mut entries, mut alerts) = (store.log.records(), store.alerts.records());
    let found = read(source, None, |piece| {
        let mut analysed = None;
        match piece {
            Piece::Entry(record) => entries.push(record),
            Piece::Alert(record) => alerts.push(record),
            Piece::End { analysed: last } => analysed = Some(last),
        }
        if analysed.is_some() || entries.bytes() + alerts.bytes() > COMMIT_BYTES {
            store.append(entries.take())?;
            store.record_encoded(alerts.take(), analysed.unwrap_or(0))?;
        }
        Ok(())
    })?;
    if let Some(fault) = found.fault {
        return Err(BackupError::Refused(fault));
    }
    store.sync()?;
    fs::remove_file(&marker)
        .and_then(|()| sync_parent(&marker))
        .map_err(|error| place.io(error))?;
    Ok(found)
}
