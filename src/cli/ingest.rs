//! `reachd ingest`. One thread reads and sends, while another prints the receipts in the order of the input.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::batches::{Batches, Summary};
use super::client::Remote;
use super::courier::Courier;
use super::follow::{Generation, Stop};
use super::output::{self, Out};
use super::{Exit, Outcome as CommandOutcome};
use crate::daemon::Failure;
use crate::files::Unreadable;
use crate::import::feeds::{
    Direction, Feed, FeedFormat, FeedOptions, GroupsBy, OtherEntries, Realm,
};
use crate::import::json_records::JsonRecords;
use crate::import::ldif::is_secret;
use crate::import::ldif::snapshot::read_entries;
use crate::limits;
use crate::state::{Event, Outcome};
use crate::text::{Decoded, Encoding, cite, count, number, printable, read_file};
use crate::wire::json::read_event;
use crate::wire::{Numbered, v1};

const BATCHES_AHEAD: usize = 4;
/// How many steps of time show which way a file runs.
const ORDER_SAMPLE: u64 = 200;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Order {
    OldestFirst,
    NewestFirst,
}

#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0 all went in, 2 a record is invalid or the command failed. Events with an `id` can be sent again safely."
)]
pub struct Ingest {
    /// Events, one JSON object a line, or a log in another --format; - for standard input, which is sent as it comes
    file: PathBuf,
    /// What wrote the file
    #[arg(long, value_enum, default_value = "json", ignore_case = true)]
    format: FeedFormat,
    /// Keep reading as the file grows, through rotation, truncation and restarts of the daemon
    #[arg(long, conflicts_with = "order")]
    follow: bool,
    /// How the records are ordered [default: oldest first, unless the times in a keycloak, entra or windows file fall]
    #[arg(long, value_enum)]
    order: Option<Order>,
    /// Follow this attribute in place of the usual ones, as in `import`; may repeat
    #[arg(long = "attribute", value_name = "NAME")]
    attributes: Vec<String>,
    /// What the policy calls groups by [default: name for okta, otherwise id]
    #[arg(long, value_enum, value_name = "WHAT")]
    groups_by: Option<GroupsBy>,
    /// A file that was imported, for what records leave out: Keycloak's realm, or the LDIF of a directory; may repeat
    #[arg(long, value_name = "FILE")]
    imported: Vec<PathBuf>,
    /// The source of events that name none [default: the format, for another system's log]
    #[arg(long, value_name = "NAME")]
    source: Option<String>,
    /// The code page of a file that is neither UTF-8 nor UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    #[command(flatten)]
    remote: Remote,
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
    let size = file
        .metadata()
        .ok()
        .filter(|about| about.is_file())
        .map(|about| about.len());
    Ok((Box::new(file), size))
}

/// All of a file of our own events, or the first fault in it.
pub fn read_all(path: &Path, encoding: Encoding, most: usize) -> Result<Vec<Event>, Failure> {
    let (mut records, mut events) = (
        JsonRecords::new(Decoded::new(open(path)?.0, encoding), &[]),
        Vec::new(),
    );
    while let Some((line, event)) = records.next(read_event).map_err(Unreadable::at(path))? {
        let at = |fault: &str| format!("{}:{line}: {fault}", printable(&path.to_string_lossy()));
        if events.len() == most {
            return Err(at(&format!(
                "there are more events than the limit of {}",
                number(most)
            ))
            .into());
        }
        events.push(event.map_err(|bad| at(&bad.reason))?);
    }
    Ok(events)
}

impl Ingest {
    pub async fn run(self, out: &mut Out) -> CommandOutcome {
        let options = self.options()?;
        let (source, size) = if self.follow {
            (None, None)
        } else {
            open(&self.file).map(|(x, size)| (Some(x), size))?
        };
        let client = self.remote.connect().await?;
        let stop = if self.follow {
            Stop::on_signals()?
        } else {
            Stop::default()
        };
        let reversed = self.is_newest_first(&options, size.is_some())?;
        let bar = size.map_or_else(indicatif::ProgressBar::hidden, |size| {
            output::progress(Some(size), "{wide_bar} {bytes} of {total_bytes}")
        });
        let source = source.map(|source| bar.wrap_read(source));
        let (to_courier, to_send) = tokio::sync::mpsc::channel(BATCHES_AHEAD);
        let reader_stop = stop.clone();
        let (path, encoding, timed) = (
            self.file.clone(),
            self.encoding.unwrap_or_default(),
            self.format != FeedFormat::Json,
        );
        let reader = std::thread::spawn(move || {
            let (mut feed, mut batches) = (Feed::new(options), Batches::new(to_courier));
            let read = match source {
                Some(source) if reversed => batches.send_reversed(&mut feed, source, encoding),
                Some(source) => batches.send(&mut feed, source, encoding, timed),
                None => loop {
                    let read = Generation::open(&path, &reader_stop)
                        .and_then(|log| batches.send(&mut feed, log, encoding, timed));
                    if read.is_err() || !batches.is_open {
                        break if reader_stop.is_raised() {
                            Ok(())
                        } else {
                            read
                        };
                    }
                },
            };
            read.map(|()| (batches.summary, feed.has_bare_records()))
        });

        let mut tally = BTreeMap::new();
        let mut take = |receipts: Vec<(u64, v1::Receipt)>| {
            for (line, receipt) in receipts {
                let outcome = Outcome::from_number(receipt.outcome)?;
                *tally.entry(outcome).or_insert(0u64) += 1;
                self.print(out, line, outcome, &receipt, tally[&outcome])?;
            }
            Ok(out.flush()?)
        };
        let mut courier = Courier::new(to_send);
        if self.follow {
            courier
                .deliver_through_restarts(client, &self.remote, &stop, &mut take)
                .await?;
        } else {
            courier.deliver(client, &mut take).await?;
        }
        bar.finish_and_clear();
        let read = reader.join().map_err(|_| "the input could not be read")?;
        let (summary, bare) = read.map_err(Unreadable::at(&self.file))?;
        report(&summary, bare && tally.contains_key(&Outcome::Duplicate));
        if !self.remote.json {
            let parts: Vec<_> = tally
                .iter()
                .map(|(outcome, events)| format!("{} {outcome}", number(*events)))
                .collect();
            let colon = if parts.is_empty() { "" } else { ": " };
            out.line(format!(
                "{}{colon}{}",
                count(tally.values().sum::<u64>(), "event"),
                parts.join(", ")
            ))?;
        }
        Ok(if tally.contains_key(&Outcome::Invalid) {
            Exit::Failed
        } else {
            Exit::Fine
        })
    }

