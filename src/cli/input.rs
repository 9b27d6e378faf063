//! A file or standard input, as a command reads it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::files::Unreadable;

/// An open file, or standard input.
pub struct Input {
    pub reader: Box<dyn Read + Send>,
    /// Known only for a regular file, which is also the only input that can be read twice.
    pub size: Option<u64>,
}

impl Input {
    /// Opens the file, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self, Unreadable> {
        if is_standard_stream(path) {
            return Ok(Self {
                reader: Box::new(io::stdin()),
                size: None,
            });
        }
        let file = File::open(path).map_err(Unreadable::at(path))?;
        let size = match file.metadata() {
            Ok(metadata) if metadata.is_file() => Some(metadata.len()),
            _ => None,
        };
        Ok(Self {
            reader: Box::new(file),
            size,
        })
    }
}

/// Whether the path stands for standard input or output.
pub fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}
