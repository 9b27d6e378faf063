//! What entries would do, found by running them through a copy of the monitor.
//!
//! The copy has only the users whom the entries can move, so a question about one event costs no more in a large
//! company than in a small one.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Alert, Budgets, Kind, Monitor, USERS_SHOWN, trigger};
use crate::policy::Source;
use crate::reach::Budget;
use crate::state::{Body, Effect, Entry, Event, Fact, Op, Outcome, Refusal, UserId, World};

/// Sorting out the users of more than these takes longer than copying all users.
const FEW_EVENTS: usize = 1000;
const FEW_GROUP_CHANGES: usize = 16;

/// A policy, and then events.
#[derive(Default)]
pub struct Proposal {
    pub policy: Option<Arc<[Source]>>,
    /// Prepared, and without duplicates.
    pub events: Vec<Event>,
}

#[derive(Default)]
pub struct Forecast {
    /// One for each event.
    pub outcomes: Vec<Outcome>,
    /// The `verdict` alerts, with only their first users.
    pub alerts: Vec<Alert>,
    /// The `invariant` alerts, and the `waiver` alerts of findings that would count again.
    pub other_alerts: Vec<Alert>,
    /// The verdicts that are `unknown` at the end, among the users whom the proposal can move.
    pub undecided: u64,
}

pub struct WhatIf {
    copy: Monitor,
    proposal: Proposal,
}

fn judge(world: &mut World, event: &mut Event, effects: &mut Vec<Effect>) -> Outcome {
    world.use_primary_names(event);
    world.admit(event, effects)
}

impl Monitor {
    /// Copies what the proposal needs. The rest of the work does not hold up this monitor.
    pub fn what_if(&self, proposal: Proposal, budgets: Budgets) -> WhatIf {
        let few = Some(&proposal.events)
            .filter(|events| proposal.policy.is_none() && events.len() <= FEW_EVENTS);
        let users = few
            .and_then(|events| self.users_at_stake(events))
            .unwrap_or_else(|| self.world.seen_users());
        let copy = self.excerpt(&users, budgets);
        WhatIf { copy, proposal }
    }

    /// Sorted: those whom the events name, and those whom their changes to groups can take out of a region. All others
    /// stay in the regions that they are in now, so the regions of this monitor tell who those are. `None` for all.
    fn users_at_stake(&self, events: &[Event]) -> Option<Vec<UserId>> {
        let (mut users, mut group_changes_left) = (self.users_named(events)?, FEW_GROUP_CHANGES);
        let (mut stage, mut effects) = (self.world.excerpt(&users), Vec::new());
        for event in events {
            judge(&mut stage, &mut event.clone(), &mut effects);
            for effect in effects.drain(..) {
                let Effect::Flipped(None, flip) = effect else {
                    continue;
                };
                group_changes_left = group_changes_left.checked_sub(1)?;
                trigger::fired_by(&stage, flip, |trigger| {
                    for monitor in self
                        .index
                        .monitors_with(trigger)
                        .map(|number| &self.monitors[number])
                    {
                        users.extend(monitor.users_affected_by(
                            &self.world,
                            &stage.view_of_groups(),
                            flip,
                        ));
                    }
                });
                users.sort();
                users.dedup();
            }
        }
        Some(users)
    }

    fn users_named(&self, events: &[Event]) -> Option<Vec<UserId>> {
        let (world, changes) = (&self.world, || {
            events
                .iter()
                .flat_map(|event| &event.changes)
                .map(|change| change.fields())
        });
        let names = changes().flat_map(|change| {
            change
                .aka
                .iter()
                .chain(change.values)
                .map(String::as_str)
                .chain([change.user])
        });
        let names = names.chain(events.iter().map(|event| &*event.actor));
        let mut users: Vec<_> = names.filter_map(|name| world.seen_user(name)).collect();
        let replaced =
            changes().filter(|change| change.op == Op::Replace && change.attribute.is_empty());
        for (at, group) in replaced
            .filter_map(|change| world.find_group(change.group))
            .enumerate()
        {
            if at == FEW_GROUP_CHANGES {
                return None;
            }
            users.extend(
                world
                    .live_users()
                    .filter(|user| world.view(*user).is_true(Fact::Member(group))),
            );
        }
        users.sort_unstable();
        users.dedup();
        Some(users)
    }
}

impl WhatIf {
    #[cfg(test)]
    pub fn users(&self) -> usize {
        self.copy.world.seen_user_count()
    }
    /// `None` if `patience` ends first.
    pub fn run(
        self,
        time: Timestamp,
        caller: &str,
        patience: &Budget,
    ) -> Result<Option<Forecast>, Refusal> {
        let Self {
            mut copy,
            proposal: Proposal { policy, events },
        } = self;
        let (mut forecast, mut raised) = (Forecast::default(), Vec::new());
        let mut analyse = |copy: &mut Monitor, body| {
            copy.analyse(
                &Entry {
                    seq: copy.seq + 1,
                    time,
                    caller: caller.into(),
                    body,
                },
                &mut raised,
            )?;
            for mut alert in raised.drain(..) {
                if let Some(moved) = alert.finding_mut() {
                    moved.users.truncate(USERS_SHOWN);
                    moved.users.shrink_to_fit();
                }
                match alert.kind() {
                    Kind::Verdict => forecast.alerts.push(alert),
                    kind if kind == Kind::Invariant || alert.finding().is_some() => {
                        forecast.other_alerts.push(alert)
                    }
                    _ => {}
                }
            }
            Ok::<_, Refusal>(())
        };
        if let Some(sources) = policy.filter(|sources| *sources != copy.world.policy().sources) {
            analyse(&mut copy, Body::Policy(sources))?;
        }
        let mut writer = None;
        for mut event in events {
            if patience.is_spent() {
                return Ok(None);
            }
            let outcome = judge(
                writer.get_or_insert_with(|| copy.world.clone()),
                &mut event,
                &mut Vec::new(),
            );
            forecast.outcomes.push(outcome);
            analyse(&mut copy, Body::Event(event, outcome))?;
        }
        forecast.undecided = copy
            .monitors
            .iter()
            .map(|monitor| monitor.verdicts().unknown)
            .sum();
        Ok(Some(forecast))
    }
}
