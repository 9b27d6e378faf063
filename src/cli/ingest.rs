//! `reachd ingest`. One thread reads and sends, while another prints the receipts in the order of the input.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc;

use serde::Serialize;
use tokio_stream::wrappers::ReceiverStream;

use super::client::Remote;
use super::output::{self, Out};
use super::{Exit, Outcome as CommandOutcome};
use crate::files::Unreadable;
use crate::limits;
use crate::state::Outcome;
use crate::text::{Decoded, Encoding, Lines, count, number, printable};
use crate::wire::json::read_event;
use crate::wire::{Numbered, v1};

const BATCH_EVENTS: usize = 1024;
const BATCH_BYTES: usize = 1 << 20;
const BATCHES_AHEAD: usize = 4;

#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0 all went in, 2 a line is invalid or the command failed. Events with an `id` can be sent again safely."
)]
pub struct Ingest {
    /// Events, one JSON object a line; - for standard input, which is sent as it comes
    file: PathBuf,
    /// The code page of a file that is neither UTF-8 nor UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    #[command(flatten)]
    remote: Remote,
}

/// A line of the input, with its receipt if it was too broken to send.
struct Slot {
    line: u64,
    refused: Option<v1::Receipt>,
}

#[derive(Serialize)]
struct Printed<'a> {
    id: Option<&'a str>,
    seq: Option<u64>,
    outcome: Outcome,
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

/// Standard input for `-`. The size is known for a file.
pub fn open(path: &Path) -> Result<(Box<dyn Read + Send>, Option<u64>), Unreadable> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin()), None));
    }
    let file = std::fs::File::open(path).map_err(Unreadable::at(path))?;
    let size = file.metadata().ok().filter(|about| about.is_file()).map(|about| about.len());
    Ok((Box::new(file), size))
}

impl Ingest {
    pub async fn run(self, out: &mut Out) -> CommandOutcome {
        let (source, size) = open(&self.file)?;
        let mut client = self.remote.connect().await?;
        let bar = size.map_or_else(indicatif::ProgressBar::hidden, |size| {
            output::progress(Some(size), "{wide_bar} {bytes} of {total_bytes}")
        });
        let lines = Lines::new(
            Decoded::new(bar.wrap_read(source), self.encoding.unwrap_or_default()),
            limits::EVENT_LINE_BYTES,
        );
        let (requests, to_send) = tokio::sync::mpsc::channel(BATCHES_AHEAD);
        let (slots, to_fill) = mpsc::channel();
        let reader = std::thread::spawn(move || {
            let read = read_batches(lines, |events, places| {
                slots.send(places).is_ok() && requests.blocking_send(v1::IngestRequest { events }).is_ok()
            });
            // Before the stream ends, so that its end can be told from a daemon that hung up.
            drop(slots);
            read
        });

        let mut responses = client.ingest(ReceiverStream::new(to_send)).await?.into_inner();
        let mut tally = BTreeMap::new();
        while let Some(response) = responses.message().await? {
            let mut receipts = response.receipts.into_iter();
            for Slot { line, refused } in to_fill.try_recv().unwrap_or_default() {
                let receipt = refused.or_else(|| receipts.next()).ok_or("the daemon sent too few receipts")?;
                let outcome = Outcome::from_number(receipt.outcome)?;
                *tally.entry(outcome).or_insert(0u64) += 1;
                self.print(out, line, outcome, &receipt, tally[&outcome])?;
            }
            out.flush()?;
        }
        bar.finish_and_clear();
        if !matches!(to_fill.try_recv(), Err(mpsc::TryRecvError::Disconnected)) {
            return Err("the daemon ended the stream early; send the events again".into());
        }
        reader.join().map_err(|_| "the input could not be read")?.map_err(Unreadable::at(&self.file))?;
        if !self.remote.json {
            let parts: Vec<_> =
                tally.iter().map(|(outcome, events)| format!("{} {outcome}", number(*events))).collect();
            let colon = if parts.is_empty() { "" } else { ": " };
            out.line(format!("{}{colon}{}", count(tally.values().sum::<u64>(), "event"), parts.join(", ")))?;
        }
        Ok(if tally.contains_key(&Outcome::Invalid) { Exit::Failed } else { Exit::Fine })
    }

    /// `nth` counts the receipts with this outcome.
    fn print(&self, out: &mut Out, line: u64, outcome: Outcome, receipt: &v1::Receipt, nth: u64) -> io::Result<()> {
        let is_invalid = outcome == Outcome::Invalid;
        if self.remote.json {
            return out.json(&Printed {
                id: Some(&*receipt.id).filter(|id| !id.is_empty()),
                seq: Some(receipt.seq).filter(|seq| *seq > 0),
                outcome,
                line: is_invalid.then_some(line),
                error: is_invalid.then(|| format!("line {line}: {}", receipt.error)),
            });
        }
        if is_invalid && nth <= limits::ERRORS_SHOWN as u64 {
            output::complain(&format!("{}, line {line}: {}", printable(&self.file.to_string_lossy()), receipt.error));
        }
        Ok(())
    }
}

/// Hands over a batch when it is full, or when more input would have to be waited for.
fn read_batches(
    mut lines: Lines<impl Read>,
    mut send: impl FnMut(Vec<v1::Event>, Vec<Slot>) -> bool,
) -> io::Result<()> {
    let (mut events, mut slots, mut bytes) = (Vec::new(), Vec::new(), 0);
    while let Some(line) = lines.next()? {
        if !line.text.as_ref().is_ok_and(|text| text.trim().is_empty()) {
            bytes += line.text.as_ref().map_or(0, |text| text.len());
            let sent = line.text.map_err(Into::into).and_then(read_event).map(|event| events.push(event.into()));
            let refused = sent.err().map(|bad| v1::Receipt {
                id: bad.id,
                seq: 0,
                outcome: Outcome::Invalid.number(),
                error: bad.reason,
            });
            slots.push(Slot { line: line.number, refused });
        }
        let is_due = slots.len() >= BATCH_EVENTS || bytes >= BATCH_BYTES || !lines.has_line_at_hand();
        if is_due && !slots.is_empty() {
            if !send(std::mem::take(&mut events), std::mem::take(&mut slots)) {
                break;
            }
            bytes = 0;
        }
    }
    Ok(())
}
