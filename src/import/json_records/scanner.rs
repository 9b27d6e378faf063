//! Finds the end of one JSON object, even a broken one, and keeps its bytes on the way.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use super::{PageKey, SplitError};
use crate::limits;
use crate::text::Decoded;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Why the scan of an object stopped.
pub enum ObjectEnd {
    Closed,
    /// By the end of the input, or by a line that cannot belong to the object.
    Broken,
    /// The object is a page, and its array has just begun inside this many objects.
    Page {
        page_depth: u64,
    },
}

/// How far the scan of an object has come.
struct Position {
    /// How many objects and arrays are open.
    depth: u64,
    /// One bit for each open level, innermost lowest: set for an array.
    arrays: u64,
    /// The last byte outside strings that is no white space.
    last_sign: u8,
    /// Whether the last white space was a space or a tab, and no line end.
    is_indented: bool,
    /// Whether the object is laid out over several lines on purpose.
    is_pretty: bool,
}

impl Position {
    /// Whether a line that starts with this byte goes on with the object. If it does not, the
    /// object was cut off, and the line is a record of its own.
    fn is_continued_by(&self, byte: u8) -> bool {
        let is_laid_out = self.is_indented || self.is_pretty;
        match byte {
            b'{' => is_laid_out && self.expects_value(),
            b'"' | b'}' | b']' | b',' => true,
            _ => is_laid_out && self.last_sign != b'{',
        }
    }

    fn expects_value(&self) -> bool {
        let in_array = self.arrays & 1 == 1;
        self.last_sign == b':' || (in_array && matches!(self.last_sign, b'[' | b','))
    }

    /// Whether the value of a key comes next, with no array around it.
    fn may_start_page(&self) -> bool {
        self.last_sign == b':' && self.arrays == 0
    }

    fn open(&mut self, is_array: bool) {
        self.depth += 1;
        // Beyond 64 levels, the outermost bits drop out.
        self.arrays = (self.arrays << 1) | u64::from(is_array);
    }

    fn close(&mut self) {
        self.depth -= 1;
        self.arrays >>= 1;
    }
}

/// The input, with its line number and the bytes of the record so far.
pub struct Scanner<R> {
    source: Decoded<R>,
    /// It stops growing once it is over the limit.
    record: Vec<u8>,
    line: u64,
    after_cr: bool,
}

impl<R: Read> Scanner<R> {
    pub fn new(source: Decoded<R>) -> Self {
        Self {
            source,
            record: Vec::new(),
            line: 1,
            after_cr: false,
        }
    }

    pub fn line(&self) -> u64 {
        self.line
    }

    pub fn start_record(&mut self) {
        self.record.clear();
    }

    /// What was kept since the record started.
    pub fn record(&self) -> Result<&str, SplitError> {
        if self.is_too_long() {
            return Err(SplitError::TooLong);
        }
        let text = str::from_utf8(&self.record).map_err(|_| SplitError::NotText)?;
        Ok(text.trim_end())
    }

    fn is_too_long(&self) -> bool {
        self.record.len() > limits::EVENT_LINE_BYTES
    }

    /// The next byte, which stays in the input.
    pub fn peek(&mut self) -> io::Result<Option<u8>> {
        Ok(self.source.fill_buf()?.first().copied())
    }

    /// Passes over the byte that [`Self::peek`] gave.
    pub fn skip(&mut self, byte: u8) {
        let ends_line = byte == b'\r' || (byte == b'\n' && !self.after_cr);
        self.line += u64::from(ends_line);
        self.after_cr = byte == b'\r';
        self.source.consume(1);
    }

    /// Passes over white space, and gives the byte after it.
    pub fn skip_whitespace(&mut self) -> io::Result<Option<u8>> {
        loop {
            match self.peek()? {
                Some(byte) if byte.is_ascii_whitespace() => self.skip(byte),
                other => return Ok(other),
            }
        }
    }

    /// Says whether there was one. Files that were joined end to end keep their marks.
    pub fn skip_byte_order_mark(&mut self) -> bool {
        let is_there = self.source.buffered().starts_with(BYTE_ORDER_MARK);
        if is_there {
            self.source.consume(BYTE_ORDER_MARK.len());
        }
        is_there
    }

