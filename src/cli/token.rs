//! `reachd token`. It edits the token file, which a running daemon reads again by itself.

use std::path::PathBuf;

use serde_json::json;

use super::output::{self, Out};
use super::{Exit, Outcome};
use crate::config::Permission;
use crate::daemon::tokens::Tokens;
use crate::policy::print::name;
use crate::text::{cite, suggestion};

#[derive(clap::Args)]
pub struct Place {
    /// The token file
    #[arg(long, env = "REACHD_TOKENS", value_name = "FILE")]
    tokens: PathBuf,
    /// One JSON object a line
    #[arg(long)]
    json: bool,
}

#[derive(clap::Subcommand)]
pub enum Token {
    /// Make a token, in place of any of the same name, and print it once
    Create {
        /// The name under which the log records its calls
        name: String,
        /// read, ingest or administer, joined by commas. None implies another
        #[arg(long, required = true, value_delimiter = ',')]
        permissions: Vec<Permission>,
        #[command(flatten)]
        place: Place,
    },
    /// List the tokens' names and permissions
    List(Place),
    /// Take a token away
    Revoke {
        /// Its name
        name: String,
        #[command(flatten)]
        place: Place,
    },
}

impl Token {
    pub fn run(self, out: &mut Out) -> Outcome {
        match self {
            Self::Create {
                name: holder,
                permissions,
                place,
            } => {
                let mut tokens = if place.tokens.exists() {
                    Tokens::read(&place.tokens)?
                } else {
                    Tokens::default()
                };
                if tokens.tokens.contains_key(&holder) {
                    output::warn(&format!(
                        "the earlier token {} no longer works",
                        cite(&holder)
                    ));
                }
                let secret = tokens.create(holder.clone(), permissions)?;
                tokens.write(&place.tokens)?;
                if place.json {
                    out.json(&json!({"name": holder, "token": secret}))?
                } else {
                    out.line(secret)?
                }
            }
            Self::List(place) => {
                for (holder, token) in Tokens::read(&place.tokens)?.tokens {
                    let words: Vec<_> = token
                        .permissions
                        .iter()
                        .map(|permission| permission.word())
                        .collect();
                    let line = format!("{}: {}", name(&holder), words.join(", "));
                    if place.json {
                        out.json(&json!({"name": holder, "permissions": words}))?
                    } else {
                        out.line(line)?
                    }
                }
            }
            Self::Revoke {
                name: holder,
                place,
            } => {
                let mut tokens = Tokens::read(&place.tokens)?;
                if tokens.tokens.remove(&holder).is_none() {
                    let hint = suggestion(&holder, tokens.tokens.keys().map(String::as_str));
                    return Err(format!("there is no token {}{hint}", cite(&holder)).into());
                }
                tokens.write(&place.tokens)?;
            }
        }
        Ok(Exit::Fine)
    }
}
