//! Makes the state equal to a snapshot.

use tonic::Streaming;

use super::Service;
use crate::daemon::access::Caller;
use crate::daemon::errors::Error;
use crate::daemon::writer::Writer;
use crate::limits;
use crate::policy::Source;
use crate::state::{Body, Drift, World};
use crate::text::{cite, count};
use crate::wire::{each, v1};

const CHANGES_SHOWN: usize = 200;

impl Service {
    pub(super) async fn synchronize(
        &self,
        caller: Caller,
        mut parts: Streaming<v1::SyncRequest>,
    ) -> Result<v1::SyncResponse, Error> {
        let _permit = self.query_permit()?;
        let (mut sources, mut bytes, mut last) = (Vec::<Source>::new(), 0, None);
        while last.is_none()
            && let Some(part) = parts.message().await.map_err(super::streams::refuse)?
        {
            bytes += prost::Message::encoded_len(&part);
            if bytes > limits::POLICY_BYTES {
                return Err(Error::BadRequest(format!(
                    "the snapshot is larger than the limit of {} MiB",
                    limits::POLICY_BYTES >> 20
                )));
            }
            part.snapshot
                .into_iter()
                .for_each(|piece| crate::wire::join_piece(&mut sources, piece));
            last = part.finish;
        }
        // A client that dies midway must not look like a directory that has shrunk.
        let v1::sync_request::Finish { dry_run, force } = last.ok_or_else(|| {
            Error::BadRequest("the snapshot ended without `finish`; nothing was changed".into())
        })?;
        let snapshot = self
            .blocking(|_| {
                World::of(sources.into()).map_err(|errors| Error::BadRequest(errors.to_string()))
            })
            .await?;
        if snapshot.users.is_empty() && !force && !dry_run {
            return Err(Error::Suspect(crate::state::Suspicion::Empty.to_string()));
        }
        caller.confirm()?;
        self.shared
            .writer
            .run(move |writer| apply(writer, &caller.name, &snapshot, dry_run, force))
            .await
    }
}

fn apply(
    writer: &mut Writer,
    caller: &str,
    snapshot: &World,
    dry_run: bool,
    force: bool,
) -> Result<v1::SyncResponse, Error> {
    let Drift {
        changes,
        suspicion,
        other_groups,
    } = writer.world.drift_from(snapshot);
    let mut warnings = Vec::new();
    match suspicion
        .map(|why| Error::Suspect(why.to_string()))
        .filter(|_| !force)
    {
        Some(refusal) if dry_run => warnings.push(refusal.to_string()),
        Some(refusal) => return Err(refusal),
        None => {}
    }
    warnings.extend(other_groups.first().map(|first| {
        format!(
            "the policy in force lacks {} of the snapshot, or nests them otherwise ({} is one); a sync cannot change that, \
             so put the new import in force as the policy",
            count(other_groups.len(), "group"),
            cite(first)
        )
    }));
    let (change_count, shown) = (
        changes.len() as u64,
        each(changes.iter().take(CHANGES_SHOWN).cloned()),
    );
    let seq = if dry_run {
        0
    } else {
        writer.enact(caller, Body::Sync(changes))?
    };
    Ok(v1::SyncResponse {
        seq,
        change_count,
        changes: shown,
        warnings,
    })
}
