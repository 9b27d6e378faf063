//! The one place where bytes become text. Every reader of a user's file goes through it.

use std::fs::File;
use std::io::{self, BufRead, Read};
use std::path::Path;
use std::str::FromStr;

use encoding_rs::{Decoder, DecoderResult, UTF_8, UTF_16BE, UTF_16LE};

const CHUNK_BYTES: usize = 64 << 10;
/// Room that is enough for the decoder to make progress on any input.
const MIN_OUTPUT_BYTES: usize = 16;
/// Stands for bytes that the encoding cannot hold. No UTF-8 has it.
const MALFORMED: u8 = 0xFF;

/// What to assume for a file without a byte-order mark. Code pages cannot be told apart, so none is guessed.
#[derive(Clone, Copy, Debug)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl Default for Encoding {
    fn default() -> Self {
        Self(UTF_8)
    }
}

/// A label that names no encoding.
#[derive(Debug, thiserror::Error)]
#[error("not a known encoding; try utf-8, utf-16le, windows-1252 or shift_jis")]
pub struct UnknownEncoding;

impl FromStr for Encoding {
    type Err = UnknownEncoding;

    fn from_str(label: &str) -> Result<Self, Self::Err> {
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
            .map(Self)
            .ok_or(UnknownEncoding)
    }
}

/// A stream of UTF-8. Bytes that the encoding cannot hold come out as `0xFF`, which no UTF-8 has, so each reader
/// reports them with its own idea of place and none mistakes them for text.
pub struct Decoded<R> {
    source: R,
    assumed: Encoding,
    /// It is chosen once the first two bytes are there.
    decoder: Option<Decoder>,
    /// Read, and not yet decoded.
    raw: Vec<u8>,
    /// Decoded. The first `taken` bytes have been consumed.
    text: Vec<u8>,
    taken: usize,
    /// Whether the source has ended.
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
        let mut found = None;
        while found.is_none() && seen.len() < CHUNK_BYTES {
            let chunk = self.fill_buf()?;
            if chunk.is_empty() {
                break;
            }
            let mut near_start = chunk.iter().copied().take(CHUNK_BYTES - seen.len());
            found = near_start.find(|byte| signs.contains(byte));
            seen.extend_from_slice(chunk);
            self.taken = self.text.len();
        }
        // All that was looked at is put back.
        self.text = seen;
        self.taken = 0;
        Ok(found)
    }

    /// Reads from the source once, and decodes what came in place of the consumed text.
    fn refill(&mut self) -> io::Result<()> {
        self.read_raw()?;
        let can_choose_decoder = self.raw.len() >= 2 || self.ended;
        if self.decoder.is_some() || can_choose_decoder {
            self.decode_raw();
        }
        Ok(())
    }

    fn read_raw(&mut self) -> io::Result<()> {
        let kept = self.raw.len();
        self.raw.resize(kept + CHUNK_BYTES, 0);
        match self.source.read(&mut self.raw[kept..]) {
            Ok(length) => {
                self.raw.truncate(kept + length);
                self.ended = length == 0;
                Ok(())
            }
            Err(error) => {
                self.raw.truncate(kept);
                Err(error)
            }
        }
    }

    fn decode_raw(&mut self) {
        let decoder = self
            .decoder
            .get_or_insert_with(|| sniff(&self.raw, self.assumed).new_decoder());
        self.text.clear();
        self.taken = 0;
        let mut rest = &self.raw[..];
        loop {
            // One byte of a code page can become three of UTF-8.
            let room = (rest.len() * 3).clamp(MIN_OUTPUT_BYTES, CHUNK_BYTES + MIN_OUTPUT_BYTES);
            let start = self.text.len();
            self.text.resize(start + room, 0);
            let output = &mut self.text[start..];
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(rest, output, self.ended);
            self.text.truncate(start + written);
            rest = &rest[read..];
            match result {
                DecoderResult::InputEmpty => break,
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => self.text.push(MALFORMED),
            }
        }
        self.raw.clear();
    }
}

/// The encoding of a text that starts so. A byte-order mark overrides it, which the decoder sees to.
fn sniff(start: &[u8], assumed: Encoding) -> &'static encoding_rs::Encoding {
    match start {
        // UTF-16 without a mark shows itself by the zero half of a first character that is ASCII.
        [1..=0x7f, 0, ..] => UTF_16LE,
        [0, 1..=0x7f, ..] => UTF_16BE,
        _ if assumed.0 == UTF_8 => declared_in_xml(start).unwrap_or(UTF_8),
        _ => assumed.0,
    }
}

/// The code page that an XML declaration names.
fn declared_in_xml(start: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let after_opening = start.strip_prefix(b"<?xml")?;
    let declaration = after_opening.split(|byte| *byte == b'>').next()?;
    let key = memchr::memmem::find(declaration, b"encoding")?;
    let is_quote = |byte: &u8| matches!(byte, b'"' | b'\'');
    let label = declaration[key..].split(is_quote).nth(1)?;
    let encoding = encoding_rs::Encoding::for_label_no_replacement(label)?;
    // A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    Some(encoding.output_encoding())
}

impl<R: Read> Read for Decoded<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(out)?;
        self.consume(length);
        Ok(length)
    }
}

impl<R: Read> BufRead for Decoded<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.buffered().is_empty() && !self.ended {
            if let Err(error) = self.refill()
                && error.kind() != io::ErrorKind::Interrupted
            {
                return Err(error);
            }
        }
        Ok(self.buffered())
    }

    fn consume(&mut self, length: usize) {
        self.taken += length;
    }
}

/// The end of a message about bytes that cannot be decoded, after "line 3" or the like.
pub const NOT_TEXT: &str = "is not UTF-8 or UTF-16 text; save it as UTF-8, or name its code page where the command has --encoding";

/// Why a file that could be read is of no use as text.
#[derive(Debug, thiserror::Error)]
enum ContentError {
    #[error("it is larger than the limit of {} MiB", .limit_bytes >> 20)]
    TooLarge { limit_bytes: usize },
    #[error("line {line} {NOT_TEXT}")]
    NotText { line: usize },
}

/// A whole file as text, unless it has more than `limit_bytes` before or after decoding.
pub fn read_file(path: &Path, assumed: Encoding, limit_bytes: usize) -> io::Result<String> {
    let too_large = || io::Error::other(ContentError::TooLarge { limit_bytes });
    let file = File::open(path)?;
    let size = usize::try_from(file.metadata()?.len()).map_err(|_| too_large())?;
    if size > limit_bytes {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(size)?;
    // A pipe has no size, and decoding can make a text longer, so the limit is checked again.
    let mut limited = Decoded::new(file, assumed).take(limit_bytes as u64 + 1);
    limited.read_to_end(&mut bytes)?;
    if bytes.len() > limit_bytes {
        return Err(too_large());
    }
    String::from_utf8(bytes).map_err(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = 1 + memchr::memchr_iter(b'\n', valid).count();
        io::Error::new(io::ErrorKind::InvalidData, ContentError::NotText { line })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Trickle;

    #[test]
    fn looking_ahead_spans_reads_and_loses_nothing() {
        let mut source = Decoded::new(Trickle(b"title\n{<"), Encoding::default());
        assert_eq!(source.first_of(b"<{").unwrap(), Some(b'{'));
        assert_eq!(io::read_to_string(source).unwrap(), "title\n{<");
    }
}
