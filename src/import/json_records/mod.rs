//! Splits JSON into records, in bounded memory: lines, pretty-printed objects, arrays, and the
//! pages that APIs wrap around arrays.
//!
//! It only finds where a record ends; whoever parses the record says what is wrong with it. A
//! broken record spoils no other, and how the bytes arrive never changes the records.

mod scanner;
#[cfg(test)]
mod tests;

use std::io::{self, Read};

use self::scanner::{ObjectEnd, Scanner};
use crate::limits;
use crate::text::{Decoded, NOT_TEXT};
use crate::wire::json::UnreadableEvent;

const MAX_NESTED_LISTS: usize = 8;

/// A key under which a page holds its records.
#[derive(Clone, Copy)]
pub struct PageKey {
    /// The number of objects around the key.
    pub depth: u64,
    pub name: &'static str,
}

/// Why a stretch of the input cannot even be given to a parser.
#[derive(Debug, thiserror::Error)]
pub enum SplitError {
    #[error("the list that starts here is cut off, so records may be missing; export it again")]
    CutOff,
    #[error("the record is longer than the limit of {} MiB", limits::EVENT_LINE_BYTES >> 20)]
    TooLong,
    #[error("the line {NOT_TEXT}")]
    NotText,
}

impl From<SplitError> for UnreadableEvent {
    fn from(error: SplitError) -> Self {
        Self {
            id: String::new(),
            reason: error.to_string(),
        }
    }
}

/// An array whose elements are records.
struct OpenList {
    line: u64,
    /// How many objects of the page are open around it. Zero for a bare array.
    page_depth: u64,
}

/// The records of one input, one at a time.
pub struct JsonRecords<R> {
    scanner: Scanner<R>,
    /// Empty for a format that has no pages.
    page_keys: &'static [PageKey],
    /// Outermost first.
    lists: Vec<OpenList>,
    /// Whether a record stood outside any list. Among lines of events, an array is a mistake.
    in_lines: bool,
}

impl<R: Read> JsonRecords<R> {
    /// The elements of an array under one of `page_keys` are records, and the page is none.
    pub fn new(source: Decoded<R>, page_keys: &'static [PageKey]) -> Self {
        Self {
            scanner: Scanner::new(source),
            page_keys,
            lists: Vec::new(),
            in_lines: false,
        }
    }

    /// The line where the next record starts, and the record. It never waits for input past the
    /// end of a sound record.
    ///
    /// `parse` may be tried on a whole line first, so it must have no effects.
    pub fn next<T, E: From<SplitError>>(
        &mut self,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> io::Result<Option<(u64, Result<T, E>)>> {
        let cut_off = |list: &OpenList| (list.line, Err(SplitError::CutOff.into()));
        loop {
            self.scanner.start_record();
            let Some(byte) = self.scanner.peek()? else {
                let unclosed = std::mem::take(&mut self.lists);
                return Ok(unclosed.first().map(cut_off));
            };
            let line = self.scanner.line();
            if self.is_between_records(byte) {
                self.scanner.skip(byte);
                continue;
            }
            if self.scanner.skip_byte_order_mark() {
                continue;
            }
            if byte == b']'
                && let Some(list) = self.lists.pop()
            {
                if !self.close_list(&list)? {
                    return Ok(Some(cut_off(&list)));
                }
                continue;
            }
            let opened = if byte == b'[' && self.may_open_list() {
                self.scan_array()?
            } else {
                self.in_lines |= self.lists.is_empty();
                if byte == b'{'
                    && let Some(record) = self.whole_line(&parse)
                {
                    return Ok(Some((line, Ok(record))));
                }
                self.scan_record(byte)?
            };
            if let Some(list) = opened {
                self.lists.push(list);
                continue;
            }
            let record = self.scanner.record().map_err(E::from).and_then(&parse);
            return Ok(Some((line, record)));
        }
    }

    fn has_pages(&self) -> bool {
        !self.page_keys.is_empty()
    }

    /// Whether the input can only be one record after another here.
    fn is_plain(&self) -> bool {
        self.lists.is_empty() && !self.has_pages()
    }

    fn is_between_records(&self, byte: u8) -> bool {
        match byte {
            b' ' | b'\t' | b'\r' | b'\n' => true,
            b',' => !self.is_plain(),
            _ => false,
        }
    }

    fn may_open_list(&self) -> bool {
        if self.has_pages() {
            self.lists.len() < MAX_NESTED_LISTS
        } else {
            self.lists.is_empty() && !self.in_lines
        }
    }

    /// The fast way for a record that is one line. A page would parse too, so formats with pages
    /// cannot take it.
    fn whole_line<T, E>(&mut self, parse: impl Fn(&str) -> Result<T, E>) -> Option<T> {
        if !self.is_plain() {
            return None;
        }
        self.scanner.take_line(|line| parse(line).ok())
    }

    /// Reads from a `[`. It opens a list if records follow, and is a bad record otherwise.
    fn scan_array(&mut self) -> io::Result<Option<OpenList>> {
        let line = self.scanner.line();
        self.scanner.keep(b'[');
        let holds_records = match self.scanner.skip_whitespace()? {
            Some(b'{' | b']') => true,
            Some(b'[') => self.has_pages(),
            _ => false,
        };
        if holds_records {
            return Ok(Some(OpenList {
                line,
                page_depth: 0,
            }));
        }
        if self.scanner.line() == line {
            self.scan_stray_text()?;
        }
        Ok(None)
    }

    /// Reads the record that starts with `first`, unless it turns out to be a page with a list.
    fn scan_record(&mut self, first: u8) -> io::Result<Option<OpenList>> {
        if first != b'{' {
            self.scan_stray_text()?;
            return Ok(None);
        }
        let line = self.scanner.line();
        Ok(match self.scan_object(0)? {
            ObjectEnd::Page { page_depth } => Some(OpenList { line, page_depth }),
            ObjectEnd::Closed | ObjectEnd::Broken => None,
        })
    }

    /// Reads the list's `]` and the rest of its page. False if the page is cut off.
    fn close_list(&mut self, list: &OpenList) -> io::Result<bool> {
        self.scanner.skip(b']');
        if list.page_depth == 0 {
            return Ok(true);
        }
        match self.scan_object(list.page_depth)? {
            ObjectEnd::Closed => {}
            ObjectEnd::Broken => return Ok(false),
            ObjectEnd::Page { page_depth } => {
                self.lists.push(OpenList {
                    line: list.line,
                    page_depth,
                });
            }
        }
        Ok(true)
    }

    fn scan_object(&mut self, depth: u64) -> io::Result<ObjectEnd> {
        let has_room = self.lists.len() < MAX_NESTED_LISTS;
        let page_keys = if has_room { self.page_keys } else { &[] };
        self.scanner.keep_object(depth, page_keys)
    }

    /// What is no object runs to the end of the line or, in a list, to where a record could start.
    fn scan_stray_text(&mut self) -> io::Result<()> {
        let in_list = !self.lists.is_empty();
        self.scanner.keep_until(|byte| match byte {
            b'\n' | b'\r' => true,
            b'{' | b']' => in_list,
            _ => false,
        })?;
        Ok(())
    }
}
