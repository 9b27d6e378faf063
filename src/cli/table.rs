//! The table of verdicts: one line of counts for each invariant.

use std::cmp::Reverse;
use std::io;

use unicode_width::UnicodeWidthStr;

use super::output::{BOLD, DIM, Out, style_of};
use crate::monitor::Counts;
use crate::policy::print::name;
use crate::state::Verdict;
use crate::text::number;

const NAME_HEADER: &str = "invariant";
const COLUMNS: [Verdict; 4] = [
    Verdict::Violated,
    Verdict::Reachable,
    Verdict::Unknown,
    Verdict::Safe,
];
const CELL_WIDTH: usize = 11;

/// Prints each invariant's name and counts, the worst first.
pub fn print(out: &mut Out, mut rows: Vec<(&str, Counts)>) -> io::Result<()> {
    rows.sort_by_key(|(_, counts)| Reverse(counts.urgency()));
    let has_waivers = rows.iter().any(|(_, counts)| counts.waived > 0);
    let name_width = rows
        .iter()
        .map(|(invariant, _)| name(invariant).width())
        .fold(NAME_HEADER.len(), usize::max);

    let mut header = padded(NAME_HEADER, name_width);
    for verdict in COLUMNS {
        header += &cell(verdict);
    }
    if has_waivers {
        header += &cell("waived");
    }
    out.styled_line(BOLD, header)?;

    for (invariant, counts) in rows {
        let mut line = padded(&name(invariant), name_width);
        for verdict in COLUMNS {
            let users = counts.of(verdict);
            let style = if users == 0 { DIM } else { style_of(verdict) };
            line += &out.paint(style, cell(number(users)));
        }
        if has_waivers {
            line += &cell(number(counts.waived));
        }
        out.line(line)?;
    }
    Ok(())
}

/// Pads by the columns that the text takes on a terminal, where `format!` would count characters.
fn padded(text: &str, width: usize) -> String {
    format!("{text}{}", " ".repeat(width - text.width()))
}

fn cell(content: impl std::fmt::Display) -> String {
    format!("{content:>CELL_WIDTH$}")
}
