//! Policy text to tokens, without copying.

use unicode_normalization::char::is_combining_mark;

use super::Span;

const VERTICAL_TAB: u8 = 0x0b;
const FORM_FEED: u8 = 0x0c;

/// What a token is. The lexer never fails: the parser reports the kinds that are faults.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenKind {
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

/// A word or a sign.
#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: TokenKind,
    /// As it is written, with any quotes.
    pub text: &'a str,
    pub span: Span,
    pub line: u32,
}

/// Whether a word must be quoted to be a name.
///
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

/// Whether a name may hold the character without being quoted.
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

/// A place in one file's text.
#[derive(Clone)]
pub struct Lexer<'a> {
    text: &'a str,
    file: u32,
    offset: usize,
    line: u32,
}

impl<'a> Lexer<'a> {
    /// `file` is the text's index among the policy's sources.
    pub fn new(text: &'a str, file: u32) -> Self {
        Self {
            text,
            file,
            offset: 0,
            line: 1,
        }
    }

    /// The next token. After the last one it gives `End`, again and again.
    pub fn next(&mut self) -> Token<'a> {
        self.skip_blanks();
        let rest = &self.text[self.offset..];
        let (kind, length) = match rest.as_bytes().first() {
            None => (TokenKind::End, 0),
            Some(b'{' | b'}' | b'(' | b')' | b',' | b':' | b'=') => (TokenKind::Punctuation, 1),
            Some(b'"') => quoted(rest.as_bytes()),
            Some(_) => word(rest),
        };
        let span = Span {
            file: self.file,
            start: self.offset as u32,
            end: (self.offset + length) as u32,
        };
        self.offset += length;
        Token {
            kind,
            text: &rest[..length],
            span,
            line: self.line,
        }
    }

    /// Skips white space and comments, and counts the lines.
    fn skip_blanks(&mut self) {
        let bytes = self.text.as_bytes();
        while let Some(&byte) = bytes.get(self.offset) {
            let rest = &bytes[self.offset..];
            let length = match byte {
                b' ' | b'\t' | VERTICAL_TAB | FORM_FEED => 1,
                b'\n' | b'\r' => {
                    self.line += 1;
                    if rest.starts_with(b"\r\n") { 2 } else { 1 }
                }
                b'#' => memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len()),
                0x80.. => match self.text[self.offset..].chars().next() {
                    Some(c) if is_blank(c) => c.len_utf8(),
                    _ => return,
                },
                _ => return,
            };
            self.offset += length;
        }
    }
}

/// The kind and length of the token at the start of `rest`, which is neither a sign nor quoted.
fn word(rest: &str) -> (TokenKind, usize) {
    let length = name_length(rest);
    if length == 0 {
        let stray_length = rest.chars().next().map_or(0, char::len_utf8);
        (TokenKind::Stray, stray_length)
    } else if is_keyword(&rest[..length]) {
        (TokenKind::Keyword, length)
    } else {
        (TokenKind::Name, length)
    }
}

/// Most names are ASCII, so characters are decoded only from the first byte that is not.
fn name_length(text: &str) -> usize {
    let Some(ascii_length) = text.bytes().position(|byte| !is_name_byte(byte)) else {
        return text.len();
    };
    if text.as_bytes()[ascii_length].is_ascii() {
        return ascii_length;
    }
    let rest = &text[ascii_length..];
    ascii_length + rest.find(|c| !is_name_char(c)).unwrap_or(rest.len())
}

/// The kind and length of the token at the start of `rest`, whose first byte is a quote.
fn quoted(rest: &[u8]) -> (TokenKind, usize) {
    let mut is_escaped = false;
    for (offset, byte) in rest.iter().enumerate().skip(1) {
        match byte {
            b'\n' | b'\r' => return (TokenKind::Unclosed, offset),
            b'"' if !is_escaped => return (TokenKind::Quoted, offset + 1),
            _ => is_escaped = !is_escaped && *byte == b'\\',
        }
    }
    (TokenKind::Unclosed, rest.len())
}