    fn options(&self) -> Result<FeedOptions, Failure> {
        let format = self.format;
        let misplaced = [
            (
                self.follow && self.file == Path::new("-"),
                "standard input is always sent as it comes; leave out --follow",
            ),
            (
                !self.imported.is_empty()
                    && !matches!(
                        format,
                        FeedFormat::Keycloak | FeedFormat::Ldif | FeedFormat::Windows
                    ),
                "--imported is for --format keycloak, ldif or windows",
            ),
            (
                !self.attributes.is_empty() && format == FeedFormat::Json,
                "--attribute is for another system's log; add --format",
            ),
            (
                self.groups_by.is_some() && matches!(format, FeedFormat::Json | FeedFormat::Ldif),
                "--groups-by is for --format keycloak, entra, okta or windows",
            ),
        ];
        if let Some((_, why)) = misplaced.into_iter().find(|(is_so, _)| *is_so) {
            return Err(why.into());
        }
        if let Some(name) = self.attributes.iter().find(|name| is_secret(name)) {
            return Err(format!(
                "{} may hold a secret, which is never logged; leave it out of --attribute",
                cite(name)
            )
            .into());
        }
        let (mut realm, mut others, encoding) = (
            None,
            OtherEntries::default(),
            self.encoding.unwrap_or_default(),
        );
        for path in &self.imported {
            if format == FeedFormat::Keycloak {
                let realm = realm.get_or_insert_with(Realm::default);
                let text = read_file(path, encoding, limits::POLICY_BYTES);
                text.and_then(|text| realm.read(&text))
                    .map_err(Unreadable::at(path))?;
            } else {
                read_entries(path, Decoded::open(path, encoding), |entry| {
                    others.see_entry(entry)
                })?;
            }
        }
        if realm.as_ref().is_some_and(|realm| !realm.has_settings) {
            return Err(
                "no file of --imported has the realm's roles or clients; name REALM-realm.json too"
                    .into(),
            );
        }
        let (source, attributes) = (self.source.clone(), self.attributes.clone());
        Ok(FeedOptions {
            format,
            source,
            attributes,
            groups_by: self.groups_by,
            realm,
            others,
        })
    }

    /// Only a file can be looked at before it is sent.
    fn is_newest_first(&self, options: &FeedOptions, is_file: bool) -> Result<bool, Unreadable> {
        if self.order.is_some()
            || !is_file
            || !matches!(
                self.format,
                FeedFormat::Keycloak | FeedFormat::Entra | FeedFormat::Windows
            )
        {
            return Ok(self.order == Some(Order::NewestFirst));
        }
        let mut direction = Direction::default();
        let source = Decoded::new(open(&self.file)?.0, self.encoding.unwrap_or_default());
        let read = Feed::new(options.clone()).read(source, |_, reading| {
            reading.iter().for_each(|event| direction.see(&event.time));
            direction.steps() < ORDER_SAMPLE
        });
        read.map_err(Unreadable::at(&self.file))?;
        if direction.runs_backwards() {
            output::note(
                "the newest record comes first, so the file is sent from its end; --order overrides this",
            );
        }
        Ok(direction.runs_backwards())
    }

    /// `nth` counts the receipts with this outcome.
    fn print(
        &self,
        out: &mut Out,
        line: u64,
        outcome: Outcome,
        receipt: &v1::Receipt,
        nth: u64,
    ) -> io::Result<()> {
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
        if is_invalid && (self.follow || nth <= limits::ERRORS_SHOWN as u64) {
            output::complain(&format!(
                "{}, line {line}: {}",
                printable(&self.file.to_string_lossy()),
                receipt.error
            ));
        }
        Ok(())
    }
}

fn report(summary: &Summary, has_doubtful_duplicates: bool) {
    for (reason, records) in &summary.skipped {
        output::note(&format!("skipped {}: {reason}", count(*records, "record")));
    }
    if summary.direction.is_disordered() {
        output::warn(
            "the records were not in order of time, so an older change may have undone a newer one; \
             run `reachd sync` on a fresh import, and send the oldest first or give --order",
        );
    }
    if has_doubtful_duplicates {
        output::warn(
            "plain LDIF has no ids, so records count as duplicates when a file starts like an earlier one; \
             if these changes were made again, send them under a new --source",
        );
    }
}
