//! The calls of an auditor: the state, the entries, the hash chain and the export.

use prost::Message;

use super::{Outlet, RESPONSE_BYTES, Service};
use crate::daemon::errors::Error;
use crate::state::{Body, Change, Entry, Outcome, World};
use crate::store::{self, Head};
use crate::text::nfc;
use crate::wire::{self, Numbered, v1};

/// How many entries are searched before the thread is handed back, and a vanished client is noticed.
const SCANNED_AT_ONCE: u64 = 50_000;

/// Each list holds the name as given and the primary name that goes with it, or nothing for no filter.
#[derive(Clone)]
struct Filter {
    users: Vec<String>,
    groups: Vec<String>,
    actors: Vec<String>,
    outcome: Option<Outcome>,
}

impl Filter {
    fn new(world: &World, request: &v1::ListEntriesRequest) -> Result<Self, Error> {
        let names = |given: &str, others: &dyn Fn(&str) -> Vec<String>| match &*nfc(given) {
            "" => Vec::new(),
            given => [others(given), vec![given.into()]].concat(),
        };
        let of_user = |name: &str| {
            world
                .seen_user(name)
                .map(|user| world.names_of(user))
                .unwrap_or_default()
        };
        let of_group = |name: &str| {
            let group = world.find_group(name);
            let aka = group
                .and_then(|group| world.policy().groups.get(&group))
                .into_iter()
                .flat_map(|group| &group.aka);
            aka.map(|name| name.to_string())
                .chain(group.map(|group| world.vocabulary().group_name(group).into()))
                .collect()
        };
        let user = nfc(&request.user);
        // An empty answer to a typo would look like a clean record.
        if !user.is_empty() && world.seen_user(&user).is_none() {
            return Err(Error::not_found(
                "user",
                &user,
                world.users.keys().map(|name| &**name),
            ));
        }
        Ok(Self {
            users: names(&request.user, &of_user),
            groups: names(&request.group, &of_group),
            actors: names(&request.actor, &of_user),
            outcome: (request.outcome != 0)
                .then(|| Outcome::from_number(request.outcome))
                .transpose()?,
        })
    }

    /// A sync keeps only the changes that pass.
    fn passes(&self, entry: &mut Entry) -> bool {
        let among = |names: &[String], name: &str| {
            names.is_empty() || names.iter().any(|known| known == name)
        };
        let is_about = |change: &Change| {
            among(&self.users, change.fields().user) && among(&self.groups, change.fields().group)
        };
        let (any_subject, any_cause) = (
            self.users.is_empty() && self.groups.is_empty(),
            self.actors.is_empty() && self.outcome.is_none(),
        );
        match &mut entry.body {
            Body::Event(event, outcome) => {
                among(&self.actors, &event.actor)
                    && self.outcome.is_none_or(|x| x == *outcome)
                    && event.changes.iter().any(is_about)
            }
            Body::Sync(changes) => {
                changes.retain(is_about);
                any_cause && (any_subject || !changes.is_empty())
            }
            _ => any_subject && any_cause,
        }
    }
}

impl Service {
    pub(super) async fn send_state(
        self,
        request: v1::GetStateRequest,
        outlet: Outlet<v1::GetStateResponse>,
    ) -> Result<(), Error> {
        let past = self.past(request.at).await?;
        let print = |service: &Self| {
            let Some(past) = past else {
                // Copying is quicker than printing, and the analyser waits meanwhile.
                let monitor = service.shared.monitor.read();
                let (seq, world) = (monitor.seq, monitor.world.clone());
                drop(monitor);
                return Ok((seq, world.to_policy_text()));
            };
            Ok((past.seq, past.world.to_policy_text()))
        };
        let (seq, text) = self.blocking(print).await?;
        for part in crate::text::pieces(&text, RESPONSE_BYTES).take_while(|_| !outlet.is_closed()) {
            let _ = outlet
                .send(Ok(v1::GetStateResponse {
                    seq,
                    text: part.into(),
                }))
                .await;
        }
        Ok(())
    }

