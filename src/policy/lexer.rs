//! Policy text to tokens, without copying.

use unicode_normalization::char::is_combining_mark;

use super::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Name,
    Keyword,
    Quoted,
    Punctuation,
    /// A quoted name whose line ends first.
    Unclosed,
    /// Characters that the language has no use for.
    Stray,
    End,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub span: Span,
    pub line: u32,
}

/// This list is closed: a word that a later release adds must stay usable as a name.
#[rustfmt::skip]
pub fn is_keyword(word: &str) -> bool {
    matches!(
        word,
        "attribute" | "role" | "group" | "user" | "rule" | "invariant" | "inherits" | "with" | "in" | "can" | "add"
            | "delete" | "to" | "from" | "assign" | "remove" | "if" | "never" | "for" | "by" | "severity" | "has" | "is"
            | "directly" | "and" | "or" | "not" | "true" | "false" | "trusted" | "held" | "aka"
    )
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.' | b'+' | b'-' | b'@' | b'/')
}

pub fn is_name_char(c: char) -> bool {
    match u8::try_from(c) {
        Ok(byte) if byte.is_ascii() => is_name_byte(byte),
        // Persian and Indic words need the two joiners.
        _ => c.is_alphanumeric() || is_combining_mark(c) || matches!(c, '\u{200c}' | '\u{200d}'),
    }
}

fn is_blank(c: char) -> bool {
    c.is_whitespace() || c == '\u{feff}'
}

#[derive(Clone)]
pub struct Lexer<'a> {
    text: &'a str,
    file: u32,
    at: usize,
    line: u32,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str, file: u32) -> Self {
        Self {
            text,
            file,
            at: 0,
            line: 1,
        }
    }

    pub fn next(&mut self) -> Token<'a> {
        self.skip_blanks();
        let rest = &self.text[self.at..];
        let (kind, length) = match rest.as_bytes().first() {
            None => (Kind::End, 0),
            Some(b'{' | b'}' | b'(' | b')' | b',' | b':' | b'=') => (Kind::Punctuation, 1),
            Some(b'"') => quoted(rest.as_bytes()),
            Some(_) => word(rest),
        };
        let span = Span {
            file: self.file,
            start: self.at as u32,
            end: (self.at + length) as u32,
        };
        self.at += length;
        Token {
            kind,
            text: &rest[..length],
            span,
            line: self.line,
        }
    }

    fn skip_blanks(&mut self) {
        let bytes = self.text.as_bytes();
        while let Some(&byte) = bytes.get(self.at) {
            self.at += match byte {
                b' ' | b'\t' | 0x0b | 0x0c => 1,
                b'\n' | b'\r' => {
                    self.line += u32::from(byte == b'\n' || bytes.get(self.at + 1) != Some(&b'\n'));
                    1
                }
                b'#' => memchr::memchr2(b'\n', b'\r', &bytes[self.at..])
                    .unwrap_or(bytes.len() - self.at),
                0x80.. => match self.text[self.at..].chars().next() {
                    Some(c) if is_blank(c) => c.len_utf8(),
                    _ => return,
                },
                _ => return,
            };
        }
    }
}

fn word(rest: &str) -> (Kind, usize) {
    let mut length = rest
        .bytes()
        .position(|byte| !is_name_byte(byte))
        .unwrap_or(rest.len());
    if rest
        .as_bytes()
        .get(length)
        .is_some_and(|byte| !byte.is_ascii())
    {
        length += rest[length..]
            .find(|c| !is_name_char(c))
            .unwrap_or(rest.len() - length);
    }
    match length {
        0 => (Kind::Stray, rest.chars().next().map_or(0, char::len_utf8)),
        _ if is_keyword(&rest[..length]) => (Kind::Keyword, length),
        _ => (Kind::Name, length),
    }
}

fn quoted(rest: &[u8]) -> (Kind, usize) {
    let mut escaped = false;
    for (at, byte) in rest.iter().enumerate().skip(1) {
        match byte {
            b'\n' | b'\r' => return (Kind::Unclosed, at),
            b'"' if !escaped => return (Kind::Quoted, at + 1),
            _ => escaped = !escaped && *byte == b'\\',
        }
    }
    (Kind::Unclosed, rest.len())
}
