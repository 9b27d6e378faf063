//! `reachd waiver`.

use jiff::Timestamp;
use serde_json::json;

use super::client::{Client, Remote};
use super::error::CliError;
use super::output::{BOLD, Out};
use super::time::parse_expiry;
use super::{CommandResult, Exit};
use crate::policy::print::name;
use crate::state::Waiver;
use crate::wire::json::Json;
use crate::wire::{self, v1};
use crate::{limits, prose};

#[derive(clap::Subcommand)]
pub enum WaiverCommand {
    /// Accept a finding for a time: it keeps its verdict, is counted apart, and goes to no sink
    Add(AddWaiverArgs),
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
pub struct AddWaiverArgs {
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
    #[arg(long, value_name = "TIME|SPAN", value_parser = parse_expiry)]
    expires: Timestamp,
    #[command(flatten)]
    remote: Remote,
}

impl WaiverCommand {
    pub async fn run(self, out: &mut Out) -> CommandResult {
        match self {
            Self::Add(args) => add(args, out).await?,
            Self::List(remote) => list(&remote, out).await?,
            Self::Revoke { id, remote } => revoke(id, &remote, out).await?,
        }
        Ok(Exit::Fine)
    }
}

async fn add(args: AddWaiverArgs, out: &mut Out) -> Result<(), CliError> {
    let mut client = args.remote.connect().await?;
    let users = if args.all {
        users_not_safe(&mut client, &args.invariant).await?
    } else {
        args.user
    };
    let request = v1::GrantWaiverRequest {
        invariant: args.invariant,
        users,
        reason: args.reason,
        owner: args.owner,
        violated: args.violated,
        expires: Some(wire::stamp(args.expires)),
    };
    let reply = client.grant_waiver(request).await?.into_inner();
    print(reply.waiver.unwrap_or_default(), args.remote.json, out)
}

async fn users_not_safe(client: &mut Client, invariant: &str) -> Result<Vec<String>, CliError> {
    let mut request = v1::ListVerdictsRequest {
        invariant: invariant.into(),
        findings_only: true,
        page_size: limits::PAGE_ROWS as u32,
        ..Default::default()
    };
    let mut users = Vec::new();
    loop {
        let page = client.list_verdicts(request.clone()).await?.into_inner();
        users.extend(page.verdicts.into_iter().map(|row| row.user));
        if page.next_page_token.is_empty() {
            break;
        }
        request.page_token = page.next_page_token;
    }
    if users.is_empty() {
        return Err(CliError::NothingToWaive);
    }
    Ok(users)
}

async fn list(remote: &Remote, out: &mut Out) -> Result<(), CliError> {
    let mut client = remote.connect().await?;
    let reply = client.list_waivers(v1::ListWaiversRequest {}).await?;
    let waivers = reply.into_inner().waivers;
    if waivers.is_empty() && !remote.json {
        out.line("No waiver is in force.")?;
    }
    for waiver in waivers {
        print(waiver, remote.json, out)?;
    }
    Ok(())
}

async fn revoke(id: u64, remote: &Remote, out: &mut Out) -> Result<(), CliError> {
    let mut client = remote.connect().await?;
    let reply = client.revoke_waiver(v1::RevokeWaiverRequest { id }).await?;
    let seq = reply.into_inner().seq;
    if remote.json {
        out.json(&json!({"id": id, "seq": seq}))?;
    } else {
        out.line(format!("Revoked waiver {id} in entry {seq}."))?;
    }
    Ok(())
}

fn print(message: v1::Waiver, as_json: bool, out: &mut Out) -> Result<(), CliError> {
    let waiver = Waiver::try_from(message)?;
    if as_json {
        return Ok(out.json(&Json(&waiver))?);
    }
    let invariant = name(&waiver.invariant);
    let users = prose::users(&waiver.users, waiver.users.len() as u64);
    out.styled_line(
        BOLD,
        format!("Waiver {}: {invariant} for {users}", waiver.id),
    )?;
    Ok(out.indented([prose::terms(&waiver)])?)
}
