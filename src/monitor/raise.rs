//! Makes the alerts of one entry.

use super::invariant::Move;
use super::{Alert, Detail, InvariantMonitor, Transition, USERS_SHOWN};
use crate::policy::{Invariant, Policy, Severity};
use crate::state::{
    Body, Change, Effect, Entry, Event, Op, Outcome, Undeclared, UserId, Verdict, Waiver,
    WaiverAction, Waivers, World,
};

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
        let Entry {
            seq, time, caller, ..
        } = self.entry;
        let quoted = if matches!(detail, Detail::Unauthorized) {
            usize::MAX
        } else {
            CHANGES_QUOTED
        };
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
            cause: self.entry.kind(),
            event,
            severity,
            detail,
        });
    }

    pub fn about_the_entry(&mut self, effects: &[Effect]) {
        match self.entry.body {
            Body::Event(_, Outcome::Unauthorized) => {
                self.raise(Severity::High, Detail::Unauthorized)
            }
            Body::Event(_, Outcome::Denied) => self.raise(Severity::Low, Detail::Denied),
            Body::Silence {
                ref source,
                seconds,
            } => self.raise(
                Severity::High,
                Detail::Silence {
                    source: source.clone(),
                    seconds,
                },
            ),
            Body::Sync(ref all) if !all.is_empty() => {
                let changes = all.iter().take(CHANGES_QUOTED).cloned().collect();
                self.raise(
                    Severity::Medium,
                    Detail::Drift {
                        change_count: all.len() as u64,
                        changes,
                    },
                );
            }
            _ => {}
        }
        let changes = self.entry.event().map_or(&[][..], |event| &event.changes);
        if let Some(Change::Stale { reason, .. }) =
            changes.iter().find(|change| change.op() == Op::Stale)
        {
            self.raise(
                Severity::High,
                Detail::Stale {
                    reason: reason.clone(),
                },
            );
        }
        let words = self.world.vocabulary();
        for effect in effects {
            let (group, (attribute, value)) = match *effect {
                Effect::Met(Undeclared::Group(group)) => (words.group_name(group), ("", "")),
                Effect::Met(Undeclared::Attribute(attribute)) => {
                    ("", (words.attribute_name(attribute), ""))
                }
                Effect::Met(Undeclared::Value(value)) => ("", words.pair(value)),
                _ => continue,
            };
            let detail = Detail::Unmodelled {
                group: group.into(),
                attribute: attribute.into(),
                value: value.into(),
            };
            self.raise(Severity::Medium, detail);
        }
    }

    /// Weakening an invariant silences its findings, so any edit is reported at least as loudly as they are.
    pub fn about_an_edit(&mut self, earlier: &Policy, old: &Invariant, new: Option<&Invariant>) {
        let before = earlier.invariant_body(old);
        let after = new
            .map(|new| self.world.policy().invariant_body(new))
            .unwrap_or_default();
        if before != after {
            self.raise(
                old.severity.max(Severity::High),
                Detail::Invariant {
                    name: old.name.clone(),
                    before,
                    after,
                },
            );
        }
    }

    /// One alert for each `from` and `to`. `policy` is the one that the watch's invariant belongs to.
    pub fn about_moves(&mut self, watch: &mut InvariantMonitor, policy: &Policy) {
        if watch.moves.is_empty() {
            return;
        }
        let (world, mut open_count) = (self.world, watch.open_before_moves());
        let (invariant, mut moves) = (watch.invariant().clone(), std::mem::take(&mut watch.moves));
        // Those who leave `safe` come first, so a finding does not close and open again within one entry.
        moves.sort_unstable_by_key(|moved| (moved.from, moved.to, world.user_name(moved.user)));
        for same in moves.chunk_by(|a, b| (a.from, a.to) == (b.from, b.to)) {
            let (first, open_count_before, mut unwaived) = (&same[0], open_count, Vec::new());
            for moved @ &Move { from, to, user, .. } in same {
                let is_waived = world
                    .waivers()
                    .covering(&invariant.name, user, to)
                    .is_some();
                let was_waived = watch.waived.set(user, is_waived.then_some(to));
                let (was_open, is_open) =
                    (from.is_open() && !was_waived, to.is_open() && !is_waived);
                open_count = (open_count + u64::from(is_open)).saturating_sub(was_open.into());
                unwaived.extend((was_open || is_open).then_some(moved));
            }
            let waived_count = (same.len() - unwaived.len()) as u64;
            unwaived.truncate(if waived_count == 0 { 0 } else { USERS_SHOWN });
            let transition = Transition {
                invariant: invariant.name.clone(),
                statement: policy.invariant_body(&invariant),
                from: first.from,
                to: first.to,
                user_count: same.len() as u64,
                users: same
                    .iter()
                    .map(|moved| world.user_name(moved.user).into())
                    .collect(),
                open_count,
                open_count_before,
                waived_count,
                unwaived_users: unwaived
                    .iter()
                    .map(|moved| world.user_name(moved.user).into())
                    .collect(),
                unwaived_plan: unwaived
                    .first()
                    .and_then(|moved| watch.plan_after(world, moved))
                    .unwrap_or_default(),
                plan: watch.plan_after(world, first).unwrap_or_default(),
            };
            self.raise(invariant.severity, Detail::Verdict(transition));
        }
    }

    /// One alert for each waiver that the entry began or ended. It must follow the alerts about moves.
    pub fn about_waivers(&mut self, earlier: &Waivers, watches: &mut [InvariantMonitor]) {
        let now: &Waivers = self.world.waivers();
        let end = match self.entry.body {
            Body::EndWaiver {
                is_expired: true, ..
            } => WaiverAction::Expired,
            Body::EndWaiver { .. } => WaiverAction::Revoked,
            _ => WaiverAction::Lapsed,
        };
        for (these, others, action) in [(earlier, now, end), (now, earlier, WaiverAction::Granted)]
        {
            for waiver in these.all().filter(|waiver| others.get(waiver.id).is_none()) {
                let users = these
                    .covers()
                    .filter(|(_, cover)| cover.waiver == waiver.id)
                    .map(|(user, _)| user);
                let watch = watches
                    .iter_mut()
                    .find(|watch| watch.invariant().name == waiver.invariant);
                let (severity, finding) = match watch {
                    Some(watch) => (watch.invariant().severity, self.cover_anew(watch, users)),
                    None => (
                        Severity::Low,
                        Transition {
                            invariant: waiver.invariant.clone(),
                            ..Transition::default()
                        },
                    ),
                };
                let waiver = Waiver {
                    users: Vec::new(),
                    ..(**waiver).clone()
                };
                let severity = if finding.user_count == 0 {
                    Severity::Low
                } else {
                    severity
                };
                self.raise(
                    severity,
                    Detail::Waiver {
                        waiver,
                        action,
                        finding,
                    },
                );
            }
        }
    }

    /// Brings the watch's waived users up to date, and gives those for whom that changes something.
    fn cover_anew(
        &self,
        watch: &mut InvariantMonitor,
        users: impl Iterator<Item = UserId>,
    ) -> Transition {
        let (world, invariant, open_count_before) =
            (self.world, watch.invariant().clone(), watch.counts().open());
        let mut changed: Vec<_> = users
            .filter_map(|user| Some((watch.verdict(user)?, user)))
            .collect();
        changed.retain(|&(verdict, user)| {
            let is_waived = world
                .waivers()
                .covering(&invariant.name, user, verdict)
                .is_some();
            watch.waived.set(user, is_waived.then_some(verdict)) != is_waived
        });
        changed.sort_unstable_by_key(|(verdict, user)| {
            (std::cmp::Reverse(*verdict), world.user_name(*user))
        });
        let worst = changed
            .first()
            .map_or(Verdict::Safe, |(verdict, _)| *verdict);
        Transition {
            invariant: invariant.name.clone(),
            statement: world.policy().invariant_body(&invariant),
            from: worst,
            to: worst,
            user_count: changed.len() as u64,
            users: changed
                .iter()
                .map(|(_, user)| world.user_name(*user).into())
                .collect(),
            open_count: watch.counts().open(),
            open_count_before,
            plan: changed
                .first()
                .and_then(|(_, user)| watch.plan(world, *user))
                .unwrap_or_default(),
            ..Transition::default()
        }
    }
}
