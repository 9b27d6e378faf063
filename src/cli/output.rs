//! Standard output and standard error: colour only on a terminal, and a closed pipe is no error.

use std::fmt::Display;
use std::io::{self, BufWriter, Stdout, Write};
use std::time::Duration;

use anstyle::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use serde::Serialize;

use crate::state::Verdict;
use crate::text::printable;

pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();

pub fn style_of(verdict: Verdict) -> Style {
    match verdict {
        Verdict::Safe => AnsiColor::Green.on_default(),
        Verdict::Reachable => AnsiColor::Yellow.on_default().bold(),
        Verdict::Violated => AnsiColor::Red.on_default().bold(),
        Verdict::Unknown => AnsiColor::Magenta.on_default().bold(),
        Verdict::Withdrawn => DIM,
    }
}

/// Once the reader has gone, writes are dropped. The command goes on to its true exit status, and `ingest` loses no
/// event; commands that only print can ask `is_closed` and end early.
pub struct Out {
    stdout: BufWriter<Stdout>,
    colour: bool,
    closed: bool,
}

impl Out {
    pub fn new() -> Self {
        let colour = anstream::AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never;
        Self {
            stdout: BufWriter::with_capacity(64 << 10, io::stdout()),
            colour,
            closed: false,
        }
    }

    pub fn is_closed(&self) -> bool {
        self.closed
    }

    pub fn paint(&self, style: Style, text: impl Display) -> String {
        if self.colour {
            format!("{style}{text}{style:#}")
        } else {
            text.to_string()
        }
    }

    pub fn line(&mut self, text: impl Display) -> io::Result<()> {
        writeln!(self, "{text}")
    }

    pub fn json(&mut self, value: &impl Serialize) -> io::Result<()> {
        crate::wire::json::write_line(self, value)
    }

    fn unless_closed(
        &mut self,
        write: impl FnOnce(&mut BufWriter<Stdout>) -> io::Result<()>,
    ) -> io::Result<()> {
        match if self.closed {
            Ok(())
        } else {
            write(&mut self.stdout)
        } {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => self.closed = true,
            Err(error) => {
                return Err(io::Error::new(
                    error.kind(),
                    format!("cannot write the output: {error}"),
                ));
            }
            Ok(()) => {}
        }
        Ok(())
    }
}

impl Write for Out {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.unless_closed(|stdout| stdout.write_all(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.unless_closed(BufWriter::flush)
    }
}

/// Writes to standard error. A line that starts with `error:` or `warning:` is coloured.
pub fn note(message: &str) {
    let mut stderr = anstream::stderr().lock();
    for line in crate::daemon::tokens::without_secrets(message)
        .split('\n')
        .map(printable)
    {
        let levels = [("error:", AnsiColor::Red), ("warning:", AnsiColor::Yellow)];
        let _ = match levels
            .into_iter()
            .find(|(level, _)| line.starts_with(level))
        {
            Some((level, colour)) => {
                let style = colour.on_default().bold();
                writeln!(stderr, "{style}{level}{style:#}{}", &line[level.len()..])
            }
            None => writeln!(stderr, "{line}"),
        };
    }
}

pub fn complain(message: &str) {
    note(&if message.starts_with("error:") {
        message.into()
    } else {
        format!("error: {message}")
    });
}

pub fn warn(message: &str) {
    note(&format!("warning: {message}"));
}

/// Warns of the first few, and counts the rest.
pub fn warn_of_some(mut messages: impl Iterator<Item = String>, most: usize) {
    messages
        .by_ref()
        .take(most)
        .for_each(|message| warn(&message));
    match messages.count() {
        0 => {}
        more => warn(&format!(
            "and {} more like these",
            crate::text::number(more)
        )),
    }
}

/// A bar on standard error, if that is a terminal and the work lasts.
pub fn progress(total: Option<u64>, template: &str) -> ProgressBar {
    const UNNOTICED: Duration = Duration::from_millis(500);
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::hidden()).with_style(style);
    if io::IsTerminal::is_terminal(&io::stderr()) {
        let later = bar.downgrade();
        std::thread::spawn(move || {
            std::thread::sleep(UNNOTICED);
            if let Some(bar) = later.upgrade().filter(|bar| !bar.is_finished()) {
                bar.set_draw_target(ProgressDrawTarget::stderr());
                bar.enable_steady_tick(Duration::from_millis(200));
            }
        });
    }
    bar.with_finish(indicatif::ProgressFinish::AndClear)
}
