//! Lines to a file or to standard output.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use super::{Fate, Fault, Transport, render};
use crate::sinks::{Notice, SinkConfig};

pub struct Lines;

impl Transport for Lines {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        fates: &mut Vec<Fate>,
    ) -> Result<(), Fault> {
        let text: String = notices
            .iter()
            .map(|notice| render(config, notice, 1) + "\n")
            .collect();
        match &config.path {
            Some(path) => append(path, &text)
                .map_err(|error| format!("cannot write {}: {error}", path.display()))?,
            None => {
                let mut stdout = io::stdout().lock();
                let written = stdout
                    .write_all(text.as_bytes())
                    .and_then(|()| stdout.flush());
                written.map_err(|error| format!("cannot write to standard output: {error}"))?;
            }
        }
        fates.resize(notices.len(), Fate::Delivered);
        Ok(())
    }
}

/// The file is opened for each batch, so rotation needs no signal.
fn append(path: &Path, text: &str) -> io::Result<()> {
    let mut file = OpenOptions::new()
        .append(true)
        .create(true)
        .mode(0o600)
        .open(path)?;
    let about = file.metadata()?;
    // A crash may have left half a line, which must not swallow the next one.
    let mut last = [b'\n'];
    if about.is_file() && about.len() > 0 {
        let _ = std::fs::File::open(path)
            .and_then(|file| file.read_exact_at(&mut last, about.len() - 1));
    }
    file.write_all(
        [if last == [b'\n'] { "" } else { "\n" }, text]
            .concat()
            .as_bytes(),
    )?;
    if about.is_file() {
        file.sync_data()
    } else {
        Ok(())
    }
}
