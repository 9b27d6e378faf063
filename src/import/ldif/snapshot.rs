//! The files of an LDIF export, as a directory.
//!
//! It takes two passes, since an entry may name another that comes later: `entries` collects
//! users and groups, and `links` resolves what they say of one another.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::entries::LdifExport;
use super::reader::LdifFault;
use super::{BadRecord, LdifReader, LdifRecord, links};
use crate::files::Unreadable;
use crate::import::directory::Directory;
use crate::text::{Decoded, cite, printable};

/// Why an LDIF export cannot be imported.
#[derive(Debug, thiserror::Error)]
pub enum LdifError {
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error("{}, line {line}: {fault}", printable(.file))]
    Syntax {
        file: String,
        line: u64,
        fault: LdifFault,
    },
    #[error(
        "{}, line {line}: this is a change, not an entry; send changes with `reachd \
         ingest --format ldif`",
        printable(.file)
    )]
    ChangeRecord { file: String, line: u64 },
    #[error("{}: the search ended in an error, so entries are missing; export with \
        paging", printable(.file))]
    CutShort { file: String },
}

/// Reads the files as one directory. The `chosen` attributes become values, or else the usual ones.
pub fn import<R: Read>(
    paths: &[PathBuf],
    open: impl Fn(&Path) -> io::Result<Decoded<R>>,
    chosen: &[String],
) -> Result<Directory, LdifError> {
    let mut export = LdifExport::new(chosen);
    for path in paths {
        let mut is_empty = true;
        read_entries(path, open(path), |record| {
            is_empty = false;
            export.add_entry(record);
        })?;
        if is_empty {
            let heading = "files hold no entries, as after a search that failed";
            let file = cite(&path.to_string_lossy());
            export.directory.report.warn(heading, file);
        }
    }
    Ok(links::resolve(export))
}

/// Gives `take` each entry of one file. It stops at a bad one, since going on without it could
/// hide a membership.
pub fn read_entries(
    path: &Path,
    source: io::Result<Decoded<impl Read>>,
    mut take: impl FnMut(&LdifRecord),
) -> Result<(), LdifError> {
    let file = path.to_string_lossy().into_owned();
    let mut reader = LdifReader::new(source.map_err(Unreadable::at(path))?);
    while let Some(record) = reader.next().map_err(Unreadable::at(path))? {
        match record {
            Err(BadRecord { line, fault }) => return Err(LdifError::Syntax { file, line, fault }),
            Ok(record) if is_change(&record) => {
                return Err(LdifError::ChangeRecord {
                    file,
                    line: record.line,
                });
            }
            Ok(record) => take(&record),
        }
    }
    if reader.is_cut_short() {
        return Err(LdifError::CutShort { file });
    }
    Ok(())
}

/// Some tools write every entry of an export as an addition.
fn is_change(record: &LdifRecord) -> bool {
    record
        .texts("changetype")
        .any(|change| !change.trim().eq_ignore_ascii_case("add"))
}
