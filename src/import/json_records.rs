//! Splits JSON into records, in bounded memory: lines, pretty-printed objects, arrays, and the pages that APIs wrap
//! around arrays. It only finds where a record ends; whoever parses the record says what is wrong with it.

use std::io::{self, BufRead, Read};

use crate::limits;
use crate::text::{Decoded, NOT_TEXT};

const MARK: &[u8] = "\u{feff}".as_bytes();
const NESTED_LISTS: usize = 8;

/// The keys under which a page holds its records, each with the number of objects around it.
pub type Pages = &'static [(u64, &'static str)];

/// An array whose elements are records.
struct List {
    line: u64,
    /// The objects of the page that are open around it.
    page_depth: u64,
}

enum End {
    Closed,
    /// By the end of the input, or by a line that cannot belong to the object.
    Broken,
    /// The object is a page, and its array has just begun.
    Page(u64),
}

pub struct JsonRecords<R> {
    source: Decoded<R>,
    pages: Pages,
    lists: Vec<List>,
    record: Vec<u8>,
    line: u64,
    after_cr: bool,
    /// Whether a record stood outside any list. Among lines of events, an array is a mistake.
    in_lines: bool,
}

impl<R: Read> JsonRecords<R> {
    pub fn new(source: Decoded<R>, pages: Pages) -> Self {
        Self {
            source,
            pages,
            lists: Vec::new(),
            record: Vec::new(),
            line: 1,
            after_cr: false,
            in_lines: false,
        }
    }

