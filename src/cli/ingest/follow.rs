//! Reads a log as it grows, through rotation and truncation.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};

use crate::cli::{Exit, output};

const POLL: Duration = Duration::from_millis(100);
const TAIL_BYTES: usize = 1024;

/// Raised by SIGINT or SIGTERM, so that what was sent still gets its receipts. A second signal ends the process.
#[derive(Clone, Default)]
pub struct StopSignal(Arc<AtomicBool>);

impl StopSignal {
    /// Takes over both signals. The default value is never raised.
    pub fn listen() -> io::Result<Self> {
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let stop = Self::default();
        let flag = stop.0.clone();
        tokio::spawn(async move {
            loop {
                tokio::select! {
                    _ = interrupt.recv() => {}
                    _ = terminate.recv() => {}
                }
                let was_raised = flag.swap(true, Ordering::Relaxed);
                if was_raised {
                    std::process::exit(Exit::Failed as i32);
                }
            }
        });
        Ok(stop)
    }

    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Waits until it is raised.
    pub async fn raised(&self) {
        while !self.is_raised() {
            tokio::time::sleep(POLL).await;
        }
    }

    /// An error and not an end, which would make half a record look whole.
    fn fail_if_raised(&self) -> io::Result<()> {
        if self.is_raised() {
            return Err(io::Error::other("stopped"));
        }
        Ok(())
    }
}

/// One generation of the log. It ends when the file is cut short, or when a new file in its place has been written to.
pub struct Generation {
    path: PathBuf,
    file: File,
    position: u64,
    /// The last bytes read. If they change, the file was truncated, even if it has grown again since.
    tail: Vec<u8>,
    stop: StopSignal,
}

impl Generation {
    /// Opens the file that now has this name, to read it from its start.
    pub fn open(path: &Path, stop: &StopSignal) -> io::Result<Self> {
        Ok(Self {
            path: path.into(),
            file: wait_for_file(path, stop)?,
            position: 0,
            tail: Vec::new(),
            stop: stop.clone(),
        })
    }

    fn was_truncated(&self) -> io::Result<bool> {
        let tail_start = self.position - self.tail.len() as u64;
        let mut tail_now = vec![0; self.tail.len()];
        match self.file.read_exact_at(&mut tail_now, tail_start) {
            Ok(()) => Ok(tail_now != self.tail),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(true),
            Err(error) => Err(error),
        }
    }

    /// While the new file is empty, its writer may still be adding to the old one.
    fn was_replaced(&self) -> io::Result<bool> {
        let ours = self.file.metadata()?;
        let Ok(named) = fs::metadata(&self.path) else {
            return Ok(false);
        };
        let is_another = named.dev() != ours.dev() || named.ino() != ours.ino();
        Ok(is_another && named.len() > 0)
    }

    fn advance(&mut self, read: &[u8]) {
        self.position += read.len() as u64;
        let kept_from = read.len().saturating_sub(TAIL_BYTES);
        self.tail.extend_from_slice(&read[kept_from..]);
        let excess = self.tail.len().saturating_sub(TAIL_BYTES);
        self.tail.drain(..excess);
    }
}

impl Read for Generation {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            self.stop.fail_if_raised()?;
            // In this order: the old file is drained after its successor is seen, and bytes are checked once read.
            let was_replaced = self.was_replaced()?;
            let length = self.file.read_at(buffer, self.position)?;
            if self.was_truncated()? {
                return Ok(0);
            }
            if length > 0 || was_replaced || buffer.is_empty() {
                self.advance(&buffer[..length]);
                return Ok(length);
            }
            std::thread::sleep(POLL);
        }
    }
}

/// Waits for the file if only its folder exists, since slapd makes its audit log at the first change.
fn wait_for_file(path: &Path, stop: &StopSignal) -> io::Result<File> {
    let has_folder = path
        .parent()
        .is_some_and(|folder| folder.as_os_str().is_empty() || folder.is_dir());
    let mut has_warned = false;
    loop {
        stop.fail_if_raised()?;
        match open_regular_file(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound && has_folder => {}
            opened => return opened,
        }
        if !has_warned {
            let path = path.display();
            output::warn(&format!("{path} does not exist yet; waiting for it"));
            has_warned = true;
        }
        std::thread::sleep(POLL);
    }
}

/// Looks before it opens, since opening a pipe waits for a writer.
fn open_regular_file(path: &Path) -> io::Result<File> {
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other(
            "--follow needs a regular file; read a pipe without it",
        ));
    }
    File::open(path)
}
