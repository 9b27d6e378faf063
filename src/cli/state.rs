//! `reachd state`.

use std::io::Write;

use serde_json::json;

use super::client::Remote;
use super::output::Out;
use super::time::parse_moment;
use super::{CommandResult, Exit};
use crate::wire::v1;

#[derive(clap::Args)]
pub struct StateArgs {
    /// As it was after this entry, or at this time
    #[arg(long, value_name = "SEQ|TIME", value_parser = parse_moment)]
    at: Option<v1::Moment>,
    #[command(flatten)]
    remote: Remote,
}

impl StateArgs {
    pub async fn run(self, out: &mut Out) -> CommandResult {
        let request = v1::GetStateRequest { at: self.at };
        let mut client = self.remote.connect().await?;
        let mut parts = client.get_state(request).await?.into_inner();
        let mut seq = 0;
        let mut text = String::new();
        while let Some(part) = parts.message().await? {
            seq = part.seq;
            text.push_str(&part.text);
        }
        if self.remote.json {
            out.json(&json!({"seq": seq, "policy": text}))?;
        } else {
            out.write_all(text.as_bytes())?;
        }
        Ok(Exit::Fine)
    }
}