    /// The next record and the line where it starts. It never waits for input past the end of a sound record.
    /// `parse` may be tried on a whole line first, so it must have no effects.
    pub fn next<T, E: From<String>>(
        &mut self,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> io::Result<Option<(u64, Result<T, E>)>> {
        let cut_off = |line| {
            let why =
                "the list that starts here is cut off, so records may be missing; export it again";
            Some((line, Err(String::from(why).into())))
        };
        loop {
            self.record.clear();
            let Some(byte) = self.peek()? else {
                return Ok(std::mem::take(&mut self.lists)
                    .first()
                    .and_then(|list| cut_off(list.line)));
            };
            let line = self.line;
            match byte {
                b' ' | b'\t' | b'\r' | b'\n' => self.step(byte),
                b',' if !self.lists.is_empty() || !self.pages.is_empty() => self.step(byte),
                // Files that were joined end to end keep their marks.
                0xEF if self.source.buffered().starts_with(MARK) => self.source.consume(MARK.len()),
                b']' if !self.lists.is_empty() => {
                    self.step(byte);
                    if let Some(List {
                        line,
                        page_depth: depth @ 1..,
                    }) = self.lists.pop()
                    {
                        match self.object(depth)? {
                            End::Closed => {}
                            End::Broken => return Ok(cut_off(line)),
                            End::Page(page_depth) => self.lists.push(List { line, page_depth }),
                        }
                    }
                }
                b'[' if self.may_open_list() => {
                    self.keep(byte);
                    while let Some(space) = self.peek()?.filter(u8::is_ascii_whitespace) {
                        self.step(space);
                    }
                    let next = self.peek()?;
                    if matches!(next, Some(b'{' | b']'))
                        || (next == Some(b'[') && !self.pages.is_empty())
                    {
                        self.lists.push(List {
                            line,
                            page_depth: 0,
                        });
                        continue;
                    }
                    if self.line == line {
                        self.stray_text()?;
                    }
                    return Ok(Some((line, self.text().map_err(E::from).and_then(&parse))));
                }
                _ => {
                    self.in_lines |= self.lists.is_empty();
                    if byte != b'{' {
                        self.stray_text()?;
                    } else if let Some(record) = self.whole_line(&parse) {
                        return Ok(Some((line, Ok(record))));
                    } else if let End::Page(page_depth) = self.object(0)? {
                        self.lists.push(List { line, page_depth });
                        continue;
                    }
                    return Ok(Some((line, self.text().map_err(E::from).and_then(&parse))));
                }
            }
        }
    }

    fn may_open_list(&self) -> bool {
        if self.pages.is_empty() {
            self.lists.is_empty() && !self.in_lines
        } else {
            self.lists.len() < NESTED_LISTS
        }
    }

    /// The fast way for a record that is one line. A page would parse too, so formats with pages cannot take it.
    fn whole_line<T, E>(&mut self, parse: impl Fn(&str) -> Result<T, E>) -> Option<T> {
        if !self.pages.is_empty() || !self.lists.is_empty() {
            return None;
        }
        let buffered = self.source.buffered();
        let line = Some(&buffered[..memchr::memchr2(b'\n', b'\r', buffered)?])
            .filter(|line| line.ends_with(b"}"))?;
        let (record, length) = (parse(str::from_utf8(line).ok()?).ok()?, line.len());
        self.source.consume(length);
        self.after_cr = false;
        Some(record)
    }

    fn text(&self) -> Result<&str, String> {
        if self.record.len() > limits::EVENT_LINE_BYTES {
            return Err(format!(
                "the record is longer than the limit of {} MiB",
                limits::EVENT_LINE_BYTES >> 20
            ));
        }
        str::from_utf8(&self.record)
            .map(str::trim_end)
            .map_err(|_| format!("the line {NOT_TEXT}"))
    }

    fn peek(&mut self) -> io::Result<Option<u8>> {
        Ok(self.source.fill_buf()?.first().copied())
    }

    fn step(&mut self, byte: u8) {
        self.line += u64::from(byte == b'\r' || (byte == b'\n' && !self.after_cr));
        self.after_cr = byte == b'\r';
        self.source.consume(1);
    }

    fn keep(&mut self, byte: u8) {
        if self.record.len() <= limits::EVENT_LINE_BYTES {
            self.record.push(byte);
        }
        self.step(byte);
    }

    /// Keeps bytes up to the first that `stops`, which must hold for line ends, and gives that one.
    fn keep_until(&mut self, stops: impl Fn(u8) -> bool) -> io::Result<Option<u8>> {
        loop {
            let chunk = self.source.fill_buf()?;
            let length = chunk
                .iter()
                .position(|byte| stops(*byte))
                .unwrap_or(chunk.len());
            let stop = chunk.get(length).copied();
            if self.record.len() <= limits::EVENT_LINE_BYTES {
                self.record.extend_from_slice(&chunk[..length]);
            }
            self.source.consume(length);
            self.after_cr &= length == 0;
            if stop.is_some() || length == 0 {
                return Ok(stop);
            }
        }
    }

    /// What is no object runs to the end of the line or, in a list, to where a record could start.
    fn stray_text(&mut self) -> io::Result<()> {
        let in_list = !self.lists.is_empty();
        self.keep_until(|byte| {
            matches!(byte, b'\n' | b'\r') || (in_list && matches!(byte, b'{' | b']'))
        })
        .map(drop)
    }

    /// From after the opening quote. False if the line ends first.
    fn string(&mut self) -> io::Result<bool> {
        while let Some(byte @ (b'"' | b'\\')) =
            self.keep_until(|byte| matches!(byte, b'"' | b'\\' | b'\n' | b'\r'))?
        {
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

    /// Reads to the end of an object, of which `depth` levels are open already.
    fn object(&mut self, mut depth: u64) -> io::Result<End> {
        let first_line = self.line;
        // One bit for each open level, innermost lowest: set for an array.
        let mut arrays = 0u64;
        let (mut last, mut last_line, mut last_string) = (0, first_line, 0..0);
        let (mut indented, mut pretty) = (false, depth > 0);
        while let Some(byte) = self.peek()? {
            if byte.is_ascii_whitespace() {
                indented = matches!(byte, b' ' | b'\t');
                self.keep(byte);
                continue;
            }
            if self.line != last_line {
                pretty |= last_line == first_line && self.record.trim_ascii_end() == b"{";
                let value_is_due = last == b':' || (arrays & 1 == 1 && matches!(last, b'[' | b','));
                let belongs = match byte {
                    b'{' => value_is_due && (indented || pretty),
                    b'"' | b'}' | b']' | b',' => true,
                    _ => (indented || pretty) && last != b'{',
                };
                if !belongs {
                    break;
                }
            }
            last_line = self.line;
            self.keep(byte);
            match byte {
                b'"' => {
                    let start = self.record.len();
                    if !self.string()? && self.line == first_line {
                        break;
                    }
                    last_string = start..self.record.len().saturating_sub(1);
                }
                b'[' if last == b':' && arrays == 0 && self.is_page(depth, last_string.clone()) => {
                    return Ok(End::Page(depth));
                }
                b'{' | b'[' => (depth, arrays) = (depth + 1, arrays << 1 | u64::from(byte == b'[')),
                b'}' | b']' if depth <= 1 => return Ok(End::Closed),
                b'}' | b']' => (depth, arrays) = (depth - 1, arrays >> 1),
                _ => {}
            }
            last = byte;
        }
        Ok(End::Broken)
    }

    fn is_page(&self, depth: u64, key: std::ops::Range<usize>) -> bool {
        let key = self.record.get(key).unwrap_or_default();
        self.lists.len() < NESTED_LISTS
            && self
                .pages
                .iter()
                .any(|(at, name)| *at == depth && key.eq_ignore_ascii_case(name.as_bytes()))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;
    use crate::testing::Trickle;

    /// `line:n` for each record, with `!` for a bad one. How the bytes arrive must not matter.
    fn split(text: &str, pages: Pages) -> String {
        let parse = |text: &str| {
            serde_json::from_str::<Value>(text)
                .ok()
                .and_then(|x| x["n"].as_u64())
                .ok_or_else(String::new)
        };
        let sources: [Box<dyn Read>; 2] = [
            Box::new(text.as_bytes()),
            Box::new(Trickle(text.as_bytes())),
        ];
        let [whole, trickled] = sources.map(|source| {
            let mut records = JsonRecords::new(Decoded::new(source, Default::default()), pages);
            let all = std::iter::from_fn(|| records.next(parse).unwrap());
            all.map(|(line, n)| format!("{line}:{}", n.map_or("!".into(), |n| n.to_string())))
                .collect::<Vec<_>>()
                .join(" ")
        });
        assert_eq!(whole, trickled);
        whole
    }

    #[test]
    fn every_layout_gives_the_same_records() {
        assert_eq!(
            split(
                "{\"n\":1}\r\n\r\n\u{feff}{\"n\":2,\"s\":\"}\\\"\\\\\"}\r{\"n\":3}",
                &[]
            ),
            "1:1 3:2 4:3"
        );
        assert_eq!(
            split("[{\"n\":1},\n{\"n\":2}]\n[]\n[{\"n\":3}]", &[]),
            "1:1 2:2 4:3"
        );
        assert_eq!(
            split(
                "{\n\"a\": [\n{},\n{}\n],\n\"n\":\n1\n}\n{\n  \"n\": 2\n}",
                &[]
            ),
            "1:1 9:2"
        );
    }

    #[test]
    fn pages_are_opened() {
        let pages = &[(1, "value"), (2, "events")];
        assert_eq!(
            split(
                r#"{"a":[1],"value":[{"n":1},{"n":2}],"next":{}}{"value":[]}{"n":3}"#,
                pages
            ),
            "1:1 1:2 1:3"
        );
        assert_eq!(
            split(
                r#"[{"data":{"events":[{"n":1}]},"id":"x"},{"n":2,"value":"v"}]"#,
                pages
            ),
            "1:1 1:2"
        );
    }

    #[test]
    fn a_broken_record_spoils_only_itself() {
        for broken in [
            "{",
            "{\"n\":",
            "{\"n",
            "{\"a\":[",
            "{\"n\":1,",
            "[1]",
            "[[",
            "}",
            "title",
            "{\"n\" 1}",
        ] {
            assert_eq!(
                split(&format!("{broken}\n{{\"n\":1}}\nx\n{{\"n\":2}}\n"), &[]),
                "1:! 2:1 3:! 4:2",
                "{broken}"
            );
        }
        assert_eq!(split("{\n  \"n\": 1,\n{\n  \"n\": 2\n}", &[]), "1:! 3:2");
        let long = format!(
            "[{{\"n\":1,\"s\":\"{}\"}},7,{{\"n\":2}}]",
            "x".repeat(limits::EVENT_LINE_BYTES)
        );
        let mut records = JsonRecords::new(Decoded::new(long.as_bytes(), Default::default()), &[]);
        let lengths =
            std::iter::from_fn(|| records.next(|text| Ok::<_, String>(text.len())).unwrap());
        assert_eq!(
            lengths.map(|(_, length)| length.ok()).collect::<Vec<_>>(),
            [None, Some(2), Some(7)]
        );
    }

    #[test]
    fn a_list_that_is_cut_off_is_reported() {
        assert_eq!(split("[\n{\"n\":1},", &[]), "2:1 1:!");
        assert_eq!(
            split("{\"value\":[{\"n\":1}],\"next", &[(1, "value")]),
            "1:1 1:!"
        );
    }
}
