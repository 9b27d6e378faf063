//! Errors and warnings that point into policy text.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use crate::limits;
use crate::text::{count, printable};

/// One policy file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            text: text.into(),
        }
    }

    pub fn line_starts(&self) -> impl Iterator<Item = usize> {
        let bytes = self.text.as_bytes();
        let ends = memchr::memchr2_iter(b'\n', b'\r', bytes)
            .filter(|at| bytes[*at] == b'\n' || bytes.get(at + 1) != Some(&b'\n'));
        std::iter::once(0).chain(ends.map(|at| at + 1))
    }

    /// The line of a byte, from 1, and the offset at which that line starts.
    pub fn locate(&self, offset: usize) -> (usize, usize) {
        (1..)
            .zip(self.line_starts())
            .take_while(|(_, start)| *start <= offset)
            .last()
            .unwrap_or((1, 0))
    }
}

/// A range of bytes in one of a policy's files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn to(self, last: Self) -> Self {
        Self {
            end: last.end,
            ..self
        }
    }

    pub fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// A message with its place worked out, so that it can be shown without the source.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    pub message: String,
    pub hint: String,
    pub file: String,
    pub line: usize,
    pub column: usize,
    /// The text before, in and after the span, cut to fit a screen.
    excerpt: [String; 3],
}

impl Diagnostic {
    pub fn new(sources: &[Source], span: Span, message: String, hint: String) -> Self {
        const CONTEXT_BYTES: usize = 60;
        let source = &sources[span.file as usize];
        let (line, line_start) = source.locate(span.start as usize);
        let before = &source.text[line_start..span.start as usize];
        let rest = &source.text[span.start as usize..];
        let rest = &rest[..memchr::memchr2(b'\n', b'\r', rest.as_bytes()).unwrap_or(rest.len())];
        let (marked, after) = rest.split_at(span.range().len().min(rest.len()));
        let shown = before.ceil_char_boundary(before.len().saturating_sub(CONTEXT_BYTES));
        let excerpt = [
            format!("{}{}", if shown > 0 { "…" } else { "" }, &before[shown..]).into(),
            crate::text::shorten(marked, 2 * CONTEXT_BYTES),
            crate::text::shorten(after, CONTEXT_BYTES),
        ]
        .map(|part| printable(&part.replace('\t', " ")).into_owned());
        Self {
            message,
            hint,
            file: source.name.clone(),
            line,
            column: before.chars().count() + 1,
            excerpt,
        }
    }

    /// All but the word "error" or "warning".
    pub fn body(&self) -> String {
        let [before, marked, after] = &self.excerpt;
        let Self {
            message,
            hint,
            line,
            column,
            ..
        } = self;
        let (file, gutter) = (printable(&self.file), " ".repeat(line.to_string().len()));
        let underline = " ".repeat(before.width()) + &"^".repeat(marked.width().max(1));
        format!(
            "{message}\n{gutter}--> {file}:{line}:{column}\n{gutter} |\n{line} | {before}{marked}{after}\n\
             {gutter} | {underline}\n{gutter} = hint: {hint}\n"
        )
    }
}

/// The first errors of a policy, in the order of the text, and how many there are in all.
#[derive(Clone, Debug)]
pub struct Diagnostics {
    pub shown: Vec<Diagnostic>,
    pub total: usize,
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for diagnostic in &self.shown {
            writeln!(f, "error: {}", diagnostic.body())?;
        }
        write!(f, "{}", count(self.total, "error"))?;
        if self.total > self.shown.len() {
            write!(f, "; the first {} are shown", limits::ERRORS_SHOWN)?;
        }
        Ok(())
    }
}

impl std::error::Error for Diagnostics {}

/// Gathers errors in bounded memory.
#[derive(Default)]
pub struct Errors {
    found: Vec<(Span, String, String)>,
    total: usize,
}

impl Errors {
    pub fn add(&mut self, span: Span, message: impl Into<String>, hint: impl Into<String>) {
        self.total += 1;
        self.found.push((span, message.into(), hint.into()));
        if self.found.len() >= 4 * limits::ERRORS_SHOWN {
            self.keep_first();
        }
    }

    /// Counts errors that come too late in the text to be shown.
    pub fn add_unseen(&mut self, how_many: usize) {
        self.total += how_many;
    }

    fn keep_first(&mut self) {
        self.found.sort_by_key(|(span, ..)| *span);
        self.found.truncate(limits::ERRORS_SHOWN);
    }

    pub fn finish(mut self, sources: &[Source]) -> Result<(), Diagnostics> {
        if self.total == 0 {
            return Ok(());
        }
        self.keep_first();
        let shown = self
            .found
            .into_iter()
            .map(|(span, message, hint)| Diagnostic::new(sources, span, message, hint));
        Err(Diagnostics {
            shown: shown.collect(),
            total: self.total,
        })
    }
}
