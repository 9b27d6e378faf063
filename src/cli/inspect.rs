//! Commands that look at a running daemon: `status`, `verdicts`, `show`, `state` and `reload`.

use std::io::Write;

use serde_json::json;

use super::client::{Client, Remote};
use super::listing::{self, Listing, Row};
use super::output::{self, BOLD, DIM, Out};
use super::{Exit, Outcome};
use crate::monitor::Counts;
use crate::policy::Severity;
use crate::policy::print::{name, names};
use crate::text::{count, number};
use crate::wire::v1::get_subject_request::Subject;
use crate::wire::{self, Numbered, v1};

/// An instant, or a date and time in this machine's zone.
pub fn time(text: &str) -> Result<jiff::Timestamp, &'static str> {
    let local =
        || jiff::tz::TimeZone::system().to_timestamp(text.parse::<jiff::civil::DateTime>()?);
    text.parse()
        .or_else(|_: jiff::Error| local())
        .map_err(|_| "give a time such as 2026-01-05T09:30:00Z, or a date")
}

fn moment(text: &str) -> Result<v1::Moment, &'static str> {
    let at = text
        .parse()
        .map(v1::moment::At::Seq)
        .or_else(|_| time(text).map(|time| v1::moment::At::Time(wire::stamp(time))));
    at.map(|at| v1::Moment { at: Some(at) })
        .map_err(|_| "give an entry's seq, or a time such as 2026-01-05T09:30:00Z")
}

pub fn counts(invariant: &v1::Invariant) -> Counts {
    invariant.counts.unwrap_or_default().into()
}

pub fn invariant_json(invariant: &v1::Invariant) -> serde_json::Value {
    let Counts {
        safe,
        reachable,
        violated,
        unknown,
        waived,
    } = counts(invariant);
    json!({
        "invariant": invariant.name, "safe": safe, "reachable": reachable, "violated": violated, "unknown": unknown,
        "waived": waived, "severity": Severity::from_number(invariant.severity).ok(), "statement": invariant.statement,
        "registered": invariant.registered,
    })
}

#[derive(clap::Args)]
pub struct Status {
    /// Answer at once, even if analysis lags behind the log
    #[arg(long)]
    no_wait: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Status {
    pub async fn run(self, out: &mut Out) -> Outcome {
        let request = v1::GetStatusRequest {
            no_wait: self.no_wait,
        };
        let status = self
            .remote
            .connect()
            .await?
            .get_status(request)
            .await?
            .into_inner();
        let head = status.head.unwrap_or_default();
        let lag = head.seq.saturating_sub(status.analysed_seq);
        if !status.reload_error.is_empty() {
            output::warn(&format!(
                "the policy files on disk are not in force:\n{}",
                status.reload_error
            ));
        }
        for sink in status
            .sinks
            .iter()
            .filter(|sink| !sink.last_error.is_empty() || sink.set_aside > 0)
        {
            output::warn(&format!(
                "the sink {} is failing, or has set alerts aside; see `reachd sink list`",
                name(&sink.name)
            ));
        }
        if self.remote.json {
            for invariant in &status.invariants {
                let mut row = invariant_json(invariant);
                if self.no_wait {
                    row["lag"] = lag.into();
                    row["events_analysed"] = status.events_analysed.into();
                    row["events_solved"] = status.events_solved.into();
                }
                out.json(&row)?;
            }
            return Ok(Exit::Fine);
        }
        if status.invariants.is_empty() && lag == 0 {
            out.line("No invariant is watched. Write one into the policy, or run `reachd invariant add`.")?;
        } else {
            listing::table(
                out,
                status
                    .invariants
                    .iter()
                    .map(|invariant| (&*invariant.name, counts(invariant)))
                    .collect(),
            )?;
        }
        let lag = if lag == 0 {
            "all analysed".into()
        } else {
            format!("analysis lags by {}", number(lag))
        };
        out.line(format!(
            "\n{}, {lag}; {}.",
            count(head.seq, "log entry"),
            count(status.last_alert_id, "alert")
        ))?;
        out.line(out.paint(DIM, format!("head {}:{}", head.seq, head.hash)))?;
        Ok(Exit::Fine)
    }
}

#[derive(clap::Args)]
pub struct Verdicts {
    /// Only this user
    #[arg(long)]
    user: Option<String>,
    /// Only this invariant
    #[arg(long)]
    invariant: Option<String>,
    /// As they were after this entry, or at this time
    #[arg(long, value_name = "SEQ|TIME", value_parser = moment)]
    at: Option<v1::Moment>,
    #[command(flatten)]
    remote: Remote,
}

impl Verdicts {
    pub async fn run(self, out: &mut Out) -> Outcome {
        let (user, invariant) = (
            self.user.unwrap_or_default(),
            self.invariant.unwrap_or_default(),
        );
        let request = v1::ListVerdictsRequest {
            user,
            invariant,
            at: self.at,
            ..Default::default()
        };
        list(
            &mut self.remote.connect().await?,
            request,
            self.remote.json,
            out,
        )
        .await
    }
}

/// Prints all pages of verdicts.
pub async fn list(
    client: &mut Client,
    mut request: v1::ListVerdictsRequest,
    json: bool,
    out: &mut Out,
) -> Outcome {
    request.findings_only = !json && request.user.is_empty();
    request.page_size = crate::limits::PAGE_ROWS as u32;
    let mut listing = Listing::default();
    loop {
        let page = client.list_verdicts(request.clone()).await?.into_inner();
        for invariant in page.invariants {
            listing.add_safe(
                &invariant.name,
                if request.findings_only {
                    counts(&invariant).safe
                } else {
                    0
                },
            );
            listing.open(&invariant.name, invariant.statement);
        }
        for row in page.verdicts.into_iter().map(Row::try_from) {
            if json {
                row?.write_json(out, ())?
            } else {
                listing.add(row?)
            }
        }
        request.page_token = page.next_page_token;
        // A time could mean a later entry by the next page.
        request.at = request.at.map(|_| v1::Moment {
            at: Some(v1::moment::At::Seq(page.seq)),
        });
        if request.page_token.is_empty() || out.is_closed() {
            break;
        }
    }
    if !json {
        listing.print(out)?;
    }
    Ok(Exit::Fine)
}

#[derive(clap::Args)]
#[command(override_usage = "reachd show [user|group] NAME [OPTIONS]")]
pub struct Show {
    /// A user's or a group's name. Put `user` or `group` before it if both have it
    #[arg(required = true, num_args = 1..=2, value_name = "NAME")]
    words: Vec<String>,
    #[command(flatten)]
    remote: Remote,
}

impl Show {
    pub async fn run(self, out: &mut Out) -> Outcome {
        let tries = match &self.words[..] {
            [name] => vec![
                ("user", Subject::User(name.clone())),
                ("group", Subject::Group(name.clone())),
            ],
            [kind, name] if kind == "user" => vec![("user", Subject::User(name.clone()))],
            [kind, name] if kind == "group" => vec![("group", Subject::Group(name.clone()))],
            _ => return Err("write `reachd show user NAME` or `reachd show group NAME`".into()),
        };
        let (mut client, mut misses) = (self.remote.connect().await?, Vec::new());
        for (kind, subject) in tries {
            match client
                .get_subject(v1::GetSubjectRequest {
                    subject: Some(subject),
                })
                .await
            {
                Err(status) if status.code() == tonic::Code::NotFound => {
                    misses.push(status.message().to_owned())
                }
                found => return self.print(kind, &found?.into_inner(), out),
            }
        }
        Err(misses.join("\nand ").into())
    }

