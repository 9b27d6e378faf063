//! `reachd show`.

use std::io;

use serde_json::json;

use super::client::Remote;
use super::error::{CliError, UsageError};
use super::output::{BOLD, DIM, Out};
use super::{CommandResult, Exit};
use crate::policy::print::{name, names};
use crate::wire::v1;
use crate::wire::v1::get_subject_request::Subject;

/// One long name does not push all the origins off the screen.
const MAX_COLUMN_WIDTH: usize = 60;

#[derive(clap::Args)]
#[command(override_usage = "reachd show [user|group] NAME [OPTIONS]")]
pub struct ShowArgs {
    /// A user's or a group's name. Put `user` or `group` before it if both have it
    #[arg(required = true, num_args = 1..=2, value_name = "NAME")]
    words: Vec<String>,
    #[command(flatten)]
    remote: Remote,
}

/// A group or value that the subject has, and where it comes from.
struct Holding {
    what: String,
    origin: String,
}

impl ShowArgs {
    pub async fn run(self, out: &mut Out) -> CommandResult {
        let candidates = self.candidates()?;
        let mut client = self.remote.connect().await?;
        let mut misses = Vec::new();
        for subject in candidates {
            let request = v1::GetSubjectRequest {
                subject: Some(subject.clone()),
            };
            let found = match client.get_subject(request).await {
                Ok(response) => response.into_inner(),
                Err(status) if status.code() == tonic::Code::NotFound => {
                    misses.push(status);
                    continue;
                }
                Err(status) => return Err(status.into()),
            };
            if self.remote.json {
                print_json(&subject, &found, out)?;
            } else {
                print_text(&subject, &found, out)?;
            }
            return Ok(Exit::Fine);
        }
        Err(CliError::NoSuchSubject(misses))
    }

    /// What the words may mean, in the order in which to try it.
    fn candidates(&self) -> Result<Vec<Subject>, UsageError> {
        match &self.words[..] {
            [name] => Ok(vec![
                Subject::User(name.clone()),
                Subject::Group(name.clone()),
            ]),
            [kind, name] if kind == "user" => Ok(vec![Subject::User(name.clone())]),
            [kind, name] if kind == "group" => Ok(vec![Subject::Group(name.clone())]),
            _ => Err(UsageError::UnknownSubjectKind),
        }
    }
}

fn kind_of(subject: &Subject) -> &'static str {
    match subject {
        Subject::User(_) => "user",
        Subject::Group(_) => "group",
    }
}

fn print_json(subject: &Subject, found: &v1::GetSubjectResponse, out: &mut Out) -> io::Result<()> {
    let mut groups = Vec::new();
    for group in &found.groups {
        groups.push(json!({
            "group": group.name,
            "direct": group.direct,
            "through": group.through,
            "unmodelled": group.unmodelled,
        }));
    }
    let mut values = Vec::new();
    for value in &found.values {
        values.push(json!({
            "attribute": value.attribute,
            "value": value.value,
            "direct": value.direct,
            "groups": value.groups,
            "unmodelled": value.unmodelled,
        }));
    }
    let kind = kind_of(subject);
    out.json(&json!({kind: found.name, "groups": groups, "values": values}))
}

fn print_text(subject: &Subject, found: &v1::GetSubjectResponse, out: &mut Out) -> io::Result<()> {
    let holdings = holdings(subject, found);
    let mut heading = format!("{} {}", kind_of(subject), name(&found.name));
    if holdings.is_empty() {
        heading += " holds nothing";
    }
    out.styled_line(BOLD, heading)?;

    let widths = holdings.iter().map(|holding| holding.what.chars().count());
    let width = widths.max().unwrap_or(0).min(MAX_COLUMN_WIDTH);
    for Holding { what, origin } in holdings {
        out.line(format!("  {what:width$}  {}", out.paint(DIM, origin)))?;
    }
    Ok(())
}

fn holdings(subject: &Subject, found: &v1::GetSubjectResponse) -> Vec<Holding> {
    let relation = match subject {
        Subject::User(_) => "in",
        Subject::Group(_) => "inherits",
    };
    let groups = found.groups.iter().map(|group| Holding {
        what: format!("{relation} {}", name(&group.name)),
        origin: origin(group.direct, "through", &group.through, group.unmodelled),
    });
    let values = found.values.iter().map(|value| Holding {
        what: format!("{} {}", name(&value.attribute), name(&value.value)),
        origin: origin(value.direct, "from group", &value.groups, value.unmodelled),
    });
    groups.chain(values).collect()
}

/// Such as "direct, and through G1".
fn origin(is_direct: bool, preposition: &str, groups: &[String], is_unmodelled: bool) -> String {
    let mut ways = Vec::new();
    if is_direct {
        ways.push("direct".to_owned());
    }
    if !groups.is_empty() {
        ways.push(format!("{preposition} {}", names(groups)));
    }
    let mut origin = ways.join(", and ");
    if is_unmodelled {
        origin += "; not in the policy, so it does not count";
    }
    origin
}
