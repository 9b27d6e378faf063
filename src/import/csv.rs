//! A table of users: one row for each membership, or for each user.

use csv::{ReaderBuilder, StringRecord};

use super::directory::{Directory, Holder};
use super::ldif::{first_value, is_secret, normalize_dn};
use crate::ids::HashMap;
use crate::policy::Source;
use crate::text::{cite, nfc, printable, suggestion};

/// Headers as [`plain`] spells them. Of several for the user or the group, the first here wins.
const USER: &str = "userprincipalname upn samaccountname username user login uid memberuserprincipalname \
    membersamaccountname memberemail primaryemail useremail emailaddress email mail member membername account userid \
    name displayname";
const GROUP: &str = "group groupname groups memberof groupemail groupdisplayname groupnames";
const AKA: &str = "id objectid userid memberid objectguid sid objectsid distinguishedname dn";
const KIND: &str = "membertype objectclass objecttype type";
const VALUE: &str = "department title jobtitle employeetitle employeetype usertype company companyname division \
    costcenter office officelocation location country orgunitpath role roles";
const LISTS: &str = "groups memberof groupnames roles";
/// How far down the header may stand.
const TITLE_LINES: usize = 30;

#[derive(Default)]
pub struct CsvOptions<'a> {
    pub user: Option<&'a str>,
    pub group: Option<&'a str>,
    pub attributes: &'a [String],
    pub separator: Option<char>,
}

struct Columns {
    header: StringRecord,
    user: usize,
    group: Option<usize>,
    kind: Option<usize>,
    aka: Vec<usize>,
    values: Vec<(usize, String)>,
    lists: Vec<bool>,
}

/// Letters and digits in lower case, without a remark such as Google's `[Required]`.
fn plain(header: &str) -> String {
    let header = nfc(header.split('[').next().unwrap_or_default());
    header
        .chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
}

impl Columns {
    fn of(header: StringRecord, options: &CsvOptions) -> Option<Self> {
        let plains: Vec<_> = header.iter().map(plain).collect();
        let place = |name: &str| plains.iter().position(|header| header == name);
        let find = |given: Option<&str>, usual: &str| match given {
            Some(given) => place(&plain(given)),
            None => usual.split(' ').find_map(place),
        };
        let user = find(options.user, USER)?;
        let group = find(options.group, GROUP).filter(|group| *group != user);
        let values: Vec<_> = if options.attributes.is_empty() {
            // The usual spelling, so that a header's letter case does not rename the attribute.
            VALUE
                .split(' ')
                .filter_map(|name| Some((place(name)?, name.to_owned())))
                .collect()
        } else {
            options
                .attributes
                .iter()
                .filter_map(|name| Some((place(&plain(name))?, name.clone())))
                .collect()
        };
        let aka = AKA
            .split(' ')
            .filter_map(place)
            .filter(|column| *column != user)
            .collect();
        let lists = plains
            .iter()
            .map(|header| LISTS.split(' ').any(|name| name == header))
            .collect();
        Some(Self {
            user,
            group,
            kind: find(None, KIND),
            aka,
            values,
            lists,
            header,
        })
    }

    fn used(&self) -> Vec<usize> {
        let values = self.values.iter().map(|(column, _)| *column);
        [self.user]
            .into_iter()
            .chain(self.group)
            .chain(self.kind)
            .chain(self.aka.clone())
            .chain(values)
            .collect()
    }
}

/// The line that reads best as a header: its columns, delimiter and offset.
fn find_header(text: &str, options: &CsvOptions) -> Option<(Columns, u8, usize)> {
    let (mut found, mut offset) = (Vec::new(), 0);
    for line in text.split_inclusive(['\n', '\r']).take(2 * TITLE_LINES) {
        for delimiter in [b',', b';', b'\t', b'|']
            .into_iter()
            .filter(|_| !line.starts_with("#TYPE"))
        {
            let header = reader(line, delimiter)
                .records()
                .next()
                .and_then(Result::ok);
            found.extend(
                header
                    .and_then(|x| Columns::of(x, options))
                    .map(|columns| (columns, delimiter, offset)),
            );
        }
        offset += line.len();
    }
    found
        .into_iter()
        .min_by_key(|(columns, ..)| std::cmp::Reverse(columns.used().len()))
}

