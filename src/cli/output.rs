//! Standard output and standard error: colour only on a terminal, and a closed pipe is no error.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::time::Duration;

use anstyle::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use serde::Serialize;

use crate::daemon::tokens::without_secrets;
use crate::state::Verdict;
use crate::text::{number, printable};

pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();

const BUFFER_BYTES: usize = 64 << 10;
/// Work that ends sooner gets no progress bar.
const PROGRESS_DELAY: Duration = Duration::from_millis(500);
const PROGRESS_TICK: Duration = Duration::from_millis(200);

/// The colour in which every command shows this verdict.
pub fn style_of(verdict: Verdict) -> Style {
    match verdict {
        Verdict::Safe => AnsiColor::Green.on_default(),
        Verdict::Reachable => AnsiColor::Yellow.on_default().bold(),
        Verdict::Violated => AnsiColor::Red.on_default().bold(),
        Verdict::Unknown => AnsiColor::Magenta.on_default().bold(),
        Verdict::Withdrawn => DIM,
    }
}

/// Buffered standard output.
///
/// Once the reader has gone, writes are dropped. The command goes on to its true exit status, and `ingest` loses no
/// event; commands that only print can ask `is_closed` and end early.
pub struct Out {
    stdout: BufWriter<Stdout>,
    has_colour: bool,
    is_closed: bool,
}

impl Out {
    pub fn new() -> Self {
        let choice = anstream::AutoStream::choice(&io::stdout());
        Self {
            stdout: BufWriter::with_capacity(BUFFER_BYTES, io::stdout()),
            has_colour: choice != anstream::ColorChoice::Never,
            is_closed: false,
        }
    }

    /// Whether the reader has gone.
    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    /// The text in this style, or plain where colour is off.
    pub fn paint(&self, style: Style, text: impl Display) -> String {
        if self.has_colour {
            format!("{style}{text}{style:#}")
        } else {
            text.to_string()
        }
    }

    /// Writes the text and a line feed.
    pub fn line(&mut self, text: impl Display) -> io::Result<()> {
        writeln!(self, "{text}")
    }

    /// Writes a line that is all in one style.
    pub fn styled_line(&mut self, style: Style, text: impl Display) -> io::Result<()> {
        self.line(self.paint(style, text))
    }

    /// Writes the lines that belong under a heading.
    pub fn indented(&mut self, lines: impl IntoIterator<Item = impl Display>) -> io::Result<()> {
        for line in lines {
            writeln!(self, "    {line}")?;
        }
        Ok(())
    }

    /// Writes one line of JSON.
    pub fn json(&mut self, value: &impl Serialize) -> io::Result<()> {
        crate::wire::json::write_line(self, value)
    }

    fn unless_closed(
        &mut self,
        write: impl FnOnce(&mut BufWriter<Stdout>) -> io::Result<()>,
    ) -> io::Result<()> {
        if self.is_closed {
            return Ok(());
        }
        let Err(error) = write(&mut self.stdout) else {
            return Ok(());
        };
        if error.kind() == io::ErrorKind::BrokenPipe {
            self.is_closed = true;
            return Ok(());
        }
        let message = format!("cannot write the output: {error}");
        Err(io::Error::new(error.kind(), message))
    }
}

impl Write for Out {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes)?;
        Ok(bytes.len())
    }

    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.unless_closed(|stdout| stdout.write_all(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.unless_closed(BufWriter::flush)
    }
}

/// Writes to standard error, without tokens or control characters.
pub fn note(message: &str) {
    let mut stderr = anstream::stderr().lock();
    for line in without_secrets(message).split('\n') {
        // There is nowhere left to report a failure of standard error.
        let _ = write_note_line(&mut stderr, &printable(line));
    }
}

/// Colours a leading `error:` or `warning:`.
fn write_note_line(stderr: &mut impl Write, line: &str) -> io::Result<()> {
    for (level, colour) in [("error:", AnsiColor::Red), ("warning:", AnsiColor::Yellow)] {
        if let Some(rest) = line.strip_prefix(level) {
            let style = colour.on_default().bold();
            return writeln!(stderr, "{style}{level}{style:#}{rest}");
        }
    }
    writeln!(stderr, "{line}")
}

/// Notes an error. A policy's diagnostics bring their own `error:`.
pub fn complain(message: &str) {
    if message.starts_with("error:") {
        note(message);
    } else {
        note(&format!("error: {message}"));
    }
}

/// Notes a warning.
pub fn warn(message: &str) {
    note(&format!("warning: {message}"));
}

/// Notes each message as a warning of its own.
pub fn warn_of_all(messages: impl IntoIterator<Item = impl AsRef<str>>) {
    for message in messages {
        warn(message.as_ref());
    }
}

/// Warns of the first few, and counts the rest.
pub fn warn_of_some(mut messages: impl Iterator<Item = String>, max_shown: usize) {
    warn_of_all(messages.by_ref().take(max_shown));
    let more = messages.count();
    if more > 0 {
        warn(&format!("and {} more like these", number(more)));
    }
}

/// A bar on standard error, if that is a terminal and the work lasts.
pub fn progress(total: Option<u64>, template: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::hidden()).with_style(style);
    if io::stderr().is_terminal() {
        show_after_delay(&bar);
    }
    bar.with_finish(ProgressFinish::AndClear)
}

fn show_after_delay(bar: &ProgressBar) {
    let weak = bar.downgrade();
    std::thread::spawn(move || {
        std::thread::sleep(PROGRESS_DELAY);
        if let Some(bar) = weak.upgrade()
            && !bar.is_finished()
        {
            bar.set_draw_target(ProgressDrawTarget::stderr());
            bar.enable_steady_tick(PROGRESS_TICK);
        }
    });
}
