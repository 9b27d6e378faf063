//! Other systems' audit logs, as events. One record becomes at most one event.

mod changes;
mod directory;
mod entra;
mod fields;
mod keycloak;
mod ldif;
mod okta;
mod order;
mod others;
mod realm;
mod windows;
mod windows_xml;

use std::cell::RefCell;
use std::io::{self, Read};

use serde_json::Value;

pub use order::{Direction, Spool};
pub use others::OtherEntries;
pub use realm::Realm;

use super::directory::is_secret_value;
use super::json_records::{JsonRecords, Pages};
use super::keycloak::{is_chosen, is_plain};
use super::ldif::{DEFAULT_ATTRIBUTES, Reader, is_secret};
use crate::limits;
use crate::state::{Change, Event};
use crate::text::{Decoded, shorten};
use crate::wire::json::{Unreadable, describe, read_event};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FeedFormat {
    /// reachd's own events
    Json,
    /// Keycloak admin events
    Keycloak,
    /// LDIF change records, or slapd's audit log
    Ldif,
    /// Microsoft Entra directory audits
    Entra,
    /// The Okta System Log
    Okta,
    /// Windows security events, as XML or JSON
    Windows,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupsBy {
    Id,
    Name,
}

/// Why a record gives no event.
#[derive(Debug)]
pub enum NoEvent {
    /// It is sound and changes nothing that we follow. The reason completes "skipped 3: ...".
    Skipped(&'static str),
    Invalid(Unreadable),
}

const FAILED: NoEvent = NoEvent::Skipped("failed operation");
const UNRELATED: NoEvent = NoEvent::Skipped("unrelated record");
const NOT_FOLLOWED: NoEvent = NoEvent::Skipped("no change to a membership or a followed attribute");
const NOT_A_USER: NoEvent = NoEvent::Skipped("about neither a user nor a group");

impl From<String> for NoEvent {
    fn from(reason: String) -> Self {
        Self::Invalid(reason.into())
    }
}

pub type Reading = Result<Event, NoEvent>;
type Translate<'a> = &'a dyn Fn(&Value, &FeedOptions) -> Reading;

#[derive(Clone)]
pub struct FeedOptions {
    pub format: FeedFormat,
    /// In place of the format's name.
    pub source: Option<String>,
    /// Empty for the format's usual ones.
    pub attributes: Vec<String>,
    pub groups_by: Option<GroupsBy>,
    pub realm: Option<Realm>,
    pub others: OtherEntries,
}

impl FeedOptions {
    /// The attribute as the policy spells it, if it is followed.
    fn followed<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        let is_it = |known: &&str| known.eq_ignore_ascii_case(name);
        let found = match self.format {
            FeedFormat::Entra => super::entra::properties(&self.attributes).find(is_it),
            FeedFormat::Keycloak => {
                Some(name).filter(|name| is_plain(name) && is_chosen(name, &self.attributes))
            }
            _ if !self.attributes.is_empty() => {
                self.attributes.iter().map(String::as_str).find(is_it)
            }
            FeedFormat::Ldif | FeedFormat::Windows => {
                DEFAULT_ATTRIBUTES.iter().copied().find(is_it)
            }
            FeedFormat::Okta if fields::is_personal(name) => None,
            _ => Some(name),
        };
        found.filter(|name| !name.is_empty() && !is_secret(name))
    }

    /// Okta has no importer to put ids into the policy, so its groups go by name.
    fn groups_by_name(&self) -> bool {
        self.groups_by
            .map_or(self.format == FeedFormat::Okta, |by| by == GroupsBy::Name)
    }

    /// The name by which events call a group, or the other one if the record lacks it.
    fn group(&self, id: Option<String>, name: Option<String>) -> Result<String, NoEvent> {
        let group = if self.groups_by_name() {
            name.or(id)
        } else {
            id.or(name)
        };
        group.ok_or_else(|| fields::lacks("the group"))
    }

    fn finish(&self, reading: Reading) -> Reading {
        let mut event = reading?;
        // An import leaves out the same values.
        let is_kept = |value: &String| !is_secret_value(value) && value.len() <= limits::NAME_BYTES;
        if self.format != FeedFormat::Json {
            event.changes.retain(|change| match change.inner_mut() {
                Change::Value { value, .. } => is_kept(value),
                Change::ReplaceValues { values, .. } => {
                    values.retain(is_kept);
                    true
                }
                _ => true,
            });
        }
        if event.changes.is_empty() {
            return Err(NOT_FOLLOWED);
        }
        if let Some(source) = &self.source {
            event.source.clone_from(source);
        }
        let id = |event: &Event| shorten(&event.id, limits::NAME_BYTES).into();
        event.prepare().map_err(|reason| {
            NoEvent::Invalid(Unreadable {
                id: id(&event),
                reason: reason.to_string(),
            })
        })?;
        Ok(event)
    }
}

/// Reads one input, or the generations of a log that is rotated.
pub struct Feed {
    options: FeedOptions,
    ids: ldif::Ids,
    /// Those of the export, and those that records have shown since.
    others: RefCell<OtherEntries>,
}

impl Feed {
    pub fn new(mut options: FeedOptions) -> Self {
        Self {
            others: std::mem::take(&mut options.others).into(),
            options,
            ids: ldif::Ids::default(),
        }
    }

    /// Whether some record had nothing but its text and its place to be known by.
    pub fn has_bare_records(&self) -> bool {
        self.ids.bare
    }

    /// Gives `take` each record with its first line, until it answers false.
    pub fn read(
        &mut self,
        mut source: Decoded<impl Read>,
        mut take: impl FnMut(u64, Reading) -> bool,
    ) -> io::Result<()> {
        let (options, others) = (&self.options, &self.others);
        let windows = |record: &Value, options: &FeedOptions| {
            windows::translate(record, options, &mut others.borrow_mut())
        };
        // PowerShell wraps any array in `value`.
        let (pages, translate): (Pages, Translate<'_>) = match options.format {
            FeedFormat::Json => return own_events(source, options, take),
            FeedFormat::Ldif => {
                let mut records = Reader::new(source);
                while let Some(record) = records.next()? {
                    let (line, reading) = match record {
                        Ok(record) => (
                            record.line,
                            ldif::translate(
                                &record,
                                options,
                                &mut self.ids,
                                &mut others.borrow_mut(),
                            ),
                        ),
                        Err(bad) => (bad.line, Err(bad.message.into())),
                    };
                    if !take(line, options.finish(reading)) {
                        break;
                    }
                }
                return Ok(());
            }
            FeedFormat::Windows if source.first_of(b"<{[")?.is_none_or(|sign| sign == b'<') => {
                return windows_xml::read(source, |line, record| {
                    let reading = record
                        .map_err(NoEvent::from)
                        .and_then(|record| windows(&record, options));
                    take(line, options.finish(reading))
                });
            }
            FeedFormat::Windows => (&[(1, "value")], &windows),
            FeedFormat::Keycloak => (&[(1, "value")], &keycloak::translate),
            FeedFormat::Entra => (&[(1, "value"), (1, "records")], &entra::translate),
            FeedFormat::Okta => (&[(1, "value"), (2, "events")], &okta::translate),
        };
        let parse = |text: &str| {
            if !text.starts_with('{') {
                return Err(String::from(
                    "a record is a JSON object, which starts with `{`; check --format",
                )
                .into());
            }
            options.finish(translate(
                &serde_json::from_str(text).map_err(|error| describe(&error))?,
                options,
            ))
        };
        let mut records = JsonRecords::new(source, pages);
        while records
            .next(parse)?
            .is_some_and(|(line, reading)| take(line, reading))
        {}
        Ok(())
    }
}

fn own_events(
    source: Decoded<impl Read>,
    options: &FeedOptions,
    mut take: impl FnMut(u64, Reading) -> bool,
) -> io::Result<()> {
    let mut records = JsonRecords::new(source, &[]);
    while let Some((line, event)) = records.next(read_event)? {
        let reading = match event.map_err(NoEvent::Invalid) {
            Ok(event) if options.source.is_some() && event.source.is_empty() => {
                options.finish(Ok(event))
            }
            other => other,
        };
        if !take(line, reading) {
            break;
        }
    }
    Ok(())
}

impl FeedFormat {
    /// In the order in which help lists them.
    pub const ALL: [Self; 6] = [
        Self::Json,
        Self::Keycloak,
        Self::Ldif,
        Self::Entra,
        Self::Okta,
        Self::Windows,
    ];
}
