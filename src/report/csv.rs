//! One row for each invariant and user who is not safe.

use std::io::{self, Write};

use super::{Findings, InvariantSummary, MonitorExcerpt};
use crate::policy::print::names;
use crate::prose::{self, Subject};
use crate::reach::Budget;
use crate::state::{UserId, Verdict, helpers_of};
use crate::text::{printable, shorten};

const HEADER: [&str; 13] = [
    "invariant",
    "severity",
    "statement",
    "user",
    "verdict",
    "plan_steps",
    "plan",
    "waiver_id",
    "waiver_owner",
    "waiver_reason",
    "waiver_expires",
    "seq",
    "helpers",
];
const STEPS_SHOWN: usize = 40;
/// Excel holds 32,767 characters in a cell, and spills the rest into the next row.
const MAX_CELL_BYTES: usize = 32_000;
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

/// Writes the report. `seq` is the last entry of the log that the verdicts reflect.
pub fn write_csv(
    excerpt: &MonitorExcerpt,
    seq: u64,
    budgets: &(dyn Fn() -> Budget + Sync),
    mut out: impl Write,
) -> io::Result<()> {
    // Without the byte-order mark, Excel reads the file in the machine's code page.
    out.write_all("\u{feff}".as_bytes())?;
    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::Always)
        .terminator(csv::Terminator::CRLF)
        .from_writer(out);
    writer.write_record(HEADER)?;
    for monitor in &excerpt.monitors {
        let invariant = InvariantSummary::of(&excerpt.world, monitor);
        let mut findings = Findings::new(&excerpt.world, monitor, budgets);
        for (user, verdict) in findings.users() {
            let row = row(&invariant, &mut findings, user, verdict, seq);
            writer.write_record(row)?;
        }
    }
    writer.flush()
}

/// The cells under [`HEADER`]. What does not apply is empty.
fn row(
    invariant: &InvariantSummary,
    findings: &mut Findings<'_>,
    user: UserId,
    verdict: Verdict,
    seq: u64,
) -> [String; HEADER.len()] {
    let user_name = findings.world.user_name(user);
    let (_, steps) = findings.plan(user, verdict);
    let step_count = match steps.len() {
        0 => String::new(),
        length => length.to_string(),
    };
    let plan = prose::plan(&steps, Subject::named(user_name), STEPS_SHOWN).join(" ");
    let waiver = findings.waiver(user, verdict);
    let waiver_id = waiver.map(|waiver| waiver.id.to_string());
    let waiver_expires = waiver.map(|waiver| format!("{:.0}", waiver.expires));
    [
        cell(&invariant.name),
        cell(invariant.severity.word()),
        cell(&invariant.statement),
        cell(user_name),
        cell(verdict.word()),
        cell(&step_count),
        cell(plan.trim()),
        cell(&waiver_id.unwrap_or_default()),
        cell(waiver.map_or("", |waiver| &waiver.owner)),
        cell(waiver.map_or("", |waiver| &waiver.reason)),
        cell(&waiver_expires.unwrap_or_default()),
        cell(&seq.to_string()),
        cell(&names(helpers_of(&steps, user_name))),
    ]
}

/// The text in a form that a spreadsheet takes as text, and that fits into one cell.
fn cell(text: &str) -> String {
    // Where lists are written with semicolons, each of those starts a cell too.
    let parts: Vec<_> = printable(text).split(';').map(escape_formula).collect();
    shorten(&parts.join(";"), MAX_CELL_BYTES).into_owned()
}

/// A spreadsheet would run a cell that starts like a formula, even in quotes. An apostrophe makes it text.
fn escape_formula(text: &str) -> String {
    let start = text.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
    // A text's own apostrophe gets one too, so that a reader can always take ours off again.
    if start.starts_with(FORMULA_STARTS) || text.starts_with('\'') {
        format!("'{text}")
    } else {
        text.into()
    }
}