#[derive(Default)]
struct Table {
    directory: Directory,
    /// By name in lower case: a user who was split in two could seem safe.
    users: HashMap<String, usize>,
    groups: HashMap<String, usize>,
}

pub fn import(sources: &[Source], options: &CsvOptions) -> Result<Directory, String> {
    let mut table = Table::default();
    let mut headers = Vec::new();
    for source in sources {
        headers.extend(table.file(source, options)?.iter().map(String::from));
    }
    let mut named = options
        .group
        .into_iter()
        .chain(options.attributes.iter().map(String::as_str));
    if let Some(missing) =
        named.find(|name| !headers.iter().any(|header| plain(header) == plain(name)))
    {
        let hint = suggestion(missing, headers.iter().map(String::as_str));
        return Err(format!(
            "no file has a column {}; spell it as the header does{hint}",
            cite(missing)
        ));
    }
    for (name, _) in table
        .users
        .iter()
        .filter(|(name, _)| table.groups.contains_key(*name))
    {
        let heading = "users have a group's name; if they are nested groups, say so in a column `Member Type`";
        table.directory.report.warn(heading, cite(name));
    }
    table.directory.settle_names();
    Ok(table.directory)
}

impl Table {
    /// Returns the header.
    fn file(&mut self, source: &Source, options: &CsvOptions) -> Result<StringRecord, String> {
        let file = printable(&source.name);
        let (columns, delimiter, start) = find_header(&source.text, options).ok_or_else(|| {
            let wanted = options.user.map_or("for the user, such as `user` or `email`".into(), cite);
            format!("{file}: no header has a column {wanted}; add a header, or name the column with --user-column")
        })?;
        let (text, used) = (&source.text[start..], columns.used());
        if columns.group.is_none() && columns.values.is_empty() {
            let heading = "files have no column of groups or values; name one with --group-column or --attribute";
            self.directory.report.warn(heading, cite(&source.name));
        }
        for (_, header) in columns
            .header
            .iter()
            .enumerate()
            .filter(|(at, x)| !used.contains(at) && !x.is_empty())
        {
            let heading = if is_secret(header) {
                "columns of secrets"
            } else {
                "columns that no --attribute names"
            };
            self.directory.report.skip(heading, cite(header.trim()));
        }
        let (mut rows, mut row) = (reader(text, delimiter), StringRecord::new());
        let user_header = plain(&columns.header[columns.user]);
        while rows
            .read_record(&mut row)
            .map_err(|error| format!("{file}: {error}; save it again as CSV"))?
        {
            let (from, to) = (
                row.position().map_or(0, |at| at.byte() as usize),
                rows.position().byte() as usize,
            );
            let raw = text
                .get(from..to)
                .unwrap_or_default()
                .trim_start_matches(['\r', '\n']);
            let place = || format!("{file}, line {}", source.locate(start + to - raw.len()).0);
            let same = |(cell, header)| plain(cell) == plain(header);
            let is_header = row
                .get(columns.user)
                .is_some_and(|cell| plain(cell) == user_header)
                && row.iter().zip(&columns.header).all(same);
            if is_header
                || raw.starts_with("#TYPE")
                || raw.starts_with("```")
                || row.iter().all(|cell| cell.trim().is_empty())
            {
                continue;
            }
            let fault = if raw.trim_end().contains(['\n', '\r'])
                && raw.matches('"').count() % 2 == 1
            {
                Err("a quote is never closed; close it".into())
            } else if row
                .iter()
                .skip(columns.header.len())
                .any(|cell| !cell.trim().is_empty())
            {
                Err("the row has more cells than the header; put quotes around cells that hold the delimiter".into())
            } else {
                self.row(&row, &columns, options)
            };
            fault.map_err(|message| format!("{}: {message}", place()))?;
            if used.iter().any(|column| *column >= row.len()) {
                let heading = "rows are shorter than the header, and their last cells were taken as empty, in";
                self.directory.report.warn(heading, cite(&source.name));
            }
        }
        Ok(columns.header)
    }

