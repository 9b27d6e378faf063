mod machine;

use jiff::Timestamp;

use super::*;
use crate::policy::Severity;
use crate::testing::rig::{ingest, load_policy};
use crate::wire::json::read_event;

const OFFICE: &str = "
    attribute key = {a, b, 1.20}
    role Clerk  role Chief inherits Clerk held if in Chiefs
    group Chiefs aka S-1 group Team with key = b
    user ann aka id-ann in Chiefs  user bo
    rule Clerk can add key a to user if not key has b
    rule Chief can assign Team
    rule Clerk can add key a to group Team ";

/// Gives the reply, and the entries.
fn execute(world: &mut World, command: Command) -> Result<(Reply, Vec<Entry>), Refusal> {
    let mut machine = Machine::new(world.clone(), DedupIndex::default(), 1);
    let stamp = Stamp::at(Timestamp::UNIX_EPOCH, "test");
    let mut entries = Vec::new();
    let reply = machine.execute(command, stamp, &mut |entry, _| entries.push(entry));
    *world = machine.world().clone();
    Ok((reply?, entries))
}

fn send(world: &mut World, json: &str) -> Outcome {
    match execute(world, ingest(json)).unwrap() {
        (Reply::Ingested(receipts), _) => receipts[0].outcome,
        other => panic!("{other:?}"),
    }
}

fn reload(world: &mut World, text: &str) -> Result<Vec<Warning>, Refusal> {
    match execute(world, load_policy(text))? {
        (Reply::PolicyLoaded(loaded), _) => Ok(loaded.warnings),
        other => panic!("{other:?}"),
    }
}

fn statement(world: &World, start: &str) -> Option<String> {
    world
        .to_policy_text()
        .lines()
        .find(|line| line.starts_with(start))
        .map(String::from)
}

