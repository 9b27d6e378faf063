//! The one place where bytes become text. Every reader of a user's file goes through it.

use std::fs::File;
use std::io::{self, BufRead, Read};
use std::path::Path;
use std::str::FromStr;

use encoding_rs::{Decoder, DecoderResult, UTF_8, UTF_16BE, UTF_16LE};

const CHUNK_BYTES: usize = 64 << 10;

/// What to assume for a file without a byte-order mark. Code pages cannot be told apart, so none is guessed.
#[derive(Clone, Copy, Debug)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl Default for Encoding {
    fn default() -> Self {
        Self(UTF_8)
    }
}

impl FromStr for Encoding {
    type Err = &'static str;

    fn from_str(label: &str) -> Result<Self, Self::Err> {
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
            .map(Self)
            .ok_or("not a known encoding; try utf-8, utf-16le, windows-1252 or shift_jis")
    }
}

/// A stream of UTF-8. Bytes that the encoding cannot hold come out as `0xFF`, which no UTF-8 has, so each reader
/// reports them with its own idea of place and none mistakes them for text.
pub struct Decoded<R> {
    source: R,
    assumed: Encoding,
    decoder: Option<Decoder>,
    raw: Vec<u8>,
    text: Vec<u8>,
    taken: usize,
    ended: bool,
}

impl Decoded<File> {
    pub fn open(path: &Path, assumed: Encoding) -> io::Result<Self> {
        Ok(Self::new(File::open(path)?, assumed))
    }
}

impl<R: Read> Decoded<R> {
    pub fn new(source: R, assumed: Encoding) -> Self {
        Self {
            source,
            assumed,
            decoder: None,
            raw: Vec::new(),
            text: Vec::new(),
            taken: 0,
            ended: false,
        }
    }

    /// What can be had without waiting for the source.
    pub fn buffered(&self) -> &[u8] {
        &self.text[self.taken..]
    }

    /// The first of these signs near the start of what is left. It may wait for the source, and consumes nothing.
    pub fn first_of(&mut self, signs: &[u8]) -> io::Result<Option<u8>> {
        let mut seen = Vec::new();
        let found = loop {
            let chunk = self.fill_buf()?;
            let found = chunk
                .iter()
                .take(CHUNK_BYTES - seen.len())
                .find(|byte| signs.contains(byte))
                .copied();
            let length = chunk.len();
            seen.extend_from_slice(chunk);
            self.consume(length);
            if found.is_some() || length == 0 || seen.len() >= CHUNK_BYTES {
                break found;
            }
        };
        (self.text, self.taken) = (seen, 0);
        Ok(found)
    }

    fn refill(&mut self) -> io::Result<()> {
        let kept = self.raw.len();
        self.raw.resize(kept + CHUNK_BYTES, 0);
        let read = self.source.read(&mut self.raw[kept..]);
        self.raw.truncate(kept + read.as_ref().map_or(0, |n| *n));
        self.ended = read? == 0;
        if self.decoder.is_none() && self.raw.len() < 2 && !self.ended {
            return Ok(());
        }
        let decoder = self
            .decoder
            .get_or_insert_with(|| sniff(&self.raw, self.assumed).new_decoder());
        self.text.clear();
        self.taken = 0;
        let mut rest = &self.raw[..];
        loop {
            let start = self.text.len();
            self.text
                .resize(start + (rest.len() * 3).clamp(16, CHUNK_BYTES + 16), 0);
            let (result, read, written) = decoder.decode_to_utf8_without_replacement(
                rest,
                &mut self.text[start..],
                self.ended,
            );
            self.text.truncate(start + written);
            rest = &rest[read..];
            match result {
                DecoderResult::InputEmpty => break,
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => self.text.push(0xFF),
            }
        }
        self.raw.clear();
        Ok(())
    }
}

/// UTF-16 without a mark shows itself by the zero half of a first character that is ASCII. The decoder sees marks.
fn sniff(start: &[u8], assumed: Encoding) -> &'static encoding_rs::Encoding {
    match start {
        [1..=0x7f, 0, ..] => UTF_16LE,
        [0, 1..=0x7f, ..] => UTF_16BE,
        _ => declared(start)
            .filter(|_| assumed.0 == UTF_8)
            .unwrap_or(assumed.0),
    }
}

/// The code page that an XML declaration names. One that can be read as ASCII is not in UTF-16, whatever it says.
fn declared(start: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let declaration = start
        .strip_prefix(b"<?xml")?
        .split(|byte| *byte == b'>')
        .next()?;
    let rest = &declaration[memchr::memmem::find(declaration, b"encoding")?..];
    let label = rest.split(|byte| matches!(byte, b'"' | b'\'')).nth(1)?;
    encoding_rs::Encoding::for_label_no_replacement(label)
        .map(encoding_rs::Encoding::output_encoding)
}

