//! The text of a policy's files, and places in it. A line ends in LF, CRLF or CR.

use std::ops::Range;

/// One policy file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            text: text.into(),
        }
    }

    /// The offset of each line's first byte.
    pub fn line_starts(&self) -> impl Iterator<Item = usize> {
        let bytes = self.text.as_bytes();
        let breaks = memchr::memchr2_iter(b'\n', b'\r', bytes);
        let line_ends = breaks.filter(|offset| !bytes[*offset..].starts_with(b"\r\n"));
        std::iter::once(0).chain(line_ends.map(|offset| offset + 1))
    }

    /// The line of a byte, from 1, and the offset at which that line starts.
    pub fn locate(&self, offset: usize) -> (usize, usize) {
        let numbered = (1..).zip(self.line_starts());
        let up_to_offset = numbered.take_while(|(_, start)| *start <= offset);
        up_to_offset.last().unwrap_or((1, 0))
    }
}

/// A range of bytes in one of a policy's files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    /// The file's index among the policy's sources.
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// From the start of this one to the end of `last`.
    pub fn to(self, last: Self) -> Self {
        Self {
            end: last.end,
            ..self
        }
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}
