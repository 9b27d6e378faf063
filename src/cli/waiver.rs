//! `reachd waiver`.

use jiff::Timestamp;
use serde_json::json;

use super::client::{Client, Remote};
use super::output::{BOLD, Out};
use super::{Exit, Outcome};
use crate::daemon::Failure;
use crate::policy::print::name;
use crate::prose;
use crate::state;
use crate::wire::json::Json;
use crate::wire::{self, v1};

#[derive(clap::Subcommand)]
pub enum Waiver {
    /// Accept a finding for a time: it keeps its verdict, is counted apart, and goes to no sink
    Add(Add),
    /// List the waivers in force
    List(Remote),
    /// End a waiver now
    Revoke {
        /// Its id, as `waiver list` shows it
        id: u64,
        #[command(flatten)]
        remote: Remote,
    },
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("whom").required(true).args(["user", "all"]))]
pub struct Add {
    /// The invariant's name
    invariant: String,
    /// For this user; may repeat
    #[arg(long)]
    user: Vec<String>,
    /// For every user who is not safe now. It does not cover those who become so later
    #[arg(long)]
    all: bool,
    /// Accept it for users who are violated now, too
    #[arg(long)]
    violated: bool,
    /// Why the finding is accepted
    #[arg(long, value_name = "TEXT")]
    reason: String,
    /// Who answers for it
    #[arg(long, value_name = "NAME")]
    owner: String,
    /// A time or date, or a span from now such as 30d or 12h
    #[arg(long, value_name = "TIME|SPAN", value_parser = expiry)]
    expires: Timestamp,
    #[command(flatten)]
    remote: Remote,
}

fn expiry(text: &str) -> Result<Timestamp, &'static str> {
    let from_now = || {
        let span = text.parse::<jiff::Span>().ok()?;
        let now = jiff::tz::TimeZone::UTC.to_datetime(Timestamp::now());
        jiff::tz::TimeZone::UTC
            .to_timestamp(now.checked_add(span).ok()?)
            .ok()
    };
    let time = super::inspect::time(text).ok().or_else(from_now);
    time.ok_or("give a time such as 2027-03-31T18:00:00Z, a date, or a span such as 30d")
}

impl Waiver {
    pub async fn run(self, out: &mut Out) -> Outcome {
        match self {
            Self::Add(add) => add.run(out).await?,
            Self::List(remote) => {
                let waivers = remote
                    .connect()
                    .await?
                    .list_waivers(v1::ListWaiversRequest {})
                    .await?
                    .into_inner()
                    .waivers;
                if waivers.is_empty() && !remote.json {
                    out.line("No waiver is in force.")?;
                }
                waivers
                    .into_iter()
                    .try_for_each(|waiver| print(waiver, remote.json, out))?;
            }
            Self::Revoke { id, remote } => {
                let seq = remote
                    .connect()
                    .await?
                    .revoke_waiver(v1::RevokeWaiverRequest { id })
                    .await?
                    .into_inner()
                    .seq;
                let line = format!("Revoked waiver {id} in entry {seq}.");
                if remote.json {
                    out.json(&json!({"id": id, "seq": seq}))?
                } else {
                    out.line(line)?
                }
            }
        }
        Ok(Exit::Fine)
    }
}

impl Add {
    async fn run(self, out: &mut Out) -> Result<(), Failure> {
        let mut client = self.remote.connect().await?;
        let users = if self.all {
            users_not_safe(&mut client, &self.invariant).await?
        } else {
            self.user
        };
        let Self {
            invariant,
            reason,
            owner,
            violated,
            ..
        } = self;
        let request = v1::GrantWaiverRequest {
            invariant,
            users,
            reason,
            owner,
            violated,
            expires: Some(wire::stamp(self.expires)),
        };
        print(
            client
                .grant_waiver(request)
                .await?
                .into_inner()
                .waiver
                .unwrap_or_default(),
            self.remote.json,
            out,
        )
    }
}

async fn users_not_safe(client: &mut Client, invariant: &str) -> Result<Vec<String>, Failure> {
    let (invariant, page_size) = (invariant.to_owned(), crate::limits::PAGE_ROWS as u32);
    let mut request = v1::ListVerdictsRequest {
        invariant,
        findings_only: true,
        page_size,
        ..Default::default()
    };
    let mut users = Vec::new();
    loop {
        let page = client.list_verdicts(request.clone()).await?.into_inner();
        users.extend(page.verdicts.into_iter().map(|row| row.user));
        request.page_token = page.next_page_token;
        match (request.page_token.is_empty(), users.is_empty()) {
            (false, _) => {}
            (true, false) => return Ok(users),
            (true, true) => return Err("every user is safe, so there is nothing to waive".into()),
        }
    }
}

fn print(waiver: v1::Waiver, json: bool, out: &mut Out) -> Result<(), Failure> {
    let waiver = state::Waiver::try_from(waiver)?;
    if json {
        return Ok(out.json(&Json(&waiver))?);
    }
    let users = prose::users(&waiver.users, waiver.users.len() as u64);
    out.line(out.paint(
        BOLD,
        format!(
            "Waiver {}: {} for {users}",
            waiver.id,
            name(&waiver.invariant)
        ),
    ))?;
    Ok(out.line(format!("    {}", prose::terms(&waiver)))?)
}
