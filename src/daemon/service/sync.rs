//! `Sync`: makes the state equal to a fresh import.

use std::sync::Arc;

use prost::Message;
use tonic::Streaming;

use super::Service;
use crate::daemon::access::Caller;
use crate::daemon::call_error::{BadRequest, CallError};
use crate::limits;
use crate::policy::Source;
use crate::state::{Command, Reply, World};
use crate::wire::v1::sync_request::Finish;
use crate::wire::{self, each, v1};

pub async fn sync(
    service: &Service,
    caller: Caller,
    parts: Streaming<v1::SyncRequest>,
) -> Result<v1::SyncResponse, CallError> {
    let (sources, Finish { dry_run, force }) = receive(parts).await?;
    // Parsing takes long, so it is done before the writer is asked.
    let parse = |_: &Service| Ok(World::of(sources.into()).map_err(BadRequest::Snapshot)?);
    let snapshot = Arc::new(service.blocking(parse).await?);
    caller.confirm()?;
    let command = Command::Sync {
        snapshot,
        dry_run,
        force,
    };
    let reply = service.shared.writer.execute(&caller.name, command).await?;
    let Reply::Synced(synced) = reply else {
        return Err(CallError::Internal);
    };
    Ok(v1::SyncResponse {
        seq: synced.seq.unwrap_or_default(),
        naming_count: synced.naming_count as u64,
        namings: each(synced.first_namings),
        change_count: synced.change_count as u64,
        changes: each(synced.first_changes),
        warnings: synced.warnings.iter().map(ToString::to_string).collect(),
    })
}

async fn receive(
    mut parts: Streaming<v1::SyncRequest>,
) -> Result<(Vec<Source>, Finish), CallError> {
    let mut sources = Vec::new();
    let mut bytes = 0;
    while let Some(part) = parts.message().await.map_err(CallError::receiving)? {
        bytes += part.encoded_len() + wire::BYTES_PER_PIECE;
        if bytes > limits::POLICY_BYTES {
            return Err(BadRequest::SnapshotTooLarge.into());
        }
        if let Some(piece) = part.snapshot {
            wire::join_piece(&mut sources, piece);
        }
        if let Some(finish) = part.finish {
            return Ok((sources, finish));
        }
    }
    // A client that dies midway must not look like a directory that has shrunk.
    Err(BadRequest::SnapshotUnfinished.into())
}
