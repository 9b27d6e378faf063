//! Makes the alerts of one entry.

use super::watch::Move;
use super::{Alert, Detail, Transition, Watch};
use crate::policy::{Invariant, Policy, Severity};
use crate::state::{Body, Effect, Entry, Event, Op, Outcome, Undeclared, World};

/// An event can hold a whole group's members. Its own alert has them all, and the other alerts this many.
const CHANGES_QUOTED: usize = 20;

pub struct Raiser<'a> {
    pub entry: &'a Entry,
    pub world: &'a World,
    pub last_id: &'a mut u64,
    pub alerts: &'a mut Vec<Alert>,
}

impl Raiser<'_> {
    fn raise(&mut self, severity: Severity, detail: Detail) {
        *self.last_id += 1;
        let Entry { seq, time, caller, .. } = self.entry;
        let quoted = if matches!(detail, Detail::Unauthorized) { usize::MAX } else { CHANGES_QUOTED };
        let event = self.entry.event().map(|event| Event {
            changes: event.changes.iter().take(quoted).cloned().collect(),
            id: event.id.clone(),
            source: event.source.clone(),
            actor: event.actor.clone(),
            role: event.role.clone(),
            time: event.time.clone(),
            request: event.request,
            sent_as: None,
        });
        self.alerts.push(Alert {
            id: *self.last_id,
            seq: *seq,
            time: *time,
            caller: caller.clone(),
            event,
            severity,
            detail,
        });
    }

    pub fn about_the_entry(&mut self, effects: &[Effect]) {
        match self.entry.body {
            Body::Event(_, Outcome::Unauthorized) => self.raise(Severity::High, Detail::Unauthorized),
            Body::Event(_, Outcome::Denied) => self.raise(Severity::Low, Detail::Denied),
            Body::Silence { ref source, seconds } => {
                self.raise(Severity::High, Detail::Silence { source: source.clone(), seconds })
            }
            Body::Sync(ref all) if !all.is_empty() => {
                let changes = all.iter().take(CHANGES_QUOTED).cloned().collect();
                self.raise(Severity::Medium, Detail::Drift { change_count: all.len() as u64, changes });
            }
            _ => {}
        }
        if let Some(first) =
            self.entry.event().and_then(|event| event.changes.iter().find(|change| change.op == Op::Stale))
        {
            self.raise(Severity::High, Detail::Stale { reason: first.value.clone() });
        }
        let words = &self.world.vocabulary;
        for effect in effects {
            let (group, (attribute, value)) = match *effect {
                Effect::Met(Undeclared::Group(group)) => (words.group_name(group), ("", "")),
                Effect::Met(Undeclared::Attribute(attribute)) => ("", (words.attribute_name(attribute), "")),
                Effect::Met(Undeclared::Value(value)) => ("", words.pair(value)),
                _ => continue,
            };
            let detail = Detail::Unmodelled { group: group.into(), attribute: attribute.into(), value: value.into() };
            self.raise(Severity::Medium, detail);
        }
    }

    /// Weakening an invariant silences its findings, so any edit is reported at least as loudly as they are.
    pub fn about_an_edit(&mut self, earlier: &Policy, old: &Invariant, new: Option<&Invariant>) {
        let before = earlier.invariant_body(old);
        let after = new.map(|new| self.world.policy.invariant_body(new)).unwrap_or_default();
        if before != after {
            self.raise(old.severity.max(Severity::High), Detail::Invariant { name: old.name.clone(), before, after });
        }
    }

    /// One alert for each `from` and `to`. `policy` is the one that the watch's invariant belongs to.
    pub fn about_moves(&mut self, watch: &mut Watch, policy: &Policy) {
        if watch.moves.is_empty() {
            return;
        }
        let (world, mut moves) = (self.world, std::mem::take(&mut watch.moves));
        moves.sort_unstable_by_key(|moved| (moved.from, moved.to, world.user_name(moved.user)));
        // Those who leave `safe` come first, so a finding does not close and open again within one entry.
        let gain = |moved: &Move| i64::from(moved.to.is_open()) - i64::from(moved.from.is_open());
        let mut open_users = watch.counts().open().saturating_add_signed(-moves.iter().map(gain).sum::<i64>());
        for same in moves.chunk_by(|a, b| (a.from, a.to) == (b.from, b.to)) {
            open_users = open_users.saturating_add_signed(same.iter().map(gain).sum());
            let (first, invariant) = (&same[0], watch.invariant());
            let transition = Transition {
                invariant: invariant.name.clone(),
                statement: policy.invariant_body(invariant),
                from: first.from,
                to: first.to,
                user_count: same.len() as u64,
                open_users,
                users: same.iter().map(|moved| world.user_name(moved.user).into()).collect(),
                plan: watch.plan_after(world, first).unwrap_or_default(),
            };
            self.raise(invariant.severity, Detail::Verdict(transition));
        }
    }
}