impl<R: Read> Read for Decoded<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let n = self.fill_buf()?.read(out)?;
        self.consume(n);
        Ok(n)
    }
}

impl<R: Read> BufRead for Decoded<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.buffered().is_empty() && !self.ended {
            match self.refill() {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
        Ok(self.buffered())
    }

    fn consume(&mut self, n: usize) {
        self.taken += n;
    }
}

pub const NOT_TEXT: &str = "is not UTF-8 or UTF-16 text; save it as UTF-8, or name its code page where the command has --encoding";

/// A whole file as text.
pub fn read_file(path: &Path, assumed: Encoding, limit_bytes: usize) -> io::Result<String> {
    let too_large = || {
        io::Error::other(format!(
            "it is larger than the limit of {} MiB",
            limit_bytes >> 20
        ))
    };
    let file = File::open(path)?;
    let size = usize::try_from(file.metadata()?.len())
        .ok()
        .filter(|size| *size <= limit_bytes)
        .ok_or_else(too_large)?;
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(size)?;
    Decoded::new(file, assumed)
        .take(limit_bytes as u64 + 1)
        .read_to_end(&mut bytes)?;
    if bytes.len() > limit_bytes {
        return Err(too_large());
    }
    String::from_utf8(bytes).map_err(|error| {
        let line =
            1 + memchr::memchr_iter(b'\n', &error.as_bytes()[..error.utf8_error().valid_up_to()])
                .count();
        io::Error::new(
            io::ErrorKind::InvalidData,
            format!("line {line} {NOT_TEXT}"),
        )
    })
}

/// One line without its end, or why it cannot be had.
pub struct Line<'a> {
    pub number: u64,
    pub text: Result<&'a str, String>,
}

/// Lines that end in LF, CRLF or CR, in bounded memory.
pub struct Lines<R> {
    source: Decoded<R>,
    limit_bytes: usize,
    line: Vec<u8>,
    number: u64,
    after_cr: bool,
}

impl<R: Read> Lines<R> {
    pub fn new(source: Decoded<R>, limit_bytes: usize) -> Self {
        Self {
            source,
            limit_bytes,
            line: Vec::new(),
            number: 0,
            after_cr: false,
        }
    }

    pub fn next(&mut self) -> io::Result<Option<Line<'_>>> {
        self.line.clear();
        let mut length = 0;
        loop {
            let chunk = self.source.fill_buf()?;
            if std::mem::take(&mut self.after_cr) && chunk.starts_with(b"\n") {
                self.source.consume(1);
                continue;
            }
            if chunk.is_empty() && length == 0 {
                return Ok(None);
            }
            let end = memchr::memchr2(b'\n', b'\r', chunk);
            let part = &chunk[..end.unwrap_or(chunk.len())];
            length += part.len();
            if length <= self.limit_bytes {
                self.line.extend_from_slice(part);
            }
            self.after_cr = end.is_some_and(|end| chunk[end] == b'\r');
            let (used, done) = (
                part.len() + usize::from(end.is_some()),
                end.is_some() || chunk.is_empty(),
            );
            self.source.consume(used);
            if done {
                break;
            }
        }
        self.number += 1;
        let text = if length > self.limit_bytes {
            Err(format!(
                "the line is longer than the limit of {} MiB",
                self.limit_bytes >> 20
            ))
        } else {
            // Files that were joined end to end keep their marks.
            str::from_utf8(&self.line)
                .map(|text| text.trim_start_matches('\u{feff}'))
                .map_err(|_| format!("the line {NOT_TEXT}"))
        };
        Ok(Some(Line {
            number: self.number,
            text,
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Trickle;

    fn lines(bytes: &[u8], assumed: Encoding) -> Vec<Option<String>> {
        let mut lines = Lines::new(Decoded::new(Trickle(bytes), assumed), 8);
        std::iter::from_fn(|| {
            lines
                .next()
                .unwrap()
                .map(|line| line.text.ok().map(String::from))
        })
        .collect()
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
    fn looking_ahead_spans_reads_and_loses_nothing() {
        let mut source = Decoded::new(Trickle(b"title\n{<"), Encoding::default());
        assert_eq!(source.first_of(b"<{").unwrap(), Some(b'{'));
        assert_eq!(io::read_to_string(source).unwrap(), "title\n{<");
    }

    #[test]
    fn a_bad_line_spoils_only_itself() {
        assert_eq!(
            lines(b"zo\xeb\n123456789\nok", Encoding::default()),
            [None, None, Some("ok".into())]
        );
    }
}
