//! What `ingest` prints: the receipts as they come, and a summary at the end.

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::Serialize;

use super::IngestArgs;
use super::reader::InputSummary;
use crate::cli::error::CliError;
use crate::cli::output::{self, Out};
use crate::cli::{CommandResult, Exit};
use crate::limits;
use crate::state::Outcome;
use crate::text::{count, number, printable};
use crate::wire::{Numbered, v1};

/// A receipt, with the line of the record that it answers.
pub struct LineReceipt {
    pub line: u64,
    pub receipt: v1::Receipt,
}

#[derive(Serialize)]
struct ReceiptJson<'a> {
    id: Option<&'a str>,
    seq: Option<u64>,
    outcome: Outcome,
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

/// Prints receipts, and counts them by outcome.
pub struct ReceiptPrinter<'a> {
    args: &'a IngestArgs,
    out: &'a mut Out,
    counts: BTreeMap<Outcome, u64>,
}

impl<'a> ReceiptPrinter<'a> {
    pub fn new(args: &'a IngestArgs, out: &'a mut Out) -> Self {
        Self {
            args,
            out,
            counts: BTreeMap::new(),
        }
    }

    /// Prints the receipts of one batch. Without `--json`, only those of invalid records show.
    pub fn print(&mut self, receipts: Vec<LineReceipt>) -> Result<(), CliError> {
        for LineReceipt { line, receipt } in receipts {
            let outcome = Outcome::from_number(receipt.outcome)?;
            *self.counts.entry(outcome).or_default() += 1;
            if self.args.remote.json {
                self.print_json(line, outcome, &receipt)?;
            } else if outcome == Outcome::Invalid {
                self.complain(line, &receipt);
            }
        }
        Ok(self.out.flush()?)
    }

    fn print_json(&mut self, line: u64, outcome: Outcome, receipt: &v1::Receipt) -> io::Result<()> {
        let is_invalid = outcome == Outcome::Invalid;
        self.out.json(&ReceiptJson {
            id: (!receipt.id.is_empty()).then_some(&receipt.id),
            seq: (receipt.seq > 0).then_some(receipt.seq),
            outcome,
            line: is_invalid.then_some(line),
            error: is_invalid.then(|| format!("line {line}: {}", receipt.error)),
        })
    }

    /// A follower names every invalid record, since its summary may never come.
    fn complain(&self, line: u64, receipt: &v1::Receipt) {
        if self.args.follow || self.count_of(Outcome::Invalid) <= limits::ERRORS_SHOWN as u64 {
            let file = self.args.file.to_string_lossy();
            let file = printable(&file);
            output::complain(&format!("{file}, line {line}: {}", receipt.error));
        }
    }

    fn count_of(&self, outcome: Outcome) -> u64 {
        self.counts.get(&outcome).copied().unwrap_or(0)
    }

    /// Prints the summary, and gives the exit status.
    pub fn finish(mut self, summary: &InputSummary) -> CommandResult {
        self.remark_on_input(summary);
        if !self.args.remote.json {
            self.print_counts()?;
        }
        if self.count_of(Outcome::Invalid) > 0 {
            return Ok(Exit::Failed);
        }
        Ok(Exit::Fine)
    }

    fn remark_on_input(&self, summary: &InputSummary) {
        for (reason, records) in &summary.skipped {
            output::note(&format!("skipped {}: {reason}", count(*records, "record")));
        }
        if summary.direction.is_disordered() {
            output::warn(
                "the records were not in order of time, so an older change may have undone a newer one; \
                 run `reachd sync` on a fresh import, and send the oldest first or give --order",
            );
        }
        if summary.has_bare_records && self.count_of(Outcome::Duplicate) > 0 {
            output::warn(
                "plain LDIF has no ids, so records count as duplicates when a file starts like an earlier one; \
                 if these changes were made again, send them under a new --source",
            );
        }
    }

    fn print_counts(&mut self) -> io::Result<()> {
        let total = count(self.counts.values().sum::<u64>(), "event");
        if self.counts.is_empty() {
            return self.out.line(total);
        }
        let parts: Vec<_> = self
            .counts
            .iter()
            .map(|(outcome, events)| format!("{} {outcome}", number(*events)))
            .collect();
        self.out.line(format!("{total}: {}", parts.join(", ")))
    }
}
