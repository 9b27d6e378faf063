//! `reachd token`. It edits the token file, which a running daemon reads again by itself.

use std::path::PathBuf;

use serde_json::json;

use super::error::CliError;
use super::output::{self, Out};
use super::{CommandResult, Exit};
use crate::config::Permission;
use crate::daemon::tokens::Tokens;
use crate::policy::print::name;
use crate::text::{cite, suggestion};

/// The flags that every `token` command has.
#[derive(clap::Args)]
pub struct TokenFileArgs {
    /// The token file
    #[arg(long, env = "REACHD_TOKENS", value_name = "FILE")]
    tokens: PathBuf,
    /// One JSON object a line
    #[arg(long)]
    json: bool,
}

#[derive(clap::Subcommand)]
pub enum TokenCommand {
    /// Make a token, in place of any of the same name, and print it once
    Create {
        /// The name under which the log records its calls
        name: String,
        /// read, ingest or administer, joined by commas. None implies another
        #[arg(long, required = true, value_delimiter = ',')]
        permissions: Vec<Permission>,
        #[command(flatten)]
        file: TokenFileArgs,
    },
    /// List the tokens' names and permissions
    List(TokenFileArgs),
    /// Take a token away
    Revoke {
        /// Its name
        name: String,
        #[command(flatten)]
        file: TokenFileArgs,
    },
}

impl TokenCommand {
    pub fn run(self, out: &mut Out) -> CommandResult {
        match self {
            Self::Create {
                name,
                permissions,
                file,
            } => file.create(&name, permissions, out)?,
            Self::List(file) => file.list(out)?,
            Self::Revoke { name, file } => file.revoke(name)?,
        }
        Ok(Exit::Fine)
    }
}

impl TokenFileArgs {
    fn create(
        &self,
        holder: &str,
        permissions: Vec<Permission>,
        out: &mut Out,
    ) -> Result<(), CliError> {
        let secret = Tokens::edit(&self.tokens, |file| {
            if file.tokens.contains_key(holder) {
                output::warn(&format!(
                    "the earlier token {} no longer works",
                    cite(holder)
                ));
            }
            file.create(holder.into(), permissions)
        })?;
        if self.json {
            out.json(&json!({"name": holder, "token": secret}))?;
        } else {
            out.line(secret)?;
        }
        Ok(())
    }

    fn list(&self, out: &mut Out) -> Result<(), CliError> {
        let file = Tokens::read(&self.tokens)?;
        for (holder, token) in file.tokens {
            let permissions = token.permissions.iter();
            let words: Vec<_> = permissions.map(|permission| permission.word()).collect();
            if self.json {
                out.json(&json!({"name": holder, "permissions": words}))?;
            } else {
                out.line(format!("{}: {}", name(&holder), words.join(", ")))?;
            }
        }
        Ok(())
    }

    fn revoke(&self, name: String) -> Result<(), CliError> {
        // A mistyped path must not pass for a file that lacks the token.
        Tokens::read(&self.tokens)?;
        Tokens::edit(&self.tokens, |file| {
            if file.tokens.remove(&name).is_none() {
                let hint = suggestion(&name, file.tokens.keys().map(String::as_str));
                return Err(CliError::NoSuchToken { name, hint });
            }
            Ok(())
        })
    }
}
