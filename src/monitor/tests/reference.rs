//! What the verdicts and the alerts should be, worked out with nothing kept from one entry to the next.

use std::collections::{BTreeMap, BTreeSet};

use crate::monitor::{Alert, BatchOptions, BatchSolver, Monitor, in_scope};
use crate::reach::Budget;
use crate::state::{Entry, Verdict, World};
use crate::testing::parties;

/// By invariant and user.
pub type Verdicts = BTreeMap<(String, String), Verdict>;

/// An invariant, `from`, `to`, and the users who moved so.
pub type Moves = Vec<(String, Verdict, Verdict, Vec<String>)>;

pub fn verdicts_of(monitor: &Monitor) -> Verdicts {
    let mut verdicts = Verdicts::new();
    for one in monitor.invariant_monitors() {
        for user in monitor.world.seen_users() {
            if let Some(verdict) = one.verdict(user) {
                let name = monitor.world.user_name(user).to_owned();
                verdicts.insert((one.invariant().name.clone(), name), verdict);
            }
        }
    }
    verdicts
}

/// By exhaustive search where that is small, and otherwise by the solver.
pub fn from_scratch(world: &World) -> Verdicts {
    let mut verdicts = Verdicts::new();
    for invariant in world.invariants() {
        for user in in_scope(world, invariant, &world.users_by_name()) {
            let verdict = match parties::decide(world, invariant, user, 40) {
                Some((verdict, _)) => verdict,
                None => {
                    let options = BatchOptions::default();
                    let mut solver =
                        BatchSolver::new(world, invariant.clone(), options, &Budget::ample);
                    solver.decide(user).verdict
                }
            };
            verdicts.insert(
                (invariant.name.clone(), world.user_name(user).into()),
                verdict,
            );
        }
    }
    verdicts
}

/// A user whose name `entries` have given to someone else is withdrawn, and the other starts from `safe`.
pub fn moves_between(before: &Verdicts, after: &Verdicts, entries: &[Entry]) -> Moves {
    let mut moves: BTreeMap<_, Vec<String>> = BTreeMap::new();
    let mut before = before.clone();
    for naming in entries.iter().flat_map(|entry| &entry.namings) {
        let left = &naming.was[usize::from(naming.keeps_record())..];
        for ((invariant, user), from) in before.extract_if(.., |(_, user), _| left.contains(user)) {
            if from != Verdict::Safe {
                moves
                    .entry((invariant, from, Verdict::Withdrawn))
                    .or_default()
                    .push(user);
            }
        }
    }
    let keys: BTreeSet<_> = before.keys().chain(after.keys()).collect();
    for key @ (invariant, user) in keys {
        let from = before.get(key).copied().unwrap_or(Verdict::Safe);
        let to = match after.get(key) {
            Some(verdict) => *verdict,
            None if from == Verdict::Safe => from,
            None => Verdict::Withdrawn,
        };
        if from != to {
            moves
                .entry((invariant.clone(), from, to))
                .or_default()
                .push(user.clone());
        }
    }
    for users in moves.values_mut() {
        users.sort();
    }
    moves
        .into_iter()
        .map(|((invariant, from, to), users)| (invariant, from, to, users))
        .collect()
}

pub fn moves_in(alerts: &[Alert]) -> Moves {
    let mut moves = Moves::new();
    for moved in alerts.iter().filter_map(Alert::transition) {
        moves.push((
            moved.invariant.clone(),
            moved.from,
            moved.to,
            moved.users.clone(),
        ));
    }
    moves.sort();
    moves
}

pub fn assert_plans_work(world: &World, alerts: &[Alert]) {
    for moved in alerts.iter().filter_map(Alert::transition) {
        if moved.to == Verdict::Reachable {
            let invariant = world.find_invariant(&moved.invariant).unwrap();
            let user = world.find_user(&moved.users[0]).unwrap();
            assert!(
                parties::plan_works(world, invariant, user, &moved.plan),
                "{moved:?}"
            );
        }
    }
}
