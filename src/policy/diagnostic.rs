//! Errors and warnings that point into policy text.
//!
//! `annotate-snippets` lays them out. It is given only printable text of a bounded length, and a
//! range that lies on that text's characters, whatever the span and the policy hold.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use super::{Source, Span};
use crate::limits;
use crate::text::{count, printable, shorten};

/// How much of the line is shown on each side of the span.
const CONTEXT_BYTES: usize = 60;
const MAX_MARKED_BYTES: usize = 120;
/// Wider than any excerpt, even one that is all escapes, so that the renderer cuts nothing more.
const RENDER_COLUMNS: usize = 4096;

/// A message with its place worked out, so that it can be shown without the source.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    pub message: String,
    /// What to do about it.
    pub hint: String,
    pub file: String,
    /// From 1.
    pub line: usize,
    /// From 1, in characters of the file's own text.
    pub column: usize,
    excerpt: Excerpt,
}

impl Diagnostic {
    /// Of a span over several lines, only the first line is shown.
    pub fn new(sources: &[Source], span: Span, message: String, hint: String) -> Self {
        let no_source = Source::new("", "");
        let source = sources.get(span.file as usize).unwrap_or(&no_source);
        let start = source.text.floor_char_boundary(span.start as usize);
        let (line, line_start) = source.locate(start);
        let before = &source.text[line_start..start];
        let rest = first_line(&source.text[start..]);
        let (marked, after) = rest.split_at(rest.ceil_char_boundary(span.range().len()));
        Self {
            message,
            hint,
            file: source.name.clone(),
            line,
            column: before.chars().count() + 1,
            excerpt: Excerpt::new(before, marked, after),
        }
    }

    /// All but the word "error" or "warning", in lines that each end in a newline.
    pub fn body(&self) -> String {
        let level = Level::ERROR.no_name();
        let title = level.clone().secondary_title(printable(&self.message));
        let place = Origin::path(printable(&self.file))
            .line(self.line)
            .char_column(self.column);
        let snippet = Snippet::source(&self.excerpt.text)
            .line_start(self.line)
            .annotation(AnnotationKind::Primary.span(self.excerpt.marked.clone()));
        let hint = Level::HELP.with_name("hint").message(printable(&self.hint));
        // The place has a group of its own: a snippet with a path would count the column in the
        // excerpt, which is clipped and escaped, and not in the file.
        let report = [
            Group::with_title(title),
            Group::with_level(level.clone()).element(place),
            Group::with_level(level).element(snippet).element(hint),
        ];
        let renderer = Renderer::plain().term_width(RENDER_COLUMNS);
        renderer.render(&report) + "\n"
    }
}

fn first_line(text: &str) -> &str {
    let end = memchr::memchr2(b'\n', b'\r', text.as_bytes());
    &text[..end.unwrap_or(text.len())]
}

/// The part of a line around a span, printable and cut to fit a screen.
#[derive(Clone, Debug)]
struct Excerpt {
    text: String,
    /// The bytes of `text` to underline.
    marked: Range<usize>,
}

impl Excerpt {
    fn new(before: &str, marked: &str, after: &str) -> Self {
        let shown_from = before.ceil_char_boundary(before.len().saturating_sub(CONTEXT_BYTES));
        let mut text = String::new();
        if shown_from > 0 {
            text.push('…');
        }
        text += &for_terminal(&before[shown_from..]);
        let start = text.len();
        text += &for_terminal(&shorten(marked, MAX_MARKED_BYTES));
        let marked = start..text.len();
        text += &for_terminal(&shorten(after, CONTEXT_BYTES));
        Self { text, marked }
    }
}

/// A tab is only layout in a policy, so it shows as a space and not as an escape.
fn for_terminal(text: &str) -> String {
    printable(&text.replace('\t', " ")).into_owned()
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

/// Gathers errors in any order, and in bounded memory.
#[derive(Default)]
pub struct ErrorCollector {
    pending: Vec<PendingError>,
    total: usize,
}

/// An error whose line has not been looked up, since it may never be shown.
struct PendingError {
    span: Span,
    message: String,
    hint: String,
}

impl ErrorCollector {
    /// How many errors are held before those that come too late in the text are dropped.
    pub const MAX_PENDING: usize = 4 * limits::ERRORS_SHOWN;

    pub fn add(&mut self, span: Span, message: impl Into<String>, hint: impl Into<String>) {
        self.total += 1;
        self.pending.push(PendingError {
            span,
            message: message.into(),
            hint: hint.into(),
        });
        if self.pending.len() >= Self::MAX_PENDING {
            self.keep_first();
        }
    }

    /// Counts errors that come too late in the text to be shown.
    pub fn add_unseen(&mut self, how_many: usize) {
        self.total += how_many;
    }

    fn keep_first(&mut self) {
        self.pending.sort_by_key(|error| error.span);
        self.pending.truncate(limits::ERRORS_SHOWN);
    }

    /// Fails if any error was added.
    pub fn finish(mut self, sources: &[Source]) -> Result<(), Diagnostics> {
        if self.total == 0 {
            return Ok(());
        }
        self.keep_first();
        let mut shown = Vec::new();
        for error in self.pending {
            shown.push(Diagnostic::new(
                sources,
                error.span,
                error.message,
                error.hint,
            ));
        }
        Err(Diagnostics {
            shown,
            total: self.total,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::is_unsafe;

    fn body(text: &str, start: u32, end: u32) -> String {
        let span = Span {
            file: 0,
            start,
            end,
        };
        let sources = [Source::new("p", text)];
        Diagnostic::new(&sources, span, "message".into(), "hint".into()).body()
    }

    #[test]
    fn a_long_line_is_clipped_and_keeps_its_true_column() {
        let text = format!("{}bad{}", "a".repeat(1000), "z".repeat(1000));
        let expected = format!(
            "message\n --> p:1:1001\n  |\n1 | …{}bad{}…\n  | {}^^^\n  = hint: hint\n",
            "a".repeat(60),
            "z".repeat(57),
            " ".repeat(61),
        );
        assert_eq!(body(&text, 1000, 1003), expected);
    }

    #[test]
    fn the_underline_follows_escapes_and_wide_characters() {
        let expected = "\
message
 --> p:1:4
  |
1 | \\u202e日 bad
  |          ^^^
  = hint: hint
";
        assert_eq!(body("\u{202e}日\tbad", 7, 10), expected);
    }

    #[test]
    fn any_span_in_any_text_is_shown_briefly_and_safely() {
        let alphabet: Vec<char> =
            "a \t\n\r\0\u{1b}\u{85}é日😀\u{301}\u{200d}\u{202e}\u{3000}\u{feff}"
                .chars()
                .collect();
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            // Runs make long indents, and long stretches without any width.
            let mut text = String::new();
            for _ in 0..random.usize(..6) {
                let character = alphabet[random.usize(..alphabet.len())];
                let length = [1, 2, 30, 200][random.usize(..4)];
                text.extend(std::iter::repeat_n(character, length));
            }
            let past_the_end = text.len() as u32 + 3;
            let span = Span {
                file: u32::from(random.u8(..20) == 0),
                start: random.u32(..past_the_end),
                end: random.u32(..past_the_end),
            };
            let sources = [Source::new("p\u{1b}", &text)];
            let body = Diagnostic::new(&sources, span, "m\u{202e}".into(), "h\n".into()).body();
            let case = format!("{span:?} in {text:?}:\n{body}");
            assert_eq!(body.lines().count(), 6, "{case}");
            assert!(body.len() < 3000, "{case}");
            assert!(!body.replace('\n', "").contains(is_unsafe), "{case}");
        }
    }
}
