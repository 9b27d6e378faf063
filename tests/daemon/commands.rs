//! The commands that talk to a daemon, as a user types them.

use std::io::Write;
use std::process::Stdio;

use crate::harness::{Daemon, Site, columns, wait_until};
use crate::samples::{ROOM_EVENTS, ROOMS, creations};

#[test]
fn the_demo_goes_from_safe_to_reachable_to_violated() {
    let out = Site::new("").run("demo").exits(0).out;
    let stages = [
        "is safe for alice",
        "is now reachable for alice",
        "1. RoomAdmin",
        "is now violated for alice",
    ];
    assert!(
        stages.map(|stage| out.find(stage).unwrap()).is_sorted(),
        "{out}"
    );
    assert!(!out.contains('\x1b'));
}

#[test]
fn every_outcome_has_its_receipt_and_its_alert() {
    let daemon = Daemon::on(ROOMS);
    let events = r#"{"id":"a","op":"assign","role":"DeptAdmin","user":"alice","group":"G1"}
        {"id":"a","op":"assign","role":"DeptAdmin","user":"alice","group":"G1"}
        {"op":"assign","user":"alice","group":"G1"}

        {"op":"fly"}
        {"op":"create","user":"carol"}
        {"op":"add","user":"bob","attribute":"roomAcc","value":1.02,"request":true}
        {"op":"assign","user":"bob","group":"G9"}
        {"op":"assign","user":"carol","group":"G9"}
        {"id":"z","op":"remove","user":"alice","group":"G1"}"#;
    daemon.site.write("events", events);
    let receipts = daemon.run("ingest events --json").exits(2).rows();
    let wanted = "2 authorized,2 duplicate,3 redundant,null invalid 5,4 recorded,5 denied,6 unmodelled,7 unmodelled,\
                  8 unauthorized";
    assert_eq!(columns(&receipts, "seq outcome line").join(","), wanted);
    assert_eq!(
        daemon.table("alerts", "seq kind to event_id"),
        [
            "2 verdict reachable a",
            "5 denied",
            "6 unmodelled",
            "8 unauthorized z",
            "8 verdict safe z"
        ]
    );
    daemon.run("show bob").exits(0).prints("not in the policy");
}

#[test]
fn a_plan_can_be_ingested_and_leads_to_the_violation() {
    let daemon = Daemon::on(ROOMS);
    daemon.ingest(ROOM_EVENTS.lines().next().unwrap());
    daemon
        .run("verdicts")
        .exits(0)
        .prints("1. RoomAdmin adds roomAcc 1.02 to alice (rule grant-102)");
    let plan = daemon.rows("verdicts --user alice")[0]["plan"].clone();
    let steps: String = plan
        .as_array()
        .unwrap()
        .iter()
        .map(|step| format!("{step}\n"))
        .collect();
    assert_eq!(columns(&daemon.ingest(steps), "outcome"), ["authorized"; 2]);
    assert_eq!(
        daemon.table("status", "invariant safe reachable violated unknown"),
        ["two-rooms 1 0 1 0"]
    );
}

