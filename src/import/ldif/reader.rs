//! LDIF records, one at a time. Errors never quote a line, since it may hold a password.

use std::io::{self, Read};

use base64::Engine;

use crate::limits;
use crate::text::{Decoded, Lines};

/// One unfolded line. The `-` that closes a block of a modify has the name `-` and no value.
#[derive(Debug)]
pub struct Attribute {
    pub line: u64,
    /// As written, with any `;options`.
    pub name: String,
    pub value: Vec<u8>,
}

impl Attribute {
    /// Whether this is the attribute, whatever its letter case and options.
    pub fn is(&self, name: &str) -> bool {
        self.name
            .split(';')
            .next()
            .is_some_and(|base| base.eq_ignore_ascii_case(name))
    }

    /// `None` for binary data.
    pub fn text(&self) -> Option<&str> {
        str::from_utf8(&self.value).ok()
    }
}

#[derive(Debug, Default)]
pub struct Record {
    /// That of the `dn`.
    pub line: u64,
    /// As written.
    pub dn: String,
    /// Every line after the `dn`, in order.
    pub attributes: Vec<Attribute>,
    /// The comments directly above the `dn`, without their `#`.
    pub comments: Vec<String>,
}

impl Record {
    /// The attribute's values that are text.
    pub fn texts<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.attributes
            .iter()
            .filter(move |attribute| attribute.is(name))
            .filter_map(Attribute::text)
    }
}

#[derive(Debug)]
pub struct BadRecord {
    pub line: u64,
    pub message: String,
}

pub struct Reader<R> {
    lines: Lines<R>,
    /// Whether `ldapsearch` said that it did not get every entry.
    pub cut_short: bool,
}

/// A record in the making.
#[derive(Default)]
struct Draft {
    record: Record,
    bytes: usize,
    fault: Option<BadRecord>,
    /// Inside what `ldapsearch` prints between entries.
    aside: bool,
    failed_search: bool,
}

impl<R: Read> Reader<R> {
    pub fn new(source: Decoded<R>) -> Self {
        Self {
            lines: Lines::new(source, limits::POLICY_LINE_BYTES),
            cut_short: false,
        }
    }

    /// Never reads past the blank line that ends the record.
    pub fn next(&mut self) -> io::Result<Option<Result<Record, BadRecord>>> {
        let mut draft = Draft::default();
        let (mut unfolded, mut start) = (String::new(), 0);
        loop {
            let line = self.lines.next()?;
            let ended = line.is_none();
            let (number, text) = line.map_or((0, Ok("")), |line| (line.number, line.text));
            let text = text.unwrap_or_else(|message| {
                draft.fault.get_or_insert(BadRecord {
                    line: number,
                    message,
                });
                "#"
            });
            draft.bytes += text.len() + size_of::<Attribute>();
            if draft.bytes > limits::POLICY_BYTES {
                draft.fail(
                    number,
                    &format!(
                        "the record is larger than {} MiB; split it",
                        limits::POLICY_BYTES >> 20
                    ),
                );
            }
            if let Some(more) = text.strip_prefix(' ').filter(|_| !unfolded.is_empty()) {
                unfolded.push_str(if draft.fault.is_none() { more } else { "" });
                continue;
            }
            draft.take(start, &unfolded);
            unfolded.clear();
            if !text.trim().is_empty() {
                unfolded.push_str(text);
                start = number;
                continue;
            }
            self.cut_short |= draft.failed_search;
            match std::mem::take(&mut draft) {
                Draft {
                    fault: Some(fault), ..
                } => return Ok(Some(Err(fault))),
                Draft { record, .. } if record.line > 0 => return Ok(Some(Ok(record))),
                _ if ended => return Ok(None),
                _ => {}
            }
        }
    }
}

impl Draft {
    fn fail(&mut self, line: u64, message: &str) {
        self.fault.get_or_insert_with(|| BadRecord {
            line,
            message: message.into(),
        });
    }

    fn take(&mut self, line: u64, text: &str) {
        if text.is_empty() || self.fault.is_some() {
            return;
        }
        let begun = self.record.line > 0;
        if let Some(comment) = text.strip_prefix('#') {
            self.record
                .comments
                .extend((!begun).then(|| comment.trim().to_owned()));
            return;
        }
        match attribute(line, text) {
            Err(message) => self.fail(line, message),
            Ok(dn) if dn.is("dn") && begun => self.fail(
                line,
                "a second `dn` in one record; put a blank line above it",
            ),
            Ok(dn) if dn.is("dn") => match String::from_utf8(dn.value) {
                Ok(dn) => (self.record.line, self.record.dn) = (line, dn),
                Err(_) => self.fail(line, "the `dn` is not UTF-8; export the entry again"),
            },
            Ok(other) if begun => self.record.attributes.push(other),
            Ok(other) if other.is("version") => {}
            Ok(other) if self.aside || other.is("search") || other.is("ref") => {
                self.aside = true;
                self.failed_search |= other.is("result") && !other.value.starts_with(b"0");
            }
            Ok(_) => self.fail(
                line,
                "the record does not start with `dn:`; add that, or take out the blank line above",
            ),
        }
    }
}

fn attribute(line: u64, text: &str) -> Result<Attribute, &'static str> {
    if text.trim_end() == "-" {
        return Ok(Attribute {
            line,
            name: "-".into(),
            value: Vec::new(),
        });
    }
    let is_name = |name: &str| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic());
    let (name, rest) = (text.split_once(':').filter(|(name, _)| is_name(name.trim_end())))
        .ok_or("the line is not `name: value`; start a comment with `#`, and a continued line with one space")?;
    let value = match rest.strip_prefix(':') {
        Some(coded) => (base64::engine::general_purpose::STANDARD.decode(coded.trim()))
            .map_err(|_| "the value after `::` is not base64; export the entry again")?,
        None if rest.starts_with('<') => {
            return Err(
                "`:<` asks to read a URL, which reachd never does; export with the values in the file",
            );
        }
        None => rest.trim_start_matches(' ').into(),
    };
    Ok(Attribute {
        line,
        name: name.trim_end().into(),
        value,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_record_spoils_only_itself() {
        let text = "version: 1\n\n# by\n  ann\ndn:: Y249YQ==\ncn: a\n b\n-\n\ndn: cn=b\nx:< file:///x\n\n\
                    search: 2\nresult: 4 Size limit exceeded\n\ndn: cn=c";
        let mut reader = Reader::new(Decoded::new(text.as_bytes(), Default::default()));
        let first = reader.next().unwrap().unwrap().unwrap();
        assert_eq!(
            (first.line, &*first.dn, &*first.comments[0]),
            (5, "cn=a", "by ann")
        );
        assert_eq!(
            (first.texts("CN").next(), &*first.attributes[1].name),
            (Some("ab"), "-")
        );
        assert_eq!(reader.next().unwrap().unwrap().unwrap_err().line, 11);
        assert_eq!(reader.next().unwrap().unwrap().unwrap().dn, "cn=c");
        assert!(reader.next().unwrap().is_none() && reader.cut_short);
    }
}