    pub(super) async fn send_entries(
        self,
        request: v1::ListEntriesRequest,
        outlet: Outlet<v1::ListEntriesResponse>,
    ) -> Result<(), Error> {
        let time = |stamp: Option<_>| stamp.map(|stamp| wire::time(Some(stamp))).transpose();
        let (since, until, after_seq) = (
            time(request.since)?,
            time(request.until)?,
            request.after_seq,
        );
        let filter = self
            .inspect(move |monitor| Filter::new(&monitor.world, &request))
            .await?;
        let bounds = move |service: &Self| {
            let store = &service.shared.store;
            let before =
                since.and_then(|since| since.checked_sub(std::time::Duration::from_nanos(1)).ok());
            let after = before
                .map_or(Ok(0), |before| store.seq_at(before))?
                .max(after_seq);
            Ok((
                after,
                until.map_or(Ok(store.log.head().seq), |until| store.seq_at(until))?,
            ))
        };
        let (mut after, last) = self.blocking(bounds).await?;
        while after < last && !outlet.is_closed() {
            let filter = filter.clone();
            let (entries, scanned) = self
                .blocking(move |service| service.scan(&filter, after, last))
                .await?;
            after = scanned;
            if !entries.is_empty() {
                let _ = outlet.send(Ok(v1::ListEntriesResponse { entries })).await;
            }
        }
        Ok(())
    }

    /// The next entries that pass, and the last one looked at.
    fn scan(
        &self,
        filter: &Filter,
        mut after: u64,
        last: u64,
    ) -> Result<(Vec<v1::Entry>, u64), Error> {
        let (mut entries, mut bytes) = (Vec::new(), 0);
        for entry in self
            .shared
            .store
            .entries(after)
            .take(SCANNED_AT_ONCE.min(last - after) as usize)
        {
            let mut entry = entry?;
            after += 1;
            if filter.passes(&mut entry) {
                let mut entry = v1::Entry::from(entry);
                if let Some(v1::entry::Body::Policy(policy)) = &mut entry.body {
                    policy
                        .files
                        .iter_mut()
                        .for_each(|file| file.text = String::new());
                }
                bytes += entry.encoded_len();
                entries.push(entry);
            }
            if bytes >= RESPONSE_BYTES / 8 {
                break;
            }
        }
        Ok((entries, after))
    }

    pub(super) async fn check_chains(
        &self,
        request: v1::VerifyRequest,
    ) -> Result<v1::VerifyResponse, Error> {
        let earlier = request
            .earlier
            .map(|head| format!("{}:{}", head.seq, head.hash).parse::<Head>());
        let earlier = earlier
            .transpose()
            .map_err(|error| Error::BadRequest(error.into()))?;
        let permit = self.query_permit()?;
        self.blocking(move |service| {
            let _permit = permit;
            Ok(store::verify(&service.shared.store, earlier)?.into())
        })
        .await
    }

    pub(super) async fn send_export(self, outlet: Outlet<v1::ExportResponse>) -> Result<(), Error> {
        // A daemon whose disk is full is just when a backup is wanted, so a failure does not stop it.
        let progress = match self.shared.caught_up().await {
            Err(Error::Failed(_)) if self.shared.progress.borrow().seq > 0 => {
                self.shared.progress.borrow().clone()
            }
            other => other?,
        };
        self.blocking(move |service| {
            let mut pending = String::new();
            let send = |text: &str| {
                outlet
                    .blocking_send(Ok(v1::ExportResponse { text: text.into() }))
                    .is_ok()
            };
            store::backup::export(
                &service.shared.store,
                progress.seq,
                progress.alert_id,
                |line| {
                    pending.push_str(&line);
                    // An export is ASCII, so it can be cut anywhere.
                    let whole = pending.len() - pending.len() % RESPONSE_BYTES;
                    let is_open = (0..whole)
                        .step_by(RESPONSE_BYTES)
                        .all(|at| send(&pending[at..at + RESPONSE_BYTES]));
                    pending.drain(..whole);
                    is_open
                },
            )?;
            send(&pending);
            Ok(())
        })
        .await
    }
}
