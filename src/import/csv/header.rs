//! Finds a table's header, and what each column means.
//!
//! The lists of known headers are spelled as [`plain`] spells them.

use std::cmp::Reverse;

use csv::StringRecord;

use super::{CsvOptions, row_reader};
use crate::text::nfc;

/// Of several in one file, the first here wins.
const USER_HEADERS: &[&str] = &[
    "userprincipalname",
    "upn",
    "samaccountname",
    "username",
    "user",
    "login",
    "uid",
    "memberuserprincipalname",
    "membersamaccountname",
    "memberemail",
    "primaryemail",
    "useremail",
    "emailaddress",
    "email",
    "mail",
    "member",
    "membername",
    "account",
    "userid",
    "name",
    "displayname",
];
/// Of several in one file, the first here wins.
const GROUP_HEADERS: &[&str] = &[
    "group",
    "groupname",
    "groups",
    "memberof",
    "groupemail",
    "groupdisplayname",
    "groupnames",
];
const ALIAS_HEADERS: &[&str] = &[
    "id",
    "objectid",
    "userid",
    "memberid",
    "objectguid",
    "sid",
    "objectsid",
    "distinguishedname",
    "dn",
];
const KIND_HEADERS: &[&str] = &["membertype", "objectclass", "objecttype", "type"];
const VALUE_HEADERS: &[&str] = &[
    "department",
    "title",
    "jobtitle",
    "employeetitle",
    "employeetype",
    "usertype",
    "company",
    "companyname",
    "division",
    "costcenter",
    "office",
    "officelocation",
    "location",
    "country",
    "orgunitpath",
    "role",
    "roles",
];
/// The columns whose cells may hold several names.
const LIST_HEADERS: &[&str] = &["groups", "memberof", "groupnames", "roles"];
const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// How far down the header may stand.
const MAX_TITLE_LINES: usize = 30;

/// A header's letters and digits in lower case, without a remark such as Google's `[Required]`.
pub fn plain(header: &str) -> String {
    let before_remark = header.split('[').next().unwrap_or_default();
    nfc(before_remark)
        .chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

/// A column whose cells become values.
pub struct ValueColumn {
    pub column: usize,
    pub attribute: String,
}

/// What the columns of one file mean, each by its index.
pub struct Columns {
    pub header: StringRecord,
    plain_headers: Vec<String>,
    pub user: usize,
    pub group: Option<usize>,
    /// It says whether the member is a user, a group or something else.
    pub kind: Option<usize>,
    pub aliases: Vec<usize>,
    pub values: Vec<ValueColumn>,
    /// For each column, whether its cells may hold several names.
    pub is_list: Vec<bool>,
}

impl Columns {
    /// `None` if no column names the user.
    fn of(header: StringRecord, options: &CsvOptions) -> Option<Self> {
        let headers: Vec<String> = header.iter().map(plain).collect();
        let user = chosen_column(&headers, options.user, USER_HEADERS)?;
        let group = chosen_column(&headers, options.group, GROUP_HEADERS);
        let aliases = ALIAS_HEADERS
            .iter()
            .filter_map(|name| column_named(&headers, name));
        let is_list = headers
            .iter()
            .map(|header| LIST_HEADERS.contains(&header.as_str()));
        Some(Self {
            user,
            group: group.filter(|column| *column != user),
            kind: chosen_column(&headers, None, KIND_HEADERS),
            aliases: aliases.filter(|column| *column != user).collect(),
            values: value_columns(&headers, options.attributes),
            is_list: is_list.collect(),
            plain_headers: headers,
            header,
        })
    }

    /// The columns that are read, once for each use.
    pub fn used(&self) -> Vec<usize> {
        let mut used = vec![self.user];
        used.extend(self.group);
        used.extend(self.kind);
        used.extend(&self.aliases);
        used.extend(self.values.iter().map(|value| value.column));
        used
    }

    /// Whether the row is the header, which files that were joined end to end repeat.
    pub fn is_header(&self, row: &StringRecord) -> bool {
        let user_header = &self.plain_headers[self.user];
        let mut cells = row.iter().zip(&self.plain_headers);
        row.get(self.user)
            .is_some_and(|cell| plain(cell) == *user_header)
            && cells.all(|(cell, header)| plain(cell) == *header)
    }
}

fn column_named(plain_headers: &[String], name: &str) -> Option<usize> {
    plain_headers.iter().position(|header| header == name)
}

/// The column that the user has named, or else the first of the usual ones.
fn chosen_column(plain_headers: &[String], given: Option<&str>, usual: &[&str]) -> Option<usize> {
    match given {
        Some(given) => column_named(plain_headers, &plain(given)),
        None => usual
            .iter()
            .find_map(|name| column_named(plain_headers, name)),
    }
}

/// An attribute is spelled as the user or our list has it, so that a header's letter case does not
/// rename it.
fn value_columns(plain_headers: &[String], chosen: &[String]) -> Vec<ValueColumn> {
    let find = |attribute: &str| {
        Some(ValueColumn {
            column: column_named(plain_headers, &plain(attribute))?,
            attribute: attribute.into(),
        })
    };
    if chosen.is_empty() {
        VALUE_HEADERS.iter().copied().filter_map(find).collect()
    } else {
        chosen.iter().map(String::as_str).filter_map(find).collect()
    }
}

/// A line that can be read as the header.
pub struct HeaderLine {
    pub columns: Columns,
    pub delimiter: u8,
    /// Where it starts in the file.
    pub offset: usize,
}

/// The line and the delimiter that give the most known columns, and the first of equals.
pub fn find_header(text: &str, options: &CsvOptions) -> Option<HeaderLine> {
    let mut candidates = Vec::new();
    let mut offset = 0;
    // A CRLF ends two pieces.
    for line in text.split_inclusive(['\n', '\r']).take(2 * MAX_TITLE_LINES) {
        for delimiter in DELIMITERS {
            if let Some(columns) = read_as_header(line, delimiter, options) {
                candidates.push(HeaderLine {
                    columns,
                    delimiter,
                    offset,
                });
            }
        }
        offset += line.len();
    }
    candidates
        .into_iter()
        .min_by_key(|header| Reverse(header.columns.used().len()))
}

fn read_as_header(line: &str, delimiter: u8, options: &CsvOptions) -> Option<Columns> {
    // PowerShell starts a file with the name of the rows' type.
    if line.starts_with("#TYPE") {
        return None;
    }
    let cells = row_reader(line, delimiter).records().next()?.ok()?;
    Columns::of(cells, options)
}
