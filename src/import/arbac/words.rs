//! The words of an ARBAC file, and the entries `<a, b, c>` that they form.

use super::error::{ArbacError, SyntaxFault};
use crate::policy::Source;

/// A name or a sign, with its place.
#[derive(Clone, Copy)]
pub struct Word<'a> {
    pub text: &'a str,
    source: &'a Source,
    offset: usize,
}

impl Word<'_> {
    /// The fault, at this word's line.
    pub fn error(&self, fault: SyntaxFault) -> ArbacError {
        let (line, _) = self.source.locate(self.offset);
        ArbacError::Syntax {
            file: self.source.name.clone(),
            line,
            fault,
        }
    }
}

fn is_sign(c: char) -> bool {
    matches!(c, '<' | '>' | ',' | '&' | ';')
}

/// Splits a file into names and signs.
pub fn words(source: &Source) -> Vec<Word<'_>> {
    let mut all = Vec::new();
    let mut rest = source.text.trim_start();
    while let Some(first) = rest.chars().next() {
        // A hyphen negates at the start of a word, and is part of a name elsewhere.
        let length = if is_sign(first) || first == '-' {
            1
        } else {
            rest.find(|c: char| is_sign(c) || c.is_whitespace())
                .unwrap_or(rest.len())
        };
        let offset = source.text.len() - rest.len();
        let (text, after) = rest.split_at(length);
        all.push(Word {
            text,
            source,
            offset,
        });
        rest = after.trim_start();
    }
    all
}

/// The `N` fields of each entry of a section. No field is empty.
pub fn entries<'w, 'a, const N: usize>(
    body: &'w [Word<'a>],
) -> Result<Vec<[&'w [Word<'a>]; N]>, ArbacError> {
    body.split_inclusive(|word| word.text == ">")
        .map(fields)
        .collect()
}

fn fields<'w, 'a, const N: usize>(
    entry: &'w [Word<'a>],
) -> Result<[&'w [Word<'a>]; N], ArbacError> {
    let first = entry[0];
    let inner = match entry {
        [open, inner @ .., close] if open.text == "<" && close.text == ">" => inner,
        _ => return Err(first.error(SyntaxFault::NoEntry(first.text.into()))),
    };
    let fields: Vec<_> = inner.split(|word| word.text == ",").collect();
    match <[_; N]>::try_from(fields) {
        Ok(fields) if fields.iter().all(|field| !field.is_empty()) => Ok(fields),
        _ => Err(first.error(SyntaxFault::FieldCount(N))),
    }
}
