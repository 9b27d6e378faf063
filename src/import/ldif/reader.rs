//! LDIF records, one at a time. Errors never quote a line, since it may hold a password.

use std::io::{self, Read};

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use super::{AttributeLine, LdifRecord};
use crate::limits;
use crate::text::{Decoded, LineError, Lines};

/// What is wrong with a line of LDIF.
#[derive(Debug, thiserror::Error)]
pub enum LdifFault {
    /// It is too long, or no text.
    #[error(transparent)]
    UnreadableLine(LineError),
    #[error("the record is larger than {} MiB; split it", limits::POLICY_BYTES >> 20)]
    TooLarge,
    #[error("a second `dn` in one record; put a blank line above it")]
    SecondDn,
    #[error("the `dn` is not UTF-8; export the entry again")]
    BinaryDn,
    #[error("the record does not start with `dn:`; add that, or take out the blank line above")]
    NoDn,
    #[error(
        "the line is not `name: value`; start a comment with `#`, and a continued line \
         with one space"
    )]
    NoName,
    #[error("the value after `::` is not base64; export the entry again")]
    BadBase64,
    #[error("`:<` asks to read a URL, which reachd never does; export with the values in the file")]
    Url,
}

/// The first fault of a record, and its line.
#[derive(Debug)]
pub struct BadRecord {
    pub line: u64,
    pub fault: LdifFault,
}

/// Reads records in bounded memory. A bad one spoils no other.
pub struct LdifReader<R> {
    lines: Lines<R>,
    is_cut_short: bool,
}

impl<R: Read> LdifReader<R> {
    pub fn new(source: Decoded<R>) -> Self {
        Self {
            lines: Lines::new(source, limits::POLICY_LINE_BYTES),
            is_cut_short: false,
        }
    }

    /// Whether `ldapsearch` has said that it did not get every entry.
    pub fn is_cut_short(&self) -> bool {
        self.is_cut_short
    }

    /// The next record. It never reads past the blank line that ends it.
    pub fn next(&mut self) -> io::Result<Option<Result<LdifRecord, BadRecord>>> {
        loop {
            let mut paragraph = Paragraph::default();
            let has_more = self.read_paragraph(&mut paragraph)?;
            self.is_cut_short |= paragraph.tells_of_failed_search;
            if let Some(bad) = paragraph.first_fault {
                return Ok(Some(Err(bad)));
            }
            if paragraph.has_dn() {
                return Ok(Some(Ok(paragraph.record)));
            }
            if !has_more {
                return Ok(None);
            }
        }
    }

    /// Unfolds lines up to a blank one. False if the input ends first.
    fn read_paragraph(&mut self, paragraph: &mut Paragraph) -> io::Result<bool> {
        let mut unfolded = String::new();
        let mut first_line = 0;
        while let Some(line) = self.lines.next()? {
            let text = match line.text {
                Ok(text) => text,
                Err(error) => {
                    paragraph.fail(line.number, LdifFault::UnreadableLine(error));
                    // As a comment, it neither ends the record nor continues a line.
                    "#"
                }
            };
            paragraph.count_line(line.number, text);
            if !unfolded.is_empty()
                && let Some(continuation) = text.strip_prefix(' ')
            {
                // A bad record must not go on growing.
                if paragraph.first_fault.is_none() {
                    unfolded.push_str(continuation);
                }
                continue;
            }
            paragraph.add_line(first_line, &unfolded);
            if text.trim().is_empty() {
                return Ok(true);
            }
            unfolded.clear();
            unfolded.push_str(text);
            first_line = line.number;
        }
        // The end of the input counts as a blank line.
        paragraph.count_line(0, "");
        paragraph.add_line(first_line, &unfolded);
        Ok(false)
    }
}

