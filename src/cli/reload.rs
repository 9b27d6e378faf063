//! `reachd reload`.

use serde_json::json;

use super::client::Remote;
use super::output::{self, Out};
use super::{CommandResult, Exit};
use crate::wire::v1;

pub async fn run(remote: Remote, out: &mut Out) -> CommandResult {
    let mut client = remote.connect().await?;
    let reply = client.reload(v1::ReloadRequest {}).await?.into_inner();
    let seq = reply.seq;
    output::warn_of_all(&reply.warnings);
    if remote.json {
        out.json(&json!({"seq": seq, "changed": reply.changed, "warnings": reply.warnings}))?;
    } else {
        let when = if reply.changed { "now" } else { "already" };
        out.line(format!(
            "The policy files are {when} in force, as entry {seq}."
        ))?;
    }
    Ok(Exit::Fine)
}
