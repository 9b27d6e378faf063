//! Renames, swaps and successors, told by events, reloads and syncs.

use std::sync::Arc;

use crate::monitor::{Alert, Detail};
use crate::state::{Command, Verdict, World};
use crate::testing::rig::{Rig, ingest, load_policy};
use crate::testing::seeds;

const RULES: &str = "group Submit group Approve invariant sod: never in Submit and in Approve ";
const FIRST_UUID: &str = "11111111-0000-4000-8000-000000000001";
const SECOND_UUID: &str = "11111111-0000-4000-8000-000000000002";

fn policy(users: &str) -> Command {
    load_policy(&format!("{RULES}{users}"))
}

fn sync(users: &str) -> Command {
    Command::Sync {
        snapshot: Arc::new(World::from_text(&format!("{RULES}{users}"))),
        dry_run: false,
        force: true,
    }
}

fn rig_with(users: &str) -> Rig {
    let mut rig = Rig::ample();
    rig.run(policy(users));
    rig
}

/// The `user` statements of the state.
fn users(world: &World) -> Vec<String> {
    let text = world.to_policy_text();
    let users = text.lines().filter_map(|line| line.strip_prefix("user "));
    users.map(String::from).collect()
}

fn has_identity_alert(alerts: &[Alert]) -> bool {
    let mut details = alerts.iter().map(|alert| &alert.detail);
    details.any(|detail| matches!(detail, Detail::Identity { .. }))
}

fn verdict(rig: &Rig, name: &str) -> Option<Verdict> {
    rig.monitor.invariant_monitors()[0].verdict(rig.world().find_user(name)?)
}