#[test]
fn standard_input_is_sent_as_it_comes_and_a_follower_sees_the_alert() {
    let daemon = Daemon::on(ROOMS);
    let follower = daemon.spawn("alerts --follow --json");
    let mut feeder = daemon.spawn("ingest - --json");
    let mut input = feeder.child.stdin.take().unwrap();
    for (sent, line) in (1..).zip(ROOM_EVENTS.lines()) {
        writeln!(input, "{line}").unwrap();
        wait_until("a receipt", || feeder.out().lines().count() == sent);
    }
    wait_until("the alert", || {
        follower.out().contains(r#""to":"violated""#)
    });
    drop(input);
    feeder.end().exits(0);
    assert_eq!(daemon.table("alerts --after 1", "id to"), ["2 violated"]);
}

#[test]
fn invariants_are_added_listed_and_removed_across_restarts() {
    let daemon = Daemon::on(ROOMS);
    daemon
        .run("invariant add grad 'status has Grad' --by DeptAdmin --severity low")
        .exits(0)
        .prints("Watching grad");
    daemon.run("invariant add grad 'in G2'").refuses("replace");
    let daemon = daemon.kill().serve("");
    let list = |daemon: &Daemon| daemon.table("invariant list", "invariant severity registered");
    assert_eq!(list(&daemon), ["two-rooms high false", "grad low true"]);
    daemon.run("invariant remove grad").exits(0);
    let daemon = daemon.stop().serve("");
    assert_eq!(list(&daemon), ["two-rooms high false"]);
}

#[test]
fn editing_or_removing_an_invariant_raises_an_alert() {
    let daemon = Daemon::on(ROOMS);
    for change in [
        "add grad 'in G1' --by DeptAdmin",
        "add grad 'in G2' --by DeptAdmin --replace",
        "remove grad",
    ] {
        daemon.run(&format!("invariant {change}")).exits(0);
    }
    daemon
        .site
        .write("main.policy", ROOMS.replace("severity high", "for bob"));
    daemon.run("reload").exits(0);
    assert_eq!(
        daemon.table("alerts", "seq kind invariant to"),
        [
            "2 verdict grad reachable",
            "3 invariant grad",
            "4 invariant grad",
            "4 verdict grad withdrawn",
            "5 invariant two-rooms"
        ]
    );
}

#[test]
fn a_query_answers_and_logs_nothing() {
    let daemon = Daemon::on(ROOMS);
    assert_eq!(
        daemon.table("query 'status has Grad'", "user verdict"),
        ["alice safe", "bob safe"]
    );
    let line = "query 'never status has Grad' --by DeptAdmin --user bob --shortest";
    assert_eq!(
        daemon.table(line, "user verdict shortest"),
        ["bob reachable true"]
    );
    daemon.run("query 'statos has Grad'").refuses("`status`");
    assert_eq!(daemon.table("log", "kind"), ["policy"]);
}

#[test]
fn show_tells_where_each_value_comes_from() {
    let daemon = Daemon::on(ROOMS);
    daemon.ingest(ROOM_EVENTS);
    let alice = &daemon.rows("show alice")[0];
    let part = |name: &str, fields| columns(alice[name].as_array().unwrap(), fields);
    assert_eq!(
        part("values", "value direct groups"),
        [
            "1.02 true []",
            r#"2.01 false ["G2"]"#,
            r#"Grad false ["G1"]"#
        ]
    );
    assert_eq!(
        part("groups", "group direct through"),
        ["G1 true []", r#"G2 false ["G1"]"#]
    );
    daemon
        .run("show G1")
        .exits(0)
        .prints("inherits G2")
        .prints("from group G2");
    daemon.run("show alise").refuses("did you mean `alice`");
}

#[test]
fn check_on_the_printed_state_agrees_with_verdicts() {
    let daemon = Daemon::on(ROOMS);
    daemon.ingest(ROOM_EVENTS);
    daemon
        .run("invariant add grad 'status has Grad' --by DeptAdmin")
        .exits(0);
    daemon
        .site
        .write("state.policy", daemon.run("state").exits(0).out);
    let checked = daemon.site.run("check state.policy --json").exits(1).rows();
    assert_eq!(
        columns(&checked, "invariant user verdict"),
        daemon.table("verdicts", "invariant user verdict")
    );
}

#[test]
fn a_closed_pipe_is_no_crash_and_loses_no_event() {
    let daemon = Daemon::on(ROOMS);
    daemon.site.write("events", creations(0..3000));
    let remote = [
        "ingest events --json",
        "log",
        "verdicts --json",
        "state",
        "export",
        "alerts",
        "status",
    ];
    let remote = remote.map(|line| format!("{line} --server {}", daemon.url));
    let local = ["check main.policy", "completions bash", "demo"];
    for line in remote.iter().map(String::as_str).chain(local) {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ran = daemon
            .site
            .command("", line)
            .stdout(writer)
            .stderr(Stdio::piped())
            .output()
            .unwrap();
        assert_eq!(ran.status.code(), Some(0), "{line}");
        assert_eq!(&*String::from_utf8_lossy(&ran.stderr), "", "{line}");
    }
    assert_eq!(daemon.table("verify", "seq"), ["3001"]);
}
