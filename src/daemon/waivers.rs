//! The writer's part in waivers: it grants them, revokes them, and ends them when their time is up.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::errors::Error;
use super::writer::Writer;
use super::{ITSELF, Shared};
use crate::ids::IndexSet;
use crate::limits;
use crate::state::{Body, Waiver};
use crate::text::{cite, nfc, number};

const TICK: Duration = Duration::from_millis(250);

impl Writer {
    /// The waiver's `id` is filled in, and its users are named by their primary names.
    pub fn grant(
        &mut self,
        caller: &str,
        asked: Waiver,
        accepts_violations: bool,
    ) -> Result<Arc<Waiver>, Error> {
        let (world, name) = (&self.world, nfc(&asked.invariant));
        let invariant = world
            .find_invariant(&name)
            .ok_or_else(|| Error::no_invariant(world, &name))?;
        let users = asked
            .users
            .iter()
            .map(|name| super::service::find_user(world, name));
        let users: Vec<_> = users
            .collect::<Result<IndexSet<_>, _>>()?
            .into_iter()
            .collect();
        let about: IndexSet<_> = crate::monitor::in_scope(world, invariant, &users)
            .into_iter()
            .collect();
        let is_unfit = |text: &str| text.trim().is_empty() || text.len() > limits::NAME_BYTES;
        let fault = if users.is_empty() {
            "a waiver needs at least one user".into()
        } else if let Some(other) = users.iter().find(|user| !about.contains(*user)) {
            format!(
                "the invariant {} is not about {}; leave that user out",
                cite(&name),
                cite(world.user_name(*other))
            )
        } else if let Some(user) = users
            .iter()
            .find(|user| !accepts_violations && world.view(**user).meets(&invariant.never))
        {
            format!(
                "{} violates {} now; to accept that too, give --violated",
                cite(world.user_name(*user)),
                cite(&name)
            )
        } else if is_unfit(&asked.reason) || is_unfit(&asked.owner) {
            format!(
                "a waiver needs a reason and an owner, each of at most {} bytes",
                number(limits::NAME_BYTES)
            )
        } else if asked.expires <= self.now() {
            format!(
                "the expiry {:.0} has passed; give a time in the future",
                asked.expires
            )
        } else if world.waivers().all().len() >= limits::WAIVERS {
            return Err(Error::TooMany {
                what: "waivers",
                limit: limits::WAIVERS,
            });
        } else {
            let users = users
                .iter()
                .map(|user| world.user_name(*user).into())
                .collect();
            let waiver = Arc::new(Waiver {
                id: self.next_seq(),
                invariant: name.to_string(),
                users,
                ..asked
            });
            self.enact(caller, Body::Waive(waiver.clone()))?;
            return Ok(waiver);
        };
        Err(Error::BadRequest(fault))
    }

    pub fn revoke(&mut self, caller: &str, id: u64) -> Result<u64, Error> {
        if self.world.waivers().get(id).is_none() {
            let hint = " in force; `reachd waiver list` shows the ids".into();
            return Err(Error::NotFound {
                kind: "waiver",
                name: id.to_string(),
                hint,
            });
        }
        self.enact(
            caller,
            Body::EndWaiver {
                id,
                is_expired: false,
            },
        )
    }

    /// Runs before each batch, so no entry that is logged after an expiry is still covered.
    pub fn end_expired_waivers(&mut self) {
        let due: Vec<_> = self
            .world
            .waivers()
            .all()
            .filter(|x| x.expires <= self.now())
            .map(|x| x.id)
            .collect();
        due.into_iter().for_each(|id| {
            drop(self.enact(
                ITSELF,
                Body::EndWaiver {
                    id,
                    is_expired: true,
                },
            ))
        });
    }
}

/// Wakes a writer that has nothing else to do.
pub async fn watch(shared: Arc<Shared>) {
    loop {
        tokio::time::sleep(TICK).await;
        let is_due = shared
            .progress
            .borrow()
            .waivers
            .all()
            .any(|waiver| waiver.expires <= Timestamp::now());
        if is_due && shared.writer.run(|_| Ok(())).await.is_err() {
            return;
        }
    }
}
