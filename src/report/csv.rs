//! One row for each invariant and user who is not safe.

use std::io::{self, Write};

use super::{Findings, Scene, Standing};
use crate::policy::print::name;
use crate::prose;
use crate::reach::Budget;
use crate::text::{printable, shorten};

const HEADER: [&str; 12] = [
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
];
const STEPS_SHOWN: usize = 40;
/// Excel holds 32,767 characters in a cell, and spills the rest into the next row.
const CELL_BYTES: usize = 32_000;

/// A spreadsheet would run a cell that starts like a formula, even in quotes. An apostrophe makes it text. Where lists
/// are written with semicolons, each of those starts a cell too.
fn cell(text: &str) -> String {
    let defuse = |part: &str| {
        let start = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        if start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) || part.starts_with('\'')
        {
            format!("'{part}")
        } else {
            part.into()
        }
    };
    shorten(
        &printable(text)
            .split(';')
            .map(defuse)
            .collect::<Vec<_>>()
            .join(";"),
        CELL_BYTES,
    )
    .into()
}

pub fn write_csv(
    scene: &Scene,
    seq: u64,
    budgets: &(dyn Fn() -> Budget + Sync),
    mut out: impl Write,
) -> io::Result<()> {
    // Without the byte-order mark, Excel reads the file in the machine's code page.
    out.write_all("\u{feff}".as_bytes())?;
    let mut format = csv::WriterBuilder::new();
    let mut rows = format
        .quote_style(csv::QuoteStyle::Always)
        .terminator(csv::Terminator::CRLF)
        .from_writer(out);
    rows.write_record(HEADER)?;
    let (world, seq) = (&scene.world, seq.to_string());
    for watch in &scene.watches {
        let (standing, mut findings) = (
            Standing::of(world, watch),
            Findings::new(world, watch, budgets),
        );
        for (user, verdict) in findings.users() {
            let (flips, waiver, who) = (
                findings.plan(user, verdict),
                findings.waiver(user, verdict),
                world.user_name(user),
            );
            let steps = world.view(user).replay(
                who,
                &flips,
                &watch.cache.authority,
                &watch.invariant().never,
            );
            let steps = steps.unwrap_or_default();
            let length = Some(steps.len())
                .filter(|length| *length > 0)
                .map(|x| x.to_string())
                .unwrap_or_default();
            let plan = prose::plan(&steps, &name(who), STEPS_SHOWN).join(" ");
            let terms = waiver.map(|x| {
                [
                    x.id.to_string(),
                    x.owner.clone(),
                    x.reason.clone(),
                    format!("{:.0}", x.expires),
                ]
            });
            let terms = terms.unwrap_or_default();
            let about = [
                &*standing.name,
                standing.severity.word(),
                &standing.statement,
                who,
                verdict.word(),
                &length,
                plan.trim(),
            ];
            rows.write_record(
                about
                    .into_iter()
                    .chain(terms.iter().map(String::as_str))
                    .chain([&*seq])
                    .map(cell),
            )?;
        }
    }
    rows.flush()
}
