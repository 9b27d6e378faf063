//! Decoded text line by line, in bounded memory. A bad line spoils only itself.

use std::io::{self, BufRead, Read};

use super::{Decoded, NOT_TEXT};

/// Why a line's text cannot be had.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LineError {
    #[error("the line is longer than the limit of {} MiB", .limit_bytes >> 20)]
    TooLong { limit_bytes: usize },
    #[error("the line {NOT_TEXT}")]
    NotText,
}

/// One line, without its end.
pub struct Line<'a> {
    /// From 1.
    pub number: u64,
    pub text: Result<&'a str, LineError>,
}

/// Reads lines that end in LF, CRLF or CR.
pub struct Lines<R> {
    source: Decoded<R>,
    limit_bytes: usize,
    line: Vec<u8>,
    number: u64,
    /// Whether the last line ended in CR. To look for an LF after it at once could block.
    after_cr: bool,
}

impl<R: Read> Lines<R> {
    /// No line longer than `limit_bytes` is held in memory.
    pub fn new(source: Decoded<R>, limit_bytes: usize) -> Self {
        Self {
            source,
            limit_bytes,
            line: Vec::new(),
            number: 0,
            after_cr: false,
        }
    }

    /// Holds from the next line on.
    pub fn set_limit(&mut self, limit_bytes: usize) {
        self.limit_bytes = limit_bytes;
    }

    /// The next line, or `None` at the end of the text.
    pub fn next(&mut self) -> io::Result<Option<Line<'_>>> {
        self.finish_crlf()?;
        if self.source.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let length = self.read_line()?;
        self.number += 1;
        Ok(Some(Line {
            number: self.number,
            text: self.text(length),
        }))
    }

    fn finish_crlf(&mut self) -> io::Result<()> {
        if self.after_cr && self.source.fill_buf()?.starts_with(b"\n") {
            self.source.consume(1);
        }
        self.after_cr = false;
        Ok(())
    }

    /// Consumes a line and the first byte of its end. Gives its length, even if it is too long to keep.
    fn read_line(&mut self) -> io::Result<usize> {
        self.line.clear();
        let mut length = 0;
        loop {
            let chunk = self.source.fill_buf()?;
            if chunk.is_empty() {
                return Ok(length);
            }
            let end = memchr::memchr2(b'\n', b'\r', chunk);
            let part_length = end.unwrap_or(chunk.len());
            length += part_length;
            if length <= self.limit_bytes {
                self.line.extend_from_slice(&chunk[..part_length]);
            }
            if let Some(end) = end {
                self.after_cr = chunk[end] == b'\r';
                self.source.consume(end + 1);
                return Ok(length);
            }
            self.source.consume(part_length);
        }
    }

    fn text(&self, length: usize) -> Result<&str, LineError> {
        let limit_bytes = self.limit_bytes;
        if length > limit_bytes {
            return Err(LineError::TooLong { limit_bytes });
        }
        let text = str::from_utf8(&self.line).map_err(|_| LineError::NotText)?;
        // Files that were joined end to end keep their byte-order marks.
        Ok(text.trim_start_matches('\u{feff}'))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Trickle;
    use crate::text::Encoding;

    /// Each line of at most 8 bytes, and `None` for a bad one.
    fn lines(bytes: &[u8], assumed: Encoding) -> Vec<Option<String>> {
        let mut reader = Lines::new(Decoded::new(Trickle(bytes), assumed), 8);
        let mut texts = Vec::new();
        while let Some(line) = reader.next().unwrap() {
            texts.push(line.text.ok().map(String::from));
        }
        texts
    }

    #[test]
    fn every_way_of_saving_gives_the_same_lines() {
        let expected = ["zoë", "", "b"].map(|line| Some(line.to_string()));
        for text in [
            "zoë\n\nb",
            "zoë\r\n\r\nb\r\n",
            "zoë\r\rb\r",
            "\u{feff}zoë\n\nb\n",
        ] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(lines(bytes, Encoding::default()), expected, "{bytes:?}");
            }
        }
        assert_eq!(
            lines(b"zo\xeb\n\nb", "windows-1252".parse().unwrap()),
            expected
        );
    }

    #[test]
    fn a_bad_line_spoils_only_itself() {
        assert_eq!(
            lines(b"zo\xeb\n123456789\nok", Encoding::default()),
            [None, None, Some("ok".into())]
        );
    }
}