    fn print(&self, kind: &str, subject: &v1::GetSubjectResponse, out: &mut Out) -> Outcome {
        let v1::GetSubjectResponse {
            name: subject,
            values,
            groups,
        } = subject;
        if self.remote.json {
            let groups = groups.iter().map(
                |x| json!({"group": x.name, "direct": x.direct, "through": x.through, "unmodelled": x.unmodelled}),
            );
            let values = values.iter().map(|x| {
                json!({"attribute": x.attribute, "value": x.value, "direct": x.direct, "groups": x.groups, "unmodelled": x.unmodelled})
            });
            out.json(
                &json!({kind: subject, "groups": groups.collect::<Vec<_>>(), "values": values.collect::<Vec<_>>()}),
            )?;
            return Ok(Exit::Fine);
        }
        let origin = |direct: bool, word: &str, others: &[String], unmodelled: bool| {
            let parts = [
                direct.then(|| "direct".into()),
                (!others.is_empty()).then(|| format!("{word} {}", names(others))),
            ];
            let note = if unmodelled {
                "; not in the policy, so it does not count"
            } else {
                ""
            };
            parts
                .into_iter()
                .flatten()
                .collect::<Vec<String>>()
                .join(", and ")
                + note
        };
        let verb = if kind == "user" { "in" } else { "inherits" };
        let groups = groups.iter().map(|x| {
            (
                format!("{verb} {}", name(&x.name)),
                origin(x.direct, "through", &x.through, x.unmodelled),
            )
        });
        let values = values.iter().map(|x| {
            (
                format!("{} {}", name(&x.attribute), name(&x.value)),
                origin(x.direct, "from group", &x.groups, x.unmodelled),
            )
        });
        let rows: Vec<_> = groups.chain(values).collect();
        let width = rows
            .iter()
            .map(|(what, _)| what.chars().count())
            .max()
            .unwrap_or(0)
            .min(60);
        out.line(out.paint(
            BOLD,
            format!(
                "{kind} {}{}",
                name(subject),
                if rows.is_empty() {
                    " holds nothing"
                } else {
                    ""
                }
            ),
        ))?;
        rows.iter().try_for_each(|(what, origin)| {
            out.line(format!("  {what:width$}  {}", out.paint(DIM, origin)))
        })?;
        Ok(Exit::Fine)
    }
}

#[derive(clap::Args)]
pub struct State {
    /// As it was after this entry, or at this time
    #[arg(long, value_name = "SEQ|TIME", value_parser = moment)]
    at: Option<v1::Moment>,
    #[command(flatten)]
    remote: Remote,
}

impl State {
    pub async fn run(self, out: &mut Out) -> Outcome {
        let mut parts = self
            .remote
            .connect()
            .await?
            .get_state(v1::GetStateRequest { at: self.at })
            .await?
            .into_inner();
        let (mut seq, mut text) = (0, String::new());
        while let Some(part) = parts.message().await? {
            seq = part.seq;
            text.push_str(&part.text);
        }
        if self.remote.json {
            out.json(&json!({"seq": seq, "policy": text}))?
        } else {
            out.write_all(text.as_bytes())?
        }
        Ok(Exit::Fine)
    }
}

pub async fn reload(remote: Remote, out: &mut Out) -> Outcome {
    let v1::ReloadResponse {
        seq,
        changed,
        warnings,
    } = remote
        .connect()
        .await?
        .reload(v1::ReloadRequest {})
        .await?
        .into_inner();
    warnings.iter().for_each(|warning| output::warn(warning));
    if remote.json {
        out.json(&json!({"seq": seq, "changed": changed, "warnings": warnings}))?;
    } else {
        out.line(format!(
            "The policy files are {} in force, as entry {seq}.",
            if changed { "now" } else { "already" }
        ))?;
    }
    Ok(Exit::Fine)
}
