//! Turns a table's rows into users, groups, memberships and values.

use csv::StringRecord;

use super::RowFault;
use super::header::{Columns, plain};
use crate::ids::HashMap;
use crate::import::directory::{Directory, EntityRef, ImportReport};
use crate::import::ldif::{first_value, normalize_dn};
use crate::text::{cite, nfc};

/// What tools put between the names of a list, beside commas.
const LIST_SIGNS: [char; 3] = [';', '|', '\n'];

/// A user's or a group's name, as a cell has it.
struct WrittenName<'a> {
    text: &'a str,
    is_dn: bool,
}

impl<'a> WrittenName<'a> {
    fn new(text: &'a str) -> Self {
        let starts_with = |prefix: &str| {
            text.get(..prefix.len())
                .is_some_and(|start| start.eq_ignore_ascii_case(prefix))
        };
        Self {
            text,
            is_dn: starts_with("cn=") || starts_with("uid="),
        }
    }

    /// The same for every letter case, since a user who was split in two could seem safe.
    fn key(&self) -> String {
        if self.is_dn {
            normalize_dn(self.text)
        } else {
            nfc(self.text).to_lowercase()
        }
    }

    fn primary_name(&self) -> String {
        if self.is_dn
            && let Some(name) = first_value(self.text)
        {
            return name;
        }
        self.text.into()
    }

    fn aliases(&self, key: &str) -> Vec<String> {
        if self.is_dn {
            vec![key.into()]
        } else {
            Vec::new()
        }
    }
}

/// The rows of all files so far.
#[derive(Default)]
pub struct UserTable {
    directory: Directory,
    separator: Option<char>,
    /// By [`WrittenName::key`].
    users: HashMap<String, usize>,
    /// By [`WrittenName::key`].
    groups: HashMap<String, usize>,
}

impl UserTable {
    /// With a `separator`, every cell of groups or values is split at it.
    pub fn new(separator: Option<char>) -> Self {
        Self {
            separator,
            ..Self::default()
        }
    }

    pub fn report(&mut self) -> &mut ImportReport {
        &mut self.directory.report
    }

    /// Adds the row's member, with their groups, values and aliases.
    pub fn add_row(&mut self, row: &StringRecord, columns: &Columns) -> Result<(), RowFault> {
        let group_names = match columns.group {
            Some(column) => self.split_cell(row, column, columns)?,
            None => Vec::new(),
        };
        let mut values_by_column = Vec::new();
        for value in &columns.values {
            values_by_column.push(self.split_cell(row, value.column, columns)?);
        }
        // A group exists even if the row has no member for it.
        let groups: Vec<usize> = group_names
            .into_iter()
            .map(|name| self.group(name))
            .collect();
        let Some(member) = self.member(row, columns) else {
            return Ok(());
        };
        for group in groups {
            self.directory.join(member, group);
        }
        for (column, values) in columns.values.iter().zip(values_by_column) {
            for value in values {
                self.directory.give(member, &column.attribute, value);
            }
        }
        let aliases = columns
            .aliases
            .iter()
            .map(|column| normalize_id(cell(row, *column)));
        self.directory.entity_mut(member).aka.extend(aliases);
        Ok(())
    }

    /// The directory, with its names settled.
    pub fn finish(mut self) -> Directory {
        for name in self.users.keys() {
            if self.groups.contains_key(name) {
                let heading = "users have a group's name; if they are nested groups, say so in a \
                    column `Member Type`";
                self.directory.report.warn(heading, cite(name));
            }
        }
        self.directory.settle_names();
        self.directory
    }

