//! Policy files, from disk.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::limits;
use crate::policy::Source;
use crate::text::{Encoding, printable, read_file};

#[derive(Debug, thiserror::Error)]
#[error("cannot read {}: {cause}", printable(&.path.to_string_lossy()))]
pub struct Unreadable {
    path: PathBuf,
    cause: std::io::Error,
}

impl Unreadable {
    pub fn at(path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self {
            path: path.into(),
            cause,
        }
    }
}

pub fn read_policy(paths: &[PathBuf], encoding: Encoding) -> Result<Arc<[Source]>, Unreadable> {
    let read = |path: &PathBuf| {
        let text = read_file(path, encoding, limits::POLICY_BYTES).map_err(Unreadable::at(path))?;
        Ok(Source::new(path.to_string_lossy(), text))
    };
    paths.iter().map(read).collect()
}

/// A file cut to nothing would otherwise drop every invariant.
pub fn refuse_empty(sources: &[Source]) -> Result<(), String> {
    let is_comment =
        |line: &str| line.trim_start().is_empty() || line.trim_start().starts_with('#');
    let has_no_statement = sources
        .iter()
        .all(|source| source.text.split(['\n', '\r']).all(is_comment));
    match sources
        .iter()
        .find(|source| has_no_statement || source.text.trim().is_empty())
    {
        Some(empty) => Err(format!(
            "the policy file {} is empty; write its statements into it",
            printable(&empty.name)
        )),
        None => Ok(()),
    }
}

/// What `stat` says of a file. When this stays the same, so has the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint([i64; 7]);

impl Fingerprint {
    pub fn of(path: &Path) -> Option<Self> {
        use std::os::unix::fs::MetadataExt;
        let file = std::fs::metadata(path).ok()?;
        let [device, inode, size] = [file.dev(), file.ino(), file.size()].map(u64::cast_signed);
        Some(Self([
            device,
            inode,
            size,
            file.mtime(),
            file.mtime_nsec(),
            file.ctime(),
            file.ctime_nsec(),
        ]))
    }
}
