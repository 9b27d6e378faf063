//! Reads a log as it grows, through rotation and truncation.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};

use super::{Exit, output};

const POLL: Duration = Duration::from_millis(100);
const TAIL_BYTES: usize = 1024;

/// Raised by SIGINT or SIGTERM, so that what was sent still gets its receipts. A second signal ends the process.
#[derive(Clone, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn on_signals() -> io::Result<Self> {
        let (mut interrupt, mut terminate) = (
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
        );
        let stop = Self::default();
        let raised = stop.0.clone();
        tokio::spawn(async move {
            loop {
                tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
                if raised.swap(true, Ordering::Relaxed) {
                    std::process::exit(Exit::Failed as i32);
                }
            }
        });
        Ok(stop)
    }

    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    pub async fn raised(&self) {
        while !self.is_raised() {
            tokio::time::sleep(POLL).await;
        }
    }

    /// An error and not an end, which would make half a record look whole.
    fn check(&self) -> io::Result<()> {
        if self.is_raised() {
            Err(io::Error::other("stopped"))
        } else {
            Ok(())
        }
    }
}

/// One generation of the log. It ends when the file is cut short, or when a new file in its place has been written to.
pub struct Generation {
    path: PathBuf,
    file: File,
    position: u64,
    /// The last bytes read. If they change, the file was truncated, even if it has grown again since.
    tail: Vec<u8>,
    stop: Stop,
}

impl Generation {
    /// Waits for the file if only its folder exists, since slapd makes its audit log at the first change.
    pub fn open(path: &Path, stop: &Stop) -> io::Result<Self> {
        let has_folder = path
            .parent()
            .is_some_and(|folder| folder.as_os_str().is_empty() || folder.is_dir());
        let mut told = false;
        loop {
            stop.check()?;
            match fs::metadata(path).map(|about| about.is_file().then(|| File::open(path))) {
                Ok(None) => {
                    return Err(io::Error::other(
                        "--follow needs a regular file; read a pipe without it",
                    ));
                }
                Ok(Some(Ok(file))) => {
                    return Ok(Self {
                        path: path.into(),
                        file,
                        position: 0,
                        tail: Vec::new(),
                        stop: stop.clone(),
                    });
                }
                Err(error) | Ok(Some(Err(error)))
                    if error.kind() != io::ErrorKind::NotFound || !has_folder =>
                {
                    return Err(error);
                }
                _ if std::mem::replace(&mut told, true) => std::thread::sleep(POLL),
                _ => output::warn(&format!(
                    "{} does not exist yet; waiting for it",
                    path.display()
                )),
            }
        }
    }

    fn was_truncated(&self) -> io::Result<bool> {
        let mut now = vec![0; self.tail.len()];
        match self
            .file
            .read_exact_at(&mut now, self.position - self.tail.len() as u64)
        {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(true),
            read => read.map(|()| now != self.tail),
        }
    }

    /// While the new file is empty, its writer may still be adding to the old one.
    fn was_replaced(&self) -> io::Result<bool> {
        let ours = self.file.metadata()?;
        let is_another =
            |new: fs::Metadata| (new.dev(), new.ino()) != (ours.dev(), ours.ino()) && new.len() > 0;
        Ok(fs::metadata(&self.path).is_ok_and(is_another))
    }
}

impl Read for Generation {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            self.stop.check()?;
            // In this order: the old file is drained after its successor is seen, and bytes are checked once read.
            let replaced = self.was_replaced()?;
            let length = self.file.read_at(out, self.position)?;
            if self.was_truncated()? {
                return Ok(0);
            }
            if length > 0 || replaced || out.is_empty() {
                self.position += length as u64;
                self.tail
                    .extend_from_slice(&out[length.saturating_sub(TAIL_BYTES)..length]);
                self.tail
                    .drain(..self.tail.len().saturating_sub(TAIL_BYTES));
                return Ok(length);
            }
            std::thread::sleep(POLL);
        }
    }
}
