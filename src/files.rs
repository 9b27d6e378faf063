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
        move |cause| Self { path: path.into(), cause }
    }
}

pub fn read_policy(paths: &[PathBuf], encoding: Encoding) -> Result<Arc<[Source]>, Unreadable> {
    let read = |path: &PathBuf| {
        let text = read_file(path, encoding, limits::POLICY_BYTES).map_err(Unreadable::at(path))?;
        Ok(Source::new(path.to_string_lossy(), text))
    };
    paths.iter().map(read).collect()
}

/// What `stat` says of a file. When this stays the same, so has the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint([i64; 7]);

impl Fingerprint {
    pub fn of(path: &Path) -> Option<Self> {
        use std::os::unix::fs::MetadataExt;
        let file = std::fs::metadata(path).ok()?;
        let [device, inode, size] = [file.dev(), file.ino(), file.size()].map(u64::cast_signed);
        Some(Self([device, inode, size, file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()]))
    }
}
