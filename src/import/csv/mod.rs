//! A table of users: one row for each membership, or for each user.

mod header;
mod rows;

use csv::{ReaderBuilder, StringRecord};

use self::header::{Columns, find_header, plain};
use self::rows::UserTable;
use super::directory::{Directory, ImportReport};
use super::ldif::is_secret;
use crate::policy::Source;
use crate::text::{cite, printable, suggestion};

/// What the user has said about the columns, in place of what their headers suggest.
#[derive(Default)]
pub struct CsvOptions<'a> {
    /// The header of the column that names the user.
    pub user: Option<&'a str>,
    /// The header of the column that names the group.
    pub group: Option<&'a str>,
    /// The headers of the columns that become values. Empty for the usual ones.
    pub attributes: &'a [String],
    /// The sign between several groups or values in one cell.
    pub separator: Option<char>,
}

/// Why a table cannot be imported.
#[derive(Debug, thiserror::Error)]
pub enum CsvError {
    #[error(
        "{}: no header has a column {}; add a header, or name the column with --user-column",
        printable(.file),
        describe_user_column(.wanted.as_deref())
    )]
    NoHeader {
        file: String,
        wanted: Option<String>,
    },
    #[error("no file has a column {}; spell it as the header does{suggestion}", cite(.column))]
    NoColumn { column: String, suggestion: String },
    #[error("{}: {cause}; save it again as CSV", printable(.file))]
    NotCsv { file: String, cause: csv::Error },
    #[error("{}, line {line}: {fault}", printable(.file))]
    Row {
        file: String,
        line: usize,
        fault: RowFault,
    },
}

fn describe_user_column(wanted: Option<&str>) -> String {
    match wanted {
        Some(header) => cite(header),
        None => "for the user, such as `user` or `email`".into(),
    }
}

/// What is wrong with one row.
#[derive(Debug, thiserror::Error)]
pub enum RowFault {
    #[error("a quote is never closed; close it")]
    OpenQuote,
    #[error(
        "the row has more cells than the header; put quotes around cells that hold the delimiter"
    )]
    TooManyCells,
    #[error("PowerShell wrote a type's name for the list in {}; export it with -join \
        ';'", cite(.header))]
    TypeName { header: String },
}

/// Reads the files as one table. Each has a header of its own.
pub fn import(sources: &[Source], options: &CsvOptions) -> Result<Directory, CsvError> {
    let mut table = UserTable::new(options.separator);
    let mut headers = Vec::new();
    for source in sources {
        let header = read_table(source, options, &mut table)?;
        headers.extend(header.iter().map(String::from));
    }
    check_named_columns(options, &headers)?;
    Ok(table.finish())
}

/// Each column that the user named must be in some file.
fn check_named_columns(options: &CsvOptions, headers: &[String]) -> Result<(), CsvError> {
    let attributes = options.attributes.iter().map(String::as_str);
    for column in options.group.into_iter().chain(attributes) {
        if !headers.iter().any(|header| plain(header) == plain(column)) {
            return Err(CsvError::NoColumn {
                column: column.into(),
                suggestion: suggestion(column, headers.iter().map(String::as_str)),
            });
        }
    }
    Ok(())
}

/// A reader that takes the header for a row, and rows of any length.
fn row_reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
}

/// Adds the rows of one file to the table, and returns its header.
fn read_table(
    source: &Source,
    options: &CsvOptions,
    table: &mut UserTable,
) -> Result<StringRecord, CsvError> {
    let file = || source.name.clone();
    let Some(header) = find_header(&source.text, options) else {
        return Err(CsvError::NoHeader {
            file: file(),
            wanted: options.user.map(String::from),
        });
    };
    let columns = header.columns;
    report_unused_columns(&columns, source, table.report());
    let last_used = columns.used().into_iter().max().unwrap_or_default();

    let text = &source.text[header.offset..];
    let mut rows = row_reader(text, header.delimiter);
    let mut row = StringRecord::new();
    let not_csv = |cause| CsvError::NotCsv {
        file: file(),
        cause,
    };
    while rows.read_record(&mut row).map_err(not_csv)? {
        let start = row
            .position()
            .map_or(0, |position| position.byte() as usize);
        let end = rows.position().byte() as usize;
        let written = text.get(start..end).unwrap_or_default();
        let written = written.trim_start_matches(['\r', '\n']);
        if columns.is_header(&row) || holds_no_data(&row, written) {
            continue;
        }
        let added =
            check_shape(&row, written, &columns).and_then(|()| table.add_row(&row, &columns));
        if let Err(fault) = added {
            let (line, _) = source.locate(header.offset + end - written.len());
            return Err(CsvError::Row {
                file: file(),
                line,
                fault,
            });
        }
        if row.len() <= last_used {
            let heading =
                "rows are shorter than the header, and their last cells were taken as empty, in";
            table.report().warn(heading, cite(&source.name));
        }
    }
    Ok(columns.header)
}

fn report_unused_columns(columns: &Columns, source: &Source, report: &mut ImportReport) {
    if columns.group.is_none() && columns.values.is_empty() {
        let heading =
            "files have no column of groups or values; name one with --group-column or --attribute";
        report.warn(heading, cite(&source.name));
    }
    let used = columns.used();
    for (column, header) in columns.header.iter().enumerate() {
        if used.contains(&column) || header.is_empty() {
            continue;
        }
        let heading = if is_secret(header) {
            "columns of secrets"
        } else {
            "columns that no --attribute names"
        };
        report.skip(heading, cite(header.trim()));
    }
}

fn is_blank(cell: &str) -> bool {
    cell.trim().is_empty()
}

/// PowerShell's `#TYPE` line, a Markdown fence, or a row of empty cells.
fn holds_no_data(row: &StringRecord, written: &str) -> bool {
    written.starts_with("#TYPE") || written.starts_with("```") || row.iter().all(is_blank)
}

/// Refuses what the lenient reader would take in silence, with rows or cells lost.
fn check_shape(row: &StringRecord, written: &str, columns: &Columns) -> Result<(), RowFault> {
    let spans_lines = written.trim_end().contains(['\n', '\r']);
    if spans_lines && written.matches('"').count() % 2 == 1 {
        return Err(RowFault::OpenQuote);
    }
    if !row.iter().skip(columns.header.len()).all(is_blank) {
        return Err(RowFault::TooManyCells);
    }
    Ok(())
}