#[test]
fn the_first_outcome_that_fits_is_the_outcome() {
    use Outcome::*;
    for (json, outcome) in [
        (
            r#"{"op":"add","user":"bo","attribute":"key","value":"a"}"#,
            Authorized,
        ),
        (
            r#"{"op":"add","user":"bo","attribute":"key","value":"a","role":"Chief"}"#,
            Authorized,
        ),
        (
            r#"{"op":"add","user":"bo","attribute":"key","value":"a","role":"Nobody"}"#,
            Unauthorized,
        ),
        (
            r#"{"op":"add","user":"bo","attribute":"key","value":1.20}"#,
            Unauthorized,
        ),
        (
            r#"{"op":"add","user":"bo","attribute":"key","value":1.2}"#,
            Unmodelled,
        ),
        (
            r#"{"op":"add","user":"bo","attribute":"key","value":1.2,"request":true}"#,
            Denied,
        ),
        (
            r#"{"op":"delete","user":"bo","attribute":"key","value":"zz","request":true}"#,
            Redundant,
        ),
        (
            r#"{"op":"add","group":"Team","attribute":"key","value":"a"}"#,
            Authorized,
        ),
        (
            r#"{"op":"add","group":"S-1","attribute":"key","value":"a"}"#,
            Unauthorized,
        ),
        (
            r#"{"op":"assign","user":"bo","group":"Team","role":"Clerk"}"#,
            Unauthorized,
        ),
        (
            r#"{"op":"assign","user":"bo","group":"Team","actor":"id-ann"}"#,
            Authorized,
        ),
        (
            r#"{"op":"assign","user":"bo","group":"Team","actor":"bo"}"#,
            Unauthorized,
        ),
        (
            r#"{"op":"assign","user":"bo","group":"Team","actor":"stranger"}"#,
            Authorized,
        ),
        (
            r#"{"op":"assign","user":"id-ann","group":"S-1"}"#,
            Redundant,
        ),
        (r#"{"op":"create","user":"bo"}"#, Redundant),
        (r#"{"op":"create","user":"cy"}"#, Recorded),
        (r#"{"op":"drop","user":"cy"}"#, Redundant),
        (
            r#"{"changes":[{"op":"assign","user":"bo","group":"Team"},{"op":"add","user":"bo","attribute":"key","value":"a"}]}"#,
            Unauthorized,
        ),
    ] {
        assert_eq!(send(&mut World::from_text(OFFICE), json), outcome, "{json}");
    }
}

#[test]
fn a_report_is_applied_and_a_denied_request_only_creates_its_user() {
    let mut world = World::from_text(OFFICE);
    send(
        &mut world,
        r#"{"op":"add","user":"cy","attribute":"key","value":"b","request":true}"#,
    );
    send(
        &mut world,
        r#"{"op":"add","user":"di","attribute":"key","value":"b"}"#,
    );
    assert_eq!(statement(&world, "user cy").unwrap(), "user cy");
    assert_eq!(
        statement(&world, "user di").unwrap(),
        "user di with key = b"
    );
}

#[test]
fn events_of_the_wrong_shape_say_what_they_need() {
    for (json, reason) in [
        (
            r#"{"op":"add","user":"u","group":"g","attribute":"a","value":"v"}"#,
            "either `user` or `group`",
        ),
        (r#"{"op":"assign","user":"u"}"#, "`user` and `group`"),
        (r#"{"op":"drop","user":"u","group":"g"}"#, "`user` alone"),
        (r#"{"op":"grant"}"#, "is not one of add, delete"),
        (
            r#"{"op":"drop","user":["u"]}"#,
            "`user` must be a string or a number",
        ),
        (r#"["drop","u"]"#, "a JSON object"),
        (r#"{"changes":[]}"#, "no change"),
    ] {
        let found = read_event(json).unwrap_err().reason;
        assert!(found.contains(reason), "{json}: {found}");
    }
}

#[test]
fn the_log_owns_the_state() {
    let mut world = World::from_text(OFFICE);
    send(&mut world, r#"{"op":"drop","user":"ann"}"#);
    let edited = OFFICE
        .replace("user bo", "user bo in Team user cy in Team")
        .replace("key = b", "key = a");
    let warnings = reload(&mut world, &edited).unwrap();
    assert_eq!(
        warnings,
        [
            Warning::UserSeedsEdited(vec!["bo".into()]),
            Warning::GroupSeedsEdited(vec!["Team".into()])
        ]
    );
    assert_eq!(statement(&world, "user ann"), None);
    assert_eq!(statement(&world, "user bo").unwrap(), "user bo");
    assert_eq!(statement(&world, "user cy").unwrap(), "user cy in Team");
    assert_eq!(
        statement(&world, "group Team").unwrap(),
        "group Team with key = b"
    );
}

#[test]
fn what_was_recorded_under_a_later_alias_counts_for_its_owner() {
    let mut world = World::from_text(OFFICE);
    send(&mut world, r#"{"op":"assign","user":"S-9","group":"S-2"}"#);
    assert_eq!(
        statement(&world, "user S-9").unwrap(),
        "user S-9  # unmodelled: in S-2"
    );
    reload(
        &mut world,
        &format!("{OFFICE} group New aka S-2 user cy aka S-9 with key = a"),
    )
    .unwrap();
    assert_eq!(statement(&world, "user S-9"), None);
    assert_eq!(
        statement(&world, "user cy").unwrap(),
        "user cy aka S-9 in New with key = a"
    );
}

#[test]
fn users_and_groups_stay_whole_through_renames_and_their_rollback() {
    let mut world = World::from_text(OFFICE);
    send(
        &mut world,
        r#"{"op":"add","user":"ann","attribute":"key","value":"a"}"#,
    );
    reload(
        &mut world,
        &OFFICE
            .replace("user ann", "user anna")
            .replace("Chiefs", "Heads"),
    )
    .unwrap();
    assert_eq!(
        statement(&world, "user ann").unwrap(),
        "user anna aka ann, id-ann in Heads with key = a"
    );
    reload(&mut world, &OFFICE.replace("aka id-ann", "")).unwrap();
    assert_eq!(
        statement(&world, "user ann").unwrap(),
        "user ann aka anna, id-ann in Chiefs with key = a"
    );
    assert_eq!(world.live_users().count(), 2);
}

#[test]
fn a_name_that_an_event_gave_can_be_declared() {
    let mut world = World::from_text(OFFICE);
    send(
        &mut world,
        r#"{"op":"add","user":"S-5","aka":["cy"],"attribute":"key","value":"a"}"#,
    );
    reload(&mut world, &format!("{OFFICE} user cy aka C2")).unwrap();
    send(
        &mut world,
        r#"{"op":"add","user":"C2","attribute":"key","value":"b"}"#,
    );
    assert_eq!(
        statement(&world, "user cy").unwrap(),
        "user cy aka C2, S-5 with key = {a, b}"
    );
}

#[test]
fn a_dropped_user_stays_dropped_through_a_rename_and_their_name_can_move() {
    let mut world = World::from_text(OFFICE);
    send(&mut world, r#"{"op":"drop","user":"bo"}"#);
    let warnings = reload(&mut world, &OFFICE.replace("user bo", "user bob aka bo")).unwrap();
    assert_eq!(world.find_user("bob"), None);
    assert_eq!(warnings, [Warning::UserSeedsEdited(vec!["bob".into()])]);
    send(&mut world, r#"{"op":"create","user":"ann","aka":["bo"]}"#);
    assert_eq!(world.find_user("bo"), world.find_user("ann"));
}

#[test]
fn a_former_name_can_be_declared_as_a_new_user() {
    let mut world = World::from_text(OFFICE);
    reload(&mut world, &OFFICE.replace("user bo", "user bob aka bo")).unwrap();
    reload(
        &mut world,
        &OFFICE.replace("user bo", "user bob user bo in Team"),
    )
    .unwrap();
    assert_eq!(statement(&world, "user bo ").unwrap(), "user bo in Team");
    assert_eq!(statement(&world, "user bob").unwrap(), "user bob");
}

#[test]
fn a_user_created_by_an_event_answers_to_all_of_their_names() {
    let mut world = World::from_text(OFFICE);
    send(&mut world, r#"{"op":"create","user":"cy","aka":["id-cy"]}"#);
    send(
        &mut world,
        r#"{"op":"assign","user":"S-7","aka":["id-cy"],"group":"Team"}"#,
    );
    assert_eq!(
        statement(&world, "user cy").unwrap(),
        "user cy aka S-7, id-cy in Team"
    );
    assert_eq!(world.live_users().count(), 3);
}

#[test]
fn a_policy_that_clashes_with_a_registered_invariant_changes_nothing() {
    let mut world = World::from_text(OFFICE);
    let register = Command::RegisterInvariant {
        name: "i".into(),
        question: QuestionText::never("key has 1.20"),
        severity: Severity::default(),
        replace: false,
    };
    execute(&mut world, register).unwrap();
    let before = world.to_policy_text();
    assert!(matches!(
        reload(&mut world, &format!("{OFFICE} invariant i: never true")),
        Err(Refusal::Clash(_))
    ));
    assert!(matches!(
        reload(&mut world, &OFFICE.replace(", 1.20", "")),
        Err(Refusal::Orphaned { .. })
    ));
    assert_eq!(world.to_policy_text(), before);
}

fn logged(world: &mut World, json: &str) -> Vec<String> {
    let (_, entries) = execute(world, ingest(json)).unwrap();
    let event = entries[0].event().unwrap();
    event.changes.iter().map(crate::prose::change).collect()
}

#[test]
fn a_replacement_is_logged_as_the_plain_changes_that_it_comes_to() {
    let mut world = World::from_text(OFFICE);
    let replace = r#"{"op":"replace","group":"Team","attribute":"key","values":["a",1.20]}"#;
    let parts = [
        "deletes key b from group Team",
        "adds key a to group Team",
        "adds key 1.20 to group Team",
    ];
    assert_eq!(logged(&mut world, replace), parts);
    assert_eq!(send(&mut world, replace), Outcome::Redundant);
    let members = logged(
        &mut world,
        r#"{"op":"replace","group":"S-1","values":["bo","cy"]}"#,
    );
    assert_eq!(
        members,
        [
            "removes ann from group Chiefs",
            "assigns bo to group Chiefs",
            "assigns cy to group Chiefs"
        ]
    );
    assert!(
        read_event(r#"{"op":"replace","group":"Team"}"#)
            .unwrap_err()
            .reason
            .contains("needs `values`")
    );
}

#[test]
fn a_directorys_names_may_be_groups_and_its_values_have_any_case() {
    let mut world = World::from_text(OFFICE);
    let value = logged(
        &mut world,
        r#"{"op":"add","user":"S-1","attribute":"key","value":"A","directory":true}"#,
    );
    assert_eq!(value, ["adds key a to group Chiefs"]);
    let nested = ["reports that the group Chiefs has joined or left the group Team"];
    assert_eq!(
        logged(
            &mut world,
            r#"{"op":"assign","user":"S-1","group":"Team","directory":true}"#
        ),
        nested
    );
    assert_eq!(
        logged(
            &mut world,
            r#"{"op":"replace","group":"Team","values":["S-1"],"directory":true}"#
        ),
        nested
    );
    send(&mut world, r#"{"op":"assign","user":"bo","group":"New"}"#);
    let value = logged(
        &mut world,
        r#"{"op":"add","user":"New","attribute":"key","value":"b","directory":true}"#,
    );
    assert_eq!(value, ["adds key b to group New"]);
    assert_eq!(world.live_users().count(), 2);
}

#[test]
fn a_sync_makes_any_state_equal_to_the_snapshot() {
    for seed in crate::testing::seeds(200) {
        let mut author = crate::testing::random::Author::new(seed);
        let text = author.policy().join("\n");
        let snapshot = std::sync::Arc::new(World::from_text(&text));
        let mut world = World::from_text(&text);
        for _ in 0..30 {
            execute(&mut world, Command::Ingest(vec![author.event()])).unwrap();
        }
        let sync = Command::Sync {
            snapshot: snapshot.clone(),
            dry_run: false,
            force: false,
        };
        execute(&mut world, sync).unwrap();
        assert_eq!(
            world.to_policy_text(),
            snapshot.to_policy_text(),
            "seed {seed}"
        );
        assert_eq!(world.drift_from(&snapshot).changes, [], "seed {seed}");
    }
}

#[test]
fn a_rename_is_no_drift_but_new_nesting_is_named() {
    let renamed = OFFICE
        .replace("user ann", "user anna")
        .replace("Chiefs", "Heads");
    let drift = World::from_text(OFFICE).drift_from(&World::from_text(
        &renamed.replace("Team with", "Team inherits Heads with"),
    ));
    assert_eq!(
        (drift.changes, drift.other_groups),
        (vec![], vec!["Team".to_owned()])
    );
}
