use std::collections::{BTreeMap, BTreeSet};

use super::reference::{Verdicts, verdicts_of};
use crate::monitor::{Alert, Counts};
use crate::policy::{Condition, RoleId};
use crate::state::{Authority, Body, Entry, Verdict, World};
use crate::testing::history::History;
use crate::testing::rig::Rig;
use crate::testing::seeds;

/// A waiver, as the documentation describes it.
struct Accepted {
    invariant: String,
    never: Condition,
    /// The roles that count, by name.
    roles: BTreeSet<String>,
    /// For each user, whether a violation is covered.
    users: BTreeMap<String, bool>,
}

/// The waivers in force, by id.
#[derive(Default)]
struct Model(BTreeMap<u64, Accepted>);

fn counted_roles(world: &World, invariant: &str) -> BTreeSet<String> {
    let policy = world.policy();
    let Some(invariant) = world.find_invariant(invariant) else {
        return BTreeSet::new();
    };
    let authority = Authority::new(policy, invariant);
    let roles = (0..policy.roles.len()).map(RoleId::new);
    let counted = roles.filter(|role| authority.counted(*role).is_some());
    counted.map(|role| policy.role_name(role).into()).collect()
}

impl Model {
    /// `world` has seen the entry.
    fn follow(&mut self, entry: &Entry, world: &World) {
        for accepted in self.0.values_mut() {
            // A cover goes along with a rename, and stays behind in a merge.
            let mut renamed = Vec::new();
            for naming in &entry.namings {
                for old in &naming.was[usize::from(naming.keeps_record())..] {
                    let cover = accepted.users.remove(old).filter(|_| naming.was.len() == 1);
                    renamed.extend(cover.map(|cover| (naming.user.clone(), cover)));
                }
            }
            accepted.users.extend(renamed);
        }
        match &entry.body {
            Body::Waive(waiver) => {
                let accepted = Accepted {
                    invariant: waiver.invariant.clone(),
                    never: world
                        .find_invariant(&waiver.invariant)
                        .unwrap()
                        .never
                        .clone(),
                    roles: counted_roles(world, &waiver.invariant),
                    users: waiver
                        .users
                        .iter()
                        .map(|user| (user.clone(), true))
                        .collect(),
                };
                self.0.insert(waiver.id, accepted);
            }
            Body::EndWaiver { id, .. } => {
                self.0.remove(id);
            }
            _ => {}
        }
        self.0.retain(|_, accepted| {
            let invariant = world.find_invariant(&accepted.invariant);
            let roles = counted_roles(world, &accepted.invariant);
            let has_more_roles = !roles.is_subset(&accepted.roles);
            accepted.roles = roles;
            invariant.is_some_and(|invariant| invariant.never == accepted.never) && !has_more_roles
        });
        for accepted in self.0.values_mut() {
            accepted.users.retain(|name, covers_violation| {
                let Some(user) = world.find_user(name) else {
                    return false;
                };
                *covers_violation &= world.view(user).meets(&accepted.never);
                world.user_name(user) == name
            });
        }
    }

    fn covers(&self, invariant: &str, user: &str, verdict: Verdict) -> bool {
        let waivers = self
            .0
            .values()
            .filter(|accepted| accepted.invariant == invariant);
        let mut covers = waivers.filter_map(|accepted| accepted.users.get(user));
        verdict.is_open()
            && covers.any(|of_violation| *of_violation || verdict != Verdict::Violated)
    }

    fn counts(&self, invariant: &str, verdicts: &Verdicts) -> Counts {
        let mut counts = Counts::default();
        for ((name, user), verdict) in verdicts {
            if name == invariant {
                counts.add_user(*verdict, self.covers(invariant, user, *verdict));
            }
        }
        counts
    }
}

#[test]
fn a_waiver_covers_what_was_accepted_and_each_change_of_an_open_finding_alerts() {
    let mut waived_seen = 0;
    let mut reopened = 0;
    for seed in seeds(80) {
        let mut history = History::new(seed);
        let mut rig = Rig::ample();
        let mut model = Model::default();
        // By invariant: how many users are open, going by the alerts alone.
        let mut open = BTreeMap::<String, u64>::new();
        for step in 0..50 {
            let context = format!("seed {seed}, step {step}");
            let command = if step > 0 && history.author.chance(20) {
                history.waiver_command(rig.world())
            } else {
                history.next_command(rig.world())
            };
            let logged_before = rig.entries.len();
            let alerts = rig.run(command);
            if history.author.chance(10) {
                rig.restart();
            }
            for entry in &rig.entries[logged_before..] {
                model.follow(entry, rig.world());
            }
            for finding in alerts.iter().filter_map(Alert::finding) {
                let known = open.entry(finding.invariant.clone()).or_default();
                assert_eq!(finding.open_count_before, *known, "{context}");
                assert!(
                    !finding.is_waived() || finding.open_count == *known,
                    "{context}"
                );
                reopened += u64::from(finding.from != Verdict::Safe && finding.open_count > *known);
                *known = finding.open_count;
            }
            let verdicts = verdicts_of(&rig.monitor);
            for one in rig.monitor.invariant_monitors() {
                let name = &one.invariant().name;
                let wanted = model.counts(name, &verdicts);
                assert_eq!(one.counts(), wanted, "{context}");
                assert_eq!(
                    open.get(name).copied().unwrap_or(0),
                    wanted.open(),
                    "{context}"
                );
                waived_seen += wanted.waived;
            }
        }
    }
    assert!(
        waived_seen > 500 && reopened > 50,
        "{waived_seen} {reopened}"
    );
}