#[test]
fn an_event_merges_records_unless_their_ids_differ() {
    let sid = |last: u32| format!("S-1-5-21-7-{last}");
    for (declared, event, expected, alerts) in [
        (
            "user ann aka id-1 in Submit user id-9 in Approve".into(),
            r#"{"op":"create","user":"ann","aka":["id-9"]}"#.into(),
            vec!["ann aka id-1, id-9 in Submit, Approve".into()],
            true,
        ),
        (
            "user ann aka id-1 in Submit user ben aka id-2 in Approve".into(),
            r#"{"op":"create","user":"ben","aka":["id-1"]}"#.into(),
            vec![
                "ann aka ben, id-1 in Submit".into(),
                "id-2 in Approve".into(),
            ],
            true,
        ),
        (
            format!(
                r#"user ann aka {} user ben aka {}, "cn=ben""#,
                sid(1),
                sid(2)
            ),
            format!(
                r#"{{"op":"assign","group":"Submit","user":"cn=ben","aka":["{}"]}}"#,
                sid(1)
            ),
            vec![
                format!(r#"ann aka {}, "cn=ben" in Submit"#, sid(1)),
                format!("ben aka {}", sid(2)),
            ],
            true,
        ),
        (
            format!(r#"user ben aka {}, "cn=ben""#, sid(2)),
            format!(
                r#"{{"op":"assign","group":"Submit","user":"cn=ben","aka":["{}"]}}"#,
                sid(3)
            ),
            vec![
                format!("ben aka {}", sid(2)),
                format!(r#""cn=ben" aka {} in Submit"#, sid(3)),
            ],
            true,
        ),
        (
            format!("user ann aka {FIRST_UUID}"),
            format!(r#"{{"op":"create","user":"ann","aka":["{SECOND_UUID}"]}}"#),
            vec![format!("ann aka {FIRST_UUID}, {SECOND_UUID}")],
            false,
        ),
        (
            "user ann user ben".into(),
            r#"{"op":"assign","group":"Submit","user":"ann","aka":["ben"],"request":true}"#.into(),
            vec!["ann".into(), "ben".into()],
            false,
        ),
    ] {
        let mut rig = rig_with(&declared);
        let raised = rig.run(ingest(&event));
        let expected: Vec<String> = expected;
        assert_eq!(users(rig.world()), expected, "{event}");
        assert_eq!(has_identity_alert(&raised), alerts, "{event}");
    }
}

#[test]
fn a_reload_follows_ids_and_seeds_the_successor() {
    let mut rig = rig_with("user jsmith aka id-1");
    rig.run(ingest(
        r#"{"op":"assign","user":"jsmith","group":"Submit"}"#,
    ));
    let alerts = rig.run(policy("user jdoe aka id-1 user jsmith aka id-2 in Approve"));
    assert_eq!(
        users(rig.world()),
        ["jdoe aka id-1 in Submit", "jsmith aka id-2 in Approve"]
    );
    assert!(has_identity_alert(&alerts));
}

#[test]
fn a_reload_keeps_a_predecessor_whom_it_no_longer_declares() {
    let mut rig = rig_with(&format!("user jsmith aka {FIRST_UUID} in Submit"));
    rig.run(policy(&format!("user jsmith aka {SECOND_UUID} in Approve")));
    let expected = [
        format!("{FIRST_UUID} in Submit"),
        format!("jsmith aka {SECOND_UUID} in Approve"),
    ];
    assert_eq!(users(rig.world()), expected);
}

#[test]
fn an_alias_that_an_edit_moves_between_two_users_merges_nobody() {
    let mut rig = rig_with("user ann in Submit user ben aka x in Approve");
    rig.run(policy("user ann aka x in Submit user ben in Approve"));
    assert_eq!(
        users(rig.world()),
        ["ann aka x in Submit", "ben in Approve"]
    );
}

#[test]
fn a_second_id_of_one_system_is_a_successor() {
    for (first, second) in [
        (FIRST_UUID, SECOND_UUID),
        ("00u1a2b3c4d5e6f7g8h9", "00u9h8g7f6e5d4c3b2a1"),
    ] {
        let mut rig = rig_with(&format!(r#"user ann aka "{first}", "cn=ann" in Submit"#));
        let alerts = rig.run(ingest(&format!(
            r#"{{"op":"assign","group":"Approve","user":"ann","aka":["{second}","cn=ann"]}}"#
        )));
        let world = rig.world();
        assert_ne!(world.find_user(first), world.find_user(second));
        assert_eq!(world.find_user("ann"), world.find_user(second));
        assert!(has_identity_alert(&alerts));
    }
}

#[test]
fn a_record_known_only_by_an_address_merges_with_its_owner() {
    let mut rig = rig_with("user ann aka id-1 in Submit");
    rig.run(ingest(
        r#"{"op":"assign","group":"Approve","user":"cn=ann","aka":["ann@corp"]}"#,
    ));
    rig.run(ingest(
        r#"{"op":"create","user":"id-1","aka":["ann@corp"]}"#,
    ));
    assert_eq!(users(rig.world()).len(), 1);
    assert_eq!(verdict(&rig, "ann"), Some(Verdict::Violated));
}

#[test]
fn changes_of_one_event_that_share_a_new_alias_are_about_one_person() {
    for declared in ["user ann user ben", "user ann", "user ben", ""] {
        let mut rig = rig_with(declared);
        rig.run(ingest(concat!(
            r#"{"changes":[{"op":"assign","group":"Submit","user":"ann","aka":["id-7"]},"#,
            r#"{"op":"assign","group":"Approve","user":"ben","aka":["id-7"]}]}"#
        )));
        assert_eq!(users(rig.world()).len(), 1, "{declared}");
        assert_eq!(verdict(&rig, "id-7"), Some(Verdict::Violated));
    }
}

#[test]
fn a_request_teaches_no_id_that_the_log_refutes() {
    let mut rig = rig_with("role hr rule hr can assign Submit user ann aka S-1-5-21-7-1");
    rig.run(ingest(
        r#"{"op":"assign","group":"Submit","user":"ann","aka":["S-1-5-21-7-2"],"request":true}"#,
    ));
    assert_eq!(users(rig.world()), ["ann aka S-1-5-21-7-1 in Submit"]);
}

#[test]
fn a_statement_that_is_out_of_date_does_not_undo_a_sync() {
    let mut rig = rig_with("user jsmith aka id-1 in Submit");
    rig.run(sync(
        "user jdoe aka id-1 in Submit user jsmith aka id-2 in Approve",
    ));
    let synced = users(rig.world());
    rig.run(policy("user jsmith aka id-1 in Submit role New"));
    assert_eq!(users(rig.world()), synced);
}

#[test]
fn a_successor_with_the_same_verdict_is_a_finding_of_their_own() {
    let mut rig = rig_with("user jsmith aka id-1 in Submit, Approve");
    let alerts = rig.run(sync("user jsmith aka id-2 in Submit, Approve"));
    let moves = alerts.iter().filter_map(Alert::transition);
    let moves: Vec<_> = moves.map(|moved| (moved.to, moved.open_count)).collect();
    assert_eq!(moves, [(Verdict::Withdrawn, 0), (Verdict::Violated, 1)]);
    rig.restart();
}

/// A made-up directory whose people change their names, take each other's, leave and come back.
struct Directory {
    random: fastrand::Rng,
    has_uuids: bool,
    /// By the number in each one's id. `None` for someone who has left.
    names: Vec<Option<String>>,
}

impl Directory {
    fn id(&self, person: usize) -> String {
        if self.has_uuids {
            format!("{person:032x}")
        } else {
            format!("id-{person}")
        }
    }

    fn change(&mut self) {
        let person = self.random.usize(..self.names.len());
        let name = format!("n{}", self.random.usize(..5));
        let holder = self
            .names
            .iter()
            .position(|own| own.as_ref() == Some(&name));
        match (holder, self.random.usize(..3)) {
            (Some(holder), 0) => self.names.swap(person, holder),
            (Some(holder), 1) => self.names[holder] = None,
            (Some(holder), _) => {
                self.names[holder] = None;
                self.names.push(Some(name));
            }
            (None, _) => self.names[person] = Some(name),
        }
    }

    fn people(&self) -> impl Iterator<Item = (String, &str)> {
        let numbered = self.names.iter().enumerate();
        numbered.filter_map(|(person, name)| Some((self.id(person), name.as_deref()?)))
    }

    fn export(&self) -> String {
        let mut random = self.random.clone();
        let mut text = String::new();
        for (id, name) in self.people() {
            let groups = ["", "in Submit", "in Approve", "in Submit, Approve"][random.usize(..4)];
            text += &format!("user {name} aka {id}, \"uid={name}\" {groups} ");
        }
        text
    }
}

#[test]
fn after_any_history_of_names_a_sync_leaves_what_check_finds_in_the_snapshot() {
    let mut suspects = 0;
    for seed in seeds(200) {
        let mut directory = Directory {
            random: fastrand::Rng::with_seed(seed),
            has_uuids: seed % 2 == 0,
            names: (0..4).map(|n| Some(format!("n{n}"))).collect(),
        };
        let mut rig = rig_with(&directory.export());
        for step in 0..25 {
            for _ in 0..directory.random.usize(..4) {
                directory.change();
            }
            let export = directory.export();
            let context = format!("seed {seed}, step {step}: {export}");
            match directory.random.usize(..4) {
                0 => drop(rig.run(policy(&export))),
                1 => {
                    if let Some((id, name)) = directory.people().last() {
                        let event = format!(r#"{{"op":"create","user":"{id}","aka":["{name}"]}}"#);
                        rig.run(ingest(&event));
                    }
                }
                _ => {
                    suspects += usize::from(has_identity_alert(&rig.run(sync(&export))));
                    assert_equal_to_export(&rig, &directory, &export, &context);
                    assert_eq!(rig.run(sync(&export)), [], "{context}");
                    assert_eq!(rig.entries.last().unwrap().namings, [], "{context}");
                    rig.restart();
                }
            }
            assert_eq!(rig.world().dump(), rig.monitor.world.dump(), "{context}");
        }
    }
    assert!(suspects > 500, "{suspects}");
}

fn assert_equal_to_export(rig: &Rig, directory: &Directory, export: &str, context: &str) {
    let checked = rig_with(export);
    let world = rig.world();
    assert_eq!(
        world.live_users().count(),
        directory.people().count(),
        "{context}"
    );
    for (id, name) in directory.people() {
        for known_as in [&id, name, &format!("uid={name}")] {
            let user = world.find_user(known_as).map(|user| world.user_name(user));
            assert_eq!(user, Some(name), "{known_as} in {context}");
        }
        let groups = |world: &World| world.user(world.find_user(name).unwrap()).holdings.clone();
        assert_eq!(
            groups(world),
            groups(checked.world()),
            "{name} in {context}"
        );
        assert_eq!(
            verdict(rig, name),
            verdict(&checked, name),
            "{name} in {context}"
        );
    }
}
