//! `reachd invariant` and `reachd query`.

use std::time::Duration;

use serde_json::json;

use super::client::Remote;
use super::inspect::{self, invariant_json};
use super::listing::{Listing, Row};
use super::output::{BOLD, DIM, Out};
use super::{Exit, Outcome};
use crate::policy::Severity;
use crate::policy::print::name;
use crate::state::Verdict;
use crate::text::printable;
use crate::wire::{Numbered, v1};

#[derive(clap::Args)]
pub struct Question {
    /// The forbidden state, in the policy language: 'roomAcc has {1.02, 2.01}'
    condition: String,
    /// Only for this user; may repeat [default: all]
    #[arg(long, visible_alias = "for")]
    user: Vec<String>,
    /// A role whose requests count; may repeat [default: every role that is not trusted]
    #[arg(long, value_name = "ROLE")]
    by: Vec<String>,
}

impl Question {
    /// `never` is a keyword, so at the start it can only be the word that people write out of habit.
    fn condition(&self) -> &str {
        self.condition
            .trim_start()
            .strip_prefix("never ")
            .unwrap_or(&self.condition)
    }

    fn message(&self) -> Option<v1::Question> {
        let never = Some(v1::question::Never::Condition(self.condition().into()));
        Some(v1::Question {
            never,
            users: self.user.clone(),
            roles: self.by.clone(),
        })
    }
}

#[derive(clap::Subcommand)]
pub enum Invariant {
    /// Register an invariant, which then survives restarts and reloads
    Add {
        /// Its name
        name: String,
        #[command(flatten)]
        question: Question,
        /// low, medium, high or critical
        #[arg(long, default_value = "medium")]
        severity: Severity,
        /// Replace a registered invariant of this name
        #[arg(long)]
        replace: bool,
        #[command(flatten)]
        remote: Remote,
    },
    /// List the invariants of the files and the registered ones
    List(Remote),
    /// Stop watching a registered invariant
    Remove {
        /// Its name
        name: String,
        #[command(flatten)]
        remote: Remote,
    },
}

impl Invariant {
    pub async fn run(self, out: &mut Out) -> Outcome {
        match self {
            Self::Add {
                name: invariant,
                question,
                severity,
                replace,
                remote,
            } => {
                let mut client = remote.connect().await?;
                let (question, severity) = (question.message(), severity.number());
                let request = v1::RegisterInvariantRequest {
                    name: invariant,
                    question,
                    severity,
                    replace,
                };
                let reply = client.register_invariant(request).await?.into_inner();
                let invariant = reply.invariant.unwrap_or_default();
                if remote.json {
                    out.json(&invariant_json(&invariant))?;
                    return Ok(Exit::Fine);
                }
                out.line(format!(
                    "Watching {} from entry {}.\n",
                    name(&invariant.name),
                    reply.seq
                ))?;
                let mut listing = Listing::default();
                if reply.next_page_token.is_empty() {
                    listing.open(&invariant.name, invariant.statement);
                    reply
                        .verdicts
                        .into_iter()
                        .try_for_each(|row| Row::try_from(row).map(|row| listing.add(row)))?;
                    listing.print(out)?;
                } else {
                    super::listing::table(
                        out,
                        vec![(&invariant.name, inspect::counts(&invariant))],
                    )?;
                    out.line(
                        "\n`reachd verdicts --invariant NAME` shows the users and their plans.",
                    )?;
                }
            }
            Self::List(remote) => {
                for invariant in remote
                    .connect()
                    .await?
                    .list_invariants(v1::ListInvariantsRequest {})
                    .await?
                    .into_inner()
                    .invariants
                {
                    let origin = out.paint(
                        DIM,
                        if invariant.registered {
                            "  # registered"
                        } else {
                            ""
                        },
                    );
                    let line = format!(
                        "invariant {}: {}{origin}",
                        out.paint(BOLD, name(&invariant.name)),
                        printable(&invariant.statement)
                    );
                    if remote.json {
                        out.json(&invariant_json(&invariant))?
                    } else {
                        out.line(line)?
                    }
                }
            }
            Self::Remove {
                name: invariant,
                remote,
            } => {
                let request = v1::RemoveInvariantRequest {
                    name: invariant.clone(),
                };
                let seq = remote
                    .connect()
                    .await?
                    .remove_invariant(request)
                    .await?
                    .into_inner()
                    .seq;
                let line = format!("Removed {} in entry {seq}.", name(&invariant));
                if remote.json {
                    out.json(&json!({"invariant": invariant, "seq": seq}))?
                } else {
                    out.line(line)?
                }
            }
        }
        Ok(Exit::Fine)
    }
}

#[derive(clap::Args)]
pub struct Query {
    #[command(flatten)]
    question: Question,
    /// The time for each user
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = crate::clock::seconds)]
    timeout: Duration,
    /// Give plans of the least length
    #[arg(long)]
    shortest: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Query {
    pub async fn run(self, out: &mut Out) -> Outcome {
        let (question, timeout_seconds) = (self.question.message(), self.timeout.as_secs_f64());
        let request = v1::QueryRequest {
            question,
            timeout_seconds,
            shortest: self.shortest,
        };
        let mut parts = self
            .remote
            .connect()
            .await?
            .query(request)
            .await?
            .into_inner();
        let mut listing = Listing::default();
        listing.open("query", self.question.condition().into());
        while let Some(part) = parts.message().await?.filter(|_| !out.is_closed()) {
            for row in part.verdicts.into_iter().map(Row::try_from) {
                let mut row = row?;
                row.shortest = row
                    .shortest
                    .or((self.shortest && row.verdict == Verdict::Reachable).then_some(false));
                if self.remote.json {
                    row.write_json(out, ())?
                } else {
                    listing.add(Row {
                        invariant: "query".into(),
                        ..row
                    })
                }
            }
        }
        if !self.remote.json {
            listing.print(out)?;
        }
        Ok(Exit::Fine)
    }
}