    /// The names in a cell of groups or values.
    fn split_cell<'r>(
        &mut self,
        row: &'r StringRecord,
        column: usize,
        columns: &Columns,
    ) -> Result<Vec<&'r str>, RowFault> {
        let text = cell(row, column);
        let header = &columns.header[column];
        if is_type_name(text) {
            return Err(RowFault::TypeName {
                header: header.into(),
            });
        }
        if let Some(separator) = self.separator {
            return Ok(split_at(text, &[separator]));
        }
        if !columns.is_list[column] {
            if text.contains(LIST_SIGNS) {
                let heading = "cells look like lists, and were taken as one name; \
                    --separator splits them, in";
                self.report().warn(heading, cite(header));
            }
            return Ok(split_at(text, &[]));
        }
        // Beside another sign, or in a DN, a comma is part of a name.
        if text.contains(LIST_SIGNS) || text.contains('=') || !text.contains(',') {
            return Ok(split_at(text, &LIST_SIGNS));
        }
        let heading = "cells were split at commas, unless --separator names another sign, in";
        self.report().warn(heading, cite(header));
        Ok(split_at(text, &[',']))
    }

    /// The user or nested group that the row is about. Anything else is reported.
    fn member(&mut self, row: &StringRecord, columns: &Columns) -> Option<EntityRef> {
        let name = cell(row, columns.user);
        if name.is_empty() {
            let groups = columns.group.map_or("", |column| cell(row, column));
            let heading = "rows without a user were skipped, for the groups";
            self.report().warn(heading, cite(groups));
            return None;
        }
        let kind = columns.kind.map(|column| plain(cell(row, column)));
        match kind.as_deref() {
            Some(
                "computer" | "device" | "contact" | "serviceprincipal" | "foreignsecurityprincipal",
            ) => {
                let heading = "members that are neither users nor groups";
                self.report().skip(heading, cite(name));
                None
            }
            Some("group") => Some(EntityRef::Group(self.group(name))),
            _ => Some(EntityRef::User(self.user(name))),
        }
    }

    /// Finds or adds the user.
    fn user(&mut self, text: &str) -> usize {
        let name = WrittenName::new(text);
        let user = *self.users.entry(name.key()).or_insert_with_key(|key| {
            self.directory
                .add_user(&name.primary_name(), key, name.aliases(key))
        });
        self.note_spelling(EntityRef::User(user), &name);
        user
    }

    /// Finds or adds the group.
    fn group(&mut self, text: &str) -> usize {
        let name = WrittenName::new(text);
        let group = *self.groups.entry(name.key()).or_insert_with_key(|key| {
            self.directory
                .add_group(&name.primary_name(), key, name.aliases(key))
        });
        self.note_spelling(EntityRef::Group(group), &name);
        group
    }

    /// Another spelling of a known name becomes an alias.
    fn note_spelling(&mut self, entity: EntityRef, name: &WrittenName<'_>) {
        let entity = self.directory.entity_mut(entity);
        if !name.is_dn && nfc(&entity.name) != nfc(name.text) {
            entity.aka.push(name.text.into());
            let heading = "names that differ only in letter case were taken as one";
            self.report().warn(heading, cite(name.text));
        }
    }
}

/// A cell that a short row lacks is empty.
fn cell(row: &StringRecord, column: usize) -> &str {
    row.get(column).unwrap_or_default().trim()
}

/// The parts between any of the signs, without empty ones.
fn split_at<'a>(text: &'a str, signs: &[char]) -> Vec<&'a str> {
    text.split(signs)
        .map(str::trim)
        .filter(|part| !part.is_empty())
        .collect()
}

/// Whether this is what PowerShell writes for a list that was not joined.
fn is_type_name(text: &str) -> bool {
    let is_dotnet_type = text.starts_with("System.") && text.ends_with(']');
    is_dotnet_type || text.ends_with("ADPropertyValueCollection")
}

/// A DN, a SID or a GUID, as events spell it.
fn normalize_id(id: &str) -> String {
    if id.contains('=') {
        normalize_dn(id)
    } else if id.starts_with("S-1-") {
        id.into()
    } else {
        id.trim_matches(['{', '}']).to_lowercase()
    }
}
