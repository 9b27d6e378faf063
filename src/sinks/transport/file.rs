//! Lines to a file or to standard output.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use super::{SendError, Transport, render};
use crate::sinks::{Notice, SinkConfig};

/// Writes to the sink's `path`, or to standard output if it has none.
pub struct FileOrStdout;

impl Transport for FileOrStdout {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        taken: &mut usize,
    ) -> Result<(), SendError> {
        let mut text = String::new();
        for notice in notices {
            text += &render(config, notice, "\n".len());
            text.push('\n');
        }
        match &config.path {
            Some(path) => append(path, text).map_err(|error| {
                SendError::new(format!("cannot write {}: {error}", path.display()))
            })?,
            None => print(&text).map_err(|error| {
                SendError::new(format!("cannot write to standard output: {error}"))
            })?,
        }
        *taken += notices.len();
        Ok(())
    }
}

fn print(text: &str) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    stdout.write_all(text.as_bytes())?;
    stdout.flush()
}

/// The file is opened for each batch, so rotation needs no signal.
fn append(path: &Path, mut text: String) -> io::Result<()> {
    let mut file = OpenOptions::new()
        .append(true)
        .create(true)
        .mode(0o600)
        .open(path)?;
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        // A pipe or a device can be neither read back nor synced.
        return file.write_all(text.as_bytes());
    }
    // A crash may have left half a line, which must not swallow the next one.
    if last_byte(path, metadata.len()).is_some_and(|byte| byte != b'\n') {
        text.insert(0, '\n');
    }
    file.write_all(text.as_bytes())?;
    file.sync_data()
}

/// `None` if the file is empty, or may only be written.
fn last_byte(path: &Path, length: u64) -> Option<u8> {
    let offset = length.checked_sub(1)?;
    let file = File::open(path).ok()?;
    let mut byte = [0];
    file.read_exact_at(&mut byte, offset).ok()?;
    Some(byte[0])
}
