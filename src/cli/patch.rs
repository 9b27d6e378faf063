//! An edit of a policy file, as a patch.
//!
//! `patch` wants a relative name, the file's very bytes, and lines that end in a line feed.

use std::io::{self, Write};
use std::path::{Component, Path};

use super::output::{self, Out};
use crate::policy::Source;
use crate::text::printable;

/// Prints a unified diff. `is_local` says that `old` was read from this machine's disk, and not sent by a daemon.
pub fn print(old: &Source, new: &Source, is_local: bool, out: &mut Out) -> io::Result<()> {
    let mut name = relative_name(Path::new(&old.name));
    let mark = if is_local {
        byte_order_mark(old, &name)
    } else {
        String::new()
    };
    let old_text = format!("{mark}{}", old.text);
    let new_text = format!("{mark}{}", new.text);
    let old_lines: Vec<_> = old_text.split_inclusive('\n').collect();
    let new_lines: Vec<_> = new_text.split_inclusive('\n').collect();
    let diff = similar::TextDiff::configure()
        .newline_terminated(true)
        .diff_slices(&old_lines, &new_lines);
    // A name ends at a space, unless a tab follows it.
    if name.contains(' ') {
        name.push('\t');
    }
    write!(out, "{}", diff.unified_diff().header(&name, &name))
}

/// Warns if the file lies outside the current folder.
fn relative_name(path: &Path) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    let relative = path.strip_prefix(here).unwrap_or(path);
    let name = printable(&relative.to_string_lossy()).into_owned();
    let climbs = relative
        .components()
        .any(|part| part == Component::ParentDir);
    if relative.is_absolute() || climbs {
        output::warn(&format!(
            "`patch` will not find {name} by itself; give it that name too"
        ));
    }
    name
}

/// What the file has on disk before its text. Warns if it does not have that text byte for byte.
fn byte_order_mark(source: &Source, name: &str) -> String {
    let path = Path::new(&source.name);
    // A pipe cannot be read a second time.
    if !path.is_file() {
        return String::new();
    }
    let Ok(stored) = std::fs::read(path) else {
        return String::new();
    };
    let Some(mark) = stored.strip_suffix(source.text.as_bytes()) else {
        output::warn(&format!(
            "{name} is not in UTF-8, so `patch` cannot mend it; leave out --diff"
        ));
        return String::new();
    };
    String::from_utf8_lossy(mark).into_owned()
}