/// The lines between two blank ones: a record, or only comments and remarks of `ldapsearch`.
#[derive(Default)]
struct Paragraph {
    record: LdifRecord,
    /// About how much memory the lines take.
    bytes: usize,
    first_fault: Option<BadRecord>,
    /// Whether this is what `ldapsearch` prints between entries.
    is_search_remark: bool,
    tells_of_failed_search: bool,
}

impl Paragraph {
    fn has_dn(&self) -> bool {
        self.record.line > 0
    }

    fn fail(&mut self, line: u64, fault: LdifFault) {
        self.first_fault.get_or_insert(BadRecord { line, fault });
    }

    fn count_line(&mut self, line: u64, text: &str) {
        self.bytes = self
            .bytes
            .saturating_add(text.len() + size_of::<AttributeLine>());
        if self.bytes > limits::POLICY_BYTES {
            self.fail(line, LdifFault::TooLarge);
        }
    }

    /// Takes an unfolded line.
    fn add_line(&mut self, line: u64, text: &str) {
        if text.is_empty() || self.first_fault.is_some() {
            return;
        }
        if let Some(comment) = text.strip_prefix('#') {
            if !self.has_dn() {
                self.record.comments.push(comment.trim().to_owned());
            }
            return;
        }
        let added = parse_line(line, text).and_then(|attribute| self.add_attribute(attribute));
        if let Err(fault) = added {
            self.fail(line, fault);
        }
    }

    fn add_attribute(&mut self, attribute: AttributeLine) -> Result<(), LdifFault> {
        if attribute.is("dn") {
            if self.has_dn() {
                return Err(LdifFault::SecondDn);
            }
            self.record.dn = String::from_utf8(attribute.value).map_err(|_| LdifFault::BinaryDn)?;
            self.record.line = attribute.line;
        } else if self.has_dn() {
            self.record.attributes.push(attribute);
        } else if self.is_search_remark || attribute.is_any(&["search", "ref"]) {
            self.is_search_remark = true;
            self.tells_of_failed_search |=
                attribute.is("result") && !attribute.value.starts_with(b"0");
        } else if !attribute.is("version") {
            return Err(LdifFault::NoDn);
        }
        Ok(())
    }
}

/// Reads `name: text`, `name:: base64` or `-`.
fn parse_line(line: u64, text: &str) -> Result<AttributeLine, LdifFault> {
    if text.trim_end() == "-" {
        return Ok(AttributeLine {
            line,
            name: "-".into(),
            value: Vec::new(),
        });
    }
    let (name, rest) = text.split_once(':').ok_or(LdifFault::NoName)?;
    let name = name.trim_end();
    if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(LdifFault::NoName);
    }
    let value = match rest.strip_prefix(':') {
        Some(encoded) => BASE64
            .decode(encoded.trim())
            .map_err(|_| LdifFault::BadBase64)?,
        None if rest.starts_with('<') => return Err(LdifFault::Url),
        None => rest.trim_start_matches(' ').into(),
    };
    Ok(AttributeLine {
        line,
        name: name.into(),
        value,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::Encoding;

    #[test]
    fn a_bad_record_spoils_only_itself() {
        let text = "version: 1\n\n\
                    # by\n  ann\ndn:: Y249YQ==\ncn: a\n b\n-\n\n\
                    dn: cn=b\nx:< file:///x\n\n\
                    search: 2\nresult: 4 Size limit exceeded\n\n\
                    dn: cn=c";
        let mut reader = LdifReader::new(Decoded::new(text.as_bytes(), Encoding::default()));
        let mut next = || reader.next().unwrap();

        let first = next().unwrap().unwrap();
        assert_eq!(first.line, 5);
        assert_eq!(first.dn, "cn=a");
        assert_eq!(first.comments[0], "by ann");
        assert_eq!(first.first_text("CN"), Some("ab"));
        assert_eq!(first.attributes[1].name, "-");

        assert_eq!(next().unwrap().unwrap_err().line, 11);
        assert_eq!(next().unwrap().unwrap().dn, "cn=c");
        assert!(next().is_none());
        assert!(reader.is_cut_short());
    }
}
