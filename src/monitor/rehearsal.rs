//! What entries would do, found by running them through a copy of the monitor.
//!
//! The copy has only the users whom the entries can move, so a question about one event costs no more in a large
//! company than in a small one.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Alert, Budgets, Monitor, Work, trigger};
use crate::policy::Source;
use crate::state::{Body, Effect, Entry, Event, Fact, Op, Outcome, Refusal, UserId, World};

/// Sorting out the users of more events than this takes longer than copying all users.
const FEW_EVENTS: usize = 1000;

/// A policy, and then events.
#[derive(Default)]
pub struct Proposal {
    pub policy: Option<Arc<[Source]>>,
    /// Prepared, and without duplicates.
    pub events: Vec<Event>,
}

pub struct Forecast {
    /// One for each event.
    pub outcomes: Vec<Outcome>,
    /// The `verdict` alerts.
    pub alerts: Vec<Alert>,
    /// The verdicts that are `unknown` at the end, among the users whom the proposal can move.
    pub undecided: u64,
}

pub struct Rehearsal {
    copy: Monitor,
    proposal: Proposal,
}

fn judge(world: &mut World, event: &mut Event, effects: &mut Vec<Effect>) -> Outcome {
    world.use_first_names(event);
    world.admit(event, effects)
}

impl Monitor {
    /// Copies what the proposal needs. The rest of the work does not hold up this monitor.
    pub fn rehearsal(&self, proposal: Proposal, budgets: Budgets) -> Rehearsal {
        let users = match &proposal {
            Proposal { policy: None, events } if events.len() <= FEW_EVENTS => self.users_at_stake(events),
            _ => (0..self.world.users.len()).map(UserId::new).collect(),
        };
        let mut copy = Self {
            world: self.world.excerpt(&users),
            seq: self.seq,
            alert_id: self.alert_id,
            work: Work::default(),
            watches: self.watches.iter().map(|watch| watch.excerpt(&users)).collect(),
            index: self.index.without_users(),
            groups_version: self.groups_version,
            budgets,
            effects: Vec::new(),
            suspects: Vec::new(),
        };
        (0..).zip(&mut copy.watches).for_each(|(number, watch)| copy.index.update(number, watch));
        Rehearsal { copy, proposal }
    }

    /// Sorted: those whom the events name, and those whom their changes to groups can take out of a region. All others
    /// stay in the regions that they are in now, so the regions of this monitor tell who those are.
    fn users_at_stake(&self, events: &[Event]) -> Vec<UserId> {
        let mut users = self.users_named(events);
        let (mut stage, mut effects) = (self.world.excerpt(&users), Vec::new());
        for event in events {
            judge(&mut stage, &mut event.clone(), &mut effects);
            for effect in effects.drain(..) {
                let Effect::Flipped(None, flip) = effect else { continue };
                trigger::fired_by(&stage, flip, |trigger| {
                    for watch in self.index.watching(trigger).map(|number| &self.watches[number as usize]) {
                        users.extend(watch.users_reached_by(&self.world, &stage.view_of_groups(), flip));
                    }
                });
                users.sort();
                users.dedup();
            }
        }
        users
    }

    fn users_named(&self, events: &[Event]) -> Vec<UserId> {
        let (world, changes) = (&self.world, || events.iter().flat_map(|event| &event.changes));
        let names = changes().flat_map(|change| change.aka.iter().chain(&change.values).chain([&change.user]));
        let names = names.chain(events.iter().map(|event| &event.actor));
        let mut users: Vec<_> = names.filter_map(|name| world.seen_user(name)).collect();
        let replaced = changes().filter(|change| change.op == Op::Replace && change.attribute.is_empty());
        for group in replaced.filter_map(|change| world.find_group(&change.group)) {
            users.extend(world.live_users().filter(|user| world.view(*user).is_true(Fact::Member(group))));
        }
        users.sort_unstable();
        users.dedup();
        users
    }
}

impl Rehearsal {
    #[cfg(test)]
    pub fn users(&self) -> usize {
        self.copy.world.users.len()
    }
    pub fn run(self, time: Timestamp, caller: &str) -> Result<Forecast, Refusal> {
        let Self { mut copy, proposal: Proposal { policy, events } } = self;
        let (mut alerts, mut outcomes) = (Vec::new(), Vec::new());
        let mut analyse = |copy: &mut Monitor, body| {
            copy.analyse(&Entry { seq: copy.seq + 1, time, caller: caller.into(), body }, &mut alerts)
        };
        if let Some(sources) = policy.filter(|sources| *sources != copy.world.policy.sources) {
            analyse(&mut copy, Body::Policy(sources))?;
        }
        let mut writer = None;
        for mut event in events {
            let outcome = judge(writer.get_or_insert_with(|| copy.world.clone()), &mut event, &mut Vec::new());
            outcomes.push(outcome);
            analyse(&mut copy, Body::Event(event, outcome))?;
        }
        alerts.retain(|alert| alert.transition().is_some());
        Ok(Forecast { outcomes, alerts, undecided: copy.watches.iter().map(|watch| watch.verdicts().unknown).sum() })
    }
}