    /// Takes the rest of the line, if it is at hand, ends in `}` and parses.
    pub fn take_line<T>(&mut self, parse: impl Fn(&str) -> Option<T>) -> Option<T> {
        let buffered = self.source.buffered();
        let length = memchr::memchr2(b'\n', b'\r', buffered)?;
        let line = &buffered[..length];
        if !line.ends_with(b"}") {
            return None;
        }
        let record = parse(str::from_utf8(line).ok()?)?;
        self.source.consume(length);
        self.after_cr = false;
        Some(record)
    }

    /// Adds the byte that [`Self::peek`] gave to the record.
    pub fn keep(&mut self, byte: u8) {
        if !self.is_too_long() {
            self.record.push(byte);
        }
        self.skip(byte);
    }

    /// Keeps bytes up to the first that `stops`, which must hold for line ends, and gives that one.
    pub fn keep_until(&mut self, stops: impl Fn(u8) -> bool) -> io::Result<Option<u8>> {
        loop {
            let has_room = !self.is_too_long();
            let chunk = self.source.fill_buf()?;
            let length = chunk
                .iter()
                .position(|byte| stops(*byte))
                .unwrap_or(chunk.len());
            let stop = chunk.get(length).copied();
            if has_room {
                self.record.extend_from_slice(&chunk[..length]);
            }
            self.source.consume(length);
            self.after_cr &= length == 0;
            if stop.is_some() || length == 0 {
                return Ok(stop);
            }
        }
    }

    /// Keeps a string from after its opening quote. False if the line ends first.
    fn keep_string(&mut self) -> io::Result<bool> {
        let is_special = |byte| matches!(byte, b'"' | b'\\' | b'\n' | b'\r');
        while let Some(byte @ (b'"' | b'\\')) = self.keep_until(is_special)? {
            self.keep(byte);
            if byte == b'"' {
                return Ok(true);
            }
            if let Some(escaped @ (b'"' | b'\\')) = self.peek()? {
                self.keep(escaped);
            }
        }
        Ok(false)
    }

    /// Keeps bytes to the end of an object, of which `depth` levels are open already, or to the
    /// start of an array under one of `page_keys`.
    pub fn keep_object(&mut self, depth: u64, page_keys: &[PageKey]) -> io::Result<ObjectEnd> {
        let first_line = self.line;
        let mut last_line = first_line;
        let mut last_string = 0..0;
        let mut position = Position {
            depth,
            arrays: 0,
            last_sign: 0,
            is_indented: false,
            is_pretty: depth > 0,
        };
        while let Some(byte) = self.peek()? {
            if byte.is_ascii_whitespace() {
                position.is_indented = matches!(byte, b' ' | b'\t');
                self.keep(byte);
                continue;
            }
            if self.line != last_line {
                // A brace alone on the first line is how every tool starts to pretty-print.
                position.is_pretty |=
                    last_line == first_line && self.record.trim_ascii_end() == b"{";
                if !position.is_continued_by(byte) {
                    break;
                }
            }
            last_line = self.line;
            self.keep(byte);
            match byte {
                b'"' => {
                    let start = self.record.len();
                    let is_closed = self.keep_string()?;
                    if !is_closed && self.line == first_line {
                        break;
                    }
                    last_string = start..self.record.len().saturating_sub(1);
                }
                b'[' if position.may_start_page()
                    && self.is_page_key(&last_string, position.depth, page_keys) =>
                {
                    return Ok(ObjectEnd::Page {
                        page_depth: position.depth,
                    });
                }
                b'{' | b'[' => position.open(byte == b'['),
                b'}' | b']' if position.depth <= 1 => return Ok(ObjectEnd::Closed),
                b'}' | b']' => position.close(),
                _ => {}
            }
            position.last_sign = byte;
        }
        Ok(ObjectEnd::Broken)
    }

    fn is_page_key(&self, string: &Range<usize>, depth: u64, page_keys: &[PageKey]) -> bool {
        let found = self.record.get(string.clone()).unwrap_or_default();
        page_keys
            .iter()
            .any(|key| key.depth == depth && found.eq_ignore_ascii_case(key.name.as_bytes()))
    }
}