    fn row(
        &mut self,
        row: &StringRecord,
        columns: &Columns,
        options: &CsvOptions,
    ) -> Result<(), String> {
        let cell = |column: usize| row.get(column).unwrap_or_default().trim();
        let mut split = |column: usize| {
            let text = cell(column);
            if text.starts_with("System.") && text.ends_with(']')
                || text.ends_with("ADPropertyValueCollection")
            {
                let header = cite(&columns.header[column]);
                return Err(format!(
                    "PowerShell wrote a type's name for the list in {header}; export it with -join ';'"
                ));
            }
            let signs = match options.separator {
                Some(separator) => vec![separator],
                None if !columns.lists[column] => {
                    if text.contains([';', '|', '\n']) {
                        let heading = "cells look like lists, and were taken as one name; --separator splits them, in";
                        self.directory
                            .report
                            .warn(heading, cite(&columns.header[column]));
                    }
                    Vec::new()
                }
                None if text.contains([';', '|', '\n', '=']) || !text.contains(',') => {
                    vec![';', '|', '\n']
                }
                None => {
                    let heading =
                        "cells were split at commas, unless --separator names another sign, in";
                    self.directory
                        .report
                        .warn(heading, cite(&columns.header[column]));
                    vec![',']
                }
            };
            Ok(text
                .split(&signs[..])
                .map(str::trim)
                .filter(|part| !part.is_empty())
                .collect::<Vec<_>>())
        };
        let groups = columns
            .group
            .map(&mut split)
            .transpose()?
            .unwrap_or_default();
        let values: Vec<_> = columns
            .values
            .iter()
            .map(|(column, _)| split(*column))
            .collect::<Result<_, _>>()?;
        let groups: Vec<_> = groups
            .into_iter()
            .map(|group| self.holder(group, true))
            .collect();
        let name = cell(columns.user);
        let kind = columns
            .kind
            .map(|column| plain(cell(column)))
            .unwrap_or_default();
        if name.is_empty() {
            let heading = "rows without a user were skipped, for the groups";
            let group = cite(columns.group.map(cell).unwrap_or_default());
            self.directory.report.warn(heading, group);
            return Ok(());
        }
        let member = match &*kind {
            "computer" | "device" | "contact" | "serviceprincipal" | "foreignsecurityprincipal" => {
                self.directory
                    .report
                    .skip("members that are neither users nor groups", cite(name));
                return Ok(());
            }
            "group" => Holder::Group(self.holder(name, true)),
            _ => Holder::User(self.holder(name, false)),
        };
        groups
            .into_iter()
            .for_each(|group| self.directory.join(member, group));
        for ((_, attribute), values) in columns.values.iter().zip(values) {
            for value in values {
                self.directory.give(member, attribute, value);
            }
        }
        let alias = |id: &str| match id {
            dn if dn.contains('=') => normalize_dn(dn),
            sid if sid.starts_with("S-1-") => sid.into(),
            id => id.trim_matches(['{', '}']).to_lowercase(),
        };
        self.directory
            .entity(member)
            .aka
            .extend(columns.aka.iter().map(|column| alias(cell(*column))));
        Ok(())
    }

    fn holder(&mut self, written: &str, is_group: bool) -> usize {
        let is_dn = ["cn=", "uid="].iter().any(|x| {
            written
                .get(..x.len())
                .is_some_and(|y| y.eq_ignore_ascii_case(x))
        });
        let key = if is_dn {
            normalize_dn(written)
        } else {
            nfc(written).to_lowercase()
        };
        let Self {
            directory,
            users,
            groups,
        } = self;
        let index = *(if is_group { groups } else { users })
            .entry(key)
            .or_insert_with_key(|key| {
                let name = first_value(written)
                    .filter(|_| is_dn)
                    .unwrap_or_else(|| written.into());
                let aka = Vec::from_iter(is_dn.then(|| key.clone()));
                if is_group {
                    directory.add_group(&name, key, aka)
                } else {
                    directory.add_user(&name, key, aka)
                }
            });
        let entity = directory.entity(if is_group {
            Holder::Group(index)
        } else {
            Holder::User(index)
        });
        if !is_dn && nfc(&entity.name) != nfc(written) {
            entity.aka.push(written.into());
            directory.report.warn(
                "names that differ only in letter case were taken as one",
                cite(written),
            );
        }
        index
    }
}
