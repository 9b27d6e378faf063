//! Waivers: counts, sinks, expiry and restarts.

use crate::harness::{Daemon, columns, wait_until};
use crate::receiver::{WITH_SINKS, file_sink};
use crate::samples::{ROOM_EVENTS, ROOMS};

const ADMIT: &str = r#"{"op":"assign","user":"alice","group":"G1"}"#;
const EXPEL: &str = r#"{"op":"remove","user":"alice","group":"G1"}"#;
const WAIVE: &str = "waiver add two-rooms --reason audit --owner carol";
const COUNTS: &str = "safe reachable violated waived";

fn sent(daemon: &Daemon) -> Vec<String> {
    daemon.drain();
    columns(&daemon.site.messages("pager"), "kind action to activity")
}

fn with_pager() -> Daemon {
    Daemon::with_sinks(
        ROOMS,
        &file_sink("pager", "kinds = [\"verdict\"]\nmin_severity = \"high\""),
    )
}

#[test]
fn a_waived_finding_keeps_its_verdict_is_counted_apart_and_pages_only_when_it_turns_violated() {
    let daemon = with_pager();
    daemon.ingest(ADMIT);
    let id = daemon.rows(&format!("{WAIVE} --all --expires 30d"))[0]["id"].clone();
    assert_eq!(daemon.table("status", COUNTS), ["1 0 0 1"]);
    assert_eq!(
        daemon.table("verdicts --user alice", "verdict waiver_id"),
        [format!("reachable {id}")]
    );
    assert_eq!(
        daemon.metric(r#"reachd_verdicts{invariant="two-rooms",verdict="waived"}"#),
        1.0
    );
    daemon
        .run("verdicts")
        .exits(0)
        .prints("reachable for alice, under waiver 3");
    daemon.ingest(format!("{EXPEL}\n{ADMIT}"));
    assert_eq!(
        daemon.table("alerts --after 3", "to waived_count"),
        ["safe 1", "reachable 1"]
    );
    assert_eq!(
        sent(&daemon),
        ["verdict reachable open", "waiver granted close"]
    );

    daemon.ingest(ROOM_EVENTS);
    assert_eq!(daemon.table("status", COUNTS), ["1 0 1 0"]);
    assert_eq!(sent(&daemon)[2..], ["verdict violated open"]);
    assert_eq!(
        daemon.table("verdicts --at 3 --user alice", "verdict waiver_id"),
        ["reachable 3"]
    );
}

#[test]
fn it_alerts_again_at_expiry_even_if_the_daemon_was_down_then() {
    let daemon = with_pager();
    daemon.ingest(ADMIT);
    let expires = daemon.rows(&format!("{WAIVE} --user alice --expires 10s"))[0]["expires"]
        .as_str()
        .unwrap()
        .to_owned();
    let site = daemon.stop();
    wait_until("the expiry", || {
        jiff::Timestamp::now() > expires.parse().unwrap()
    });
    let daemon = site.serve(WITH_SINKS);
    assert_eq!(daemon.table("status", COUNTS), ["1 1 0 0"]);
    assert!(daemon.rows("waiver list").is_empty());
    assert_eq!(sent(&daemon).last().unwrap(), "waiver expired open");
    let alert = daemon.rows("alerts").pop().unwrap();
    assert_eq!(alert["users"][0], "alice");
    assert_eq!(alert["plan"].as_array().unwrap().len(), 2);

    daemon
        .run(&format!("{WAIVE} --user alice --expires 10s"))
        .exits(0);
    wait_until("an idle daemon's expiry", || {
        daemon.table("log", "kind").last().unwrap() == "waiver_expired"
    });
}

#[test]
fn it_survives_restarts_and_a_restore_and_ends_by_revocation_or_with_its_invariant() {
    let daemon = Daemon::on(ROOMS);
    daemon.ingest(ROOM_EVENTS);
    daemon
        .run(&format!("{WAIVE} --all --expires 1d"))
        .refuses("`alice` violates `two-rooms` now");
    let waive = format!("{WAIVE} --user alice --user bob --violated --expires 2999-01-01");
    daemon
        .run(&waive)
        .exits(0)
        .prints("Waiver 5: two-rooms for alice, bob");
    daemon.run("export backup.jsonl").exits(0);
    let before = daemon.answers();
    let listed = daemon.rows("waiver list");
    assert_eq!(daemon.table("status", COUNTS), ["1 0 0 1"]);
    let daemon = daemon.kill().serve("--budget-ms 60000");
    assert_eq!(daemon.answers(), before);
    let daemon = daemon.stop().serve("--budget-ms 60000");
    assert_eq!(daemon.answers(), before);
    let site = daemon.stop();
    std::fs::remove_dir_all(site.path("data")).unwrap();
    site.run("restore backup.jsonl --data data").exits(0);
    let daemon = site.serve("--budget-ms 60000");
    assert_eq!(daemon.answers(), before);
    assert_eq!(daemon.rows("waiver list"), listed);

    daemon.run("waiver revoke 5").exits(0);
    daemon
        .run("waiver revoke 5")
        .refuses("there is no waiver `5` in force");
    daemon.run(&waive).exits(0);
    site.write(
        "next.policy",
        ROOMS.replace("never roomAcc has {1.02, 2.01}", "never roomAcc has 1.02"),
    );
    daemon
        .run("whatif --policy next.policy")
        .exits(0)
        .notes("would edit the invariant")
        .notes("would end a waiver: two-rooms is violated for alice");
    site.write("main.policy", site.read("next.policy"));
    daemon.run("reload").exits(0);
    let actions = daemon
        .rows("alerts")
        .into_iter()
        .filter(|alert| alert["kind"] == "waiver")
        .collect::<Vec<_>>();
    assert_eq!(
        columns(&actions, "action open_count"),
        ["granted 0", "revoked 1", "granted 0", "lapsed 1"]
    );
}

#[test]
fn a_waiver_that_could_mislead_is_refused() {
    let daemon = Daemon::on(&format!("{ROOMS} invariant bobs: never in G1 for bob"));
    for (line, refusal) in [
        (
            format!("{WAIVE} --user alise --expires 1d"),
            "did you mean `alice`",
        ),
        (
            format!("{WAIVE} --user alice --expires 2001-01-01"),
            "has passed",
        ),
        (
            format!("{WAIVE} --user alice --expires soon"),
            "a span such as 30d",
        ),
        (format!("{WAIVE} --expires 1d"), "--user"),
        (format!("{WAIVE} --all --expires 1d"), "nothing to waive"),
        (
            "waiver add two-room --user bob --reason r --owner o --expires 1d".into(),
            "did you mean `two-rooms`",
        ),
        (
            "waiver add bobs --user alice --reason r --owner o --expires 1d".into(),
            "is not about `alice`",
        ),
        (
            "waiver add bobs --user bob --reason ' ' --owner o --expires 1d".into(),
            "needs a reason",
        ),
    ] {
        daemon.run(&line).refuses(refusal);
    }
    assert_eq!(daemon.rows("log").len(), 1);
}

#[test]
fn a_sink_hears_only_of_those_who_are_not_waived() {
    let daemon = with_pager();
    daemon
        .run(&format!("{WAIVE} --user alice --expires 1d"))
        .exits(0);
    daemon.ingest(
        r#"{"changes":[{"op":"assign","user":"alice","group":"G1"},{"op":"assign","user":"bob","group":"G1"}]}"#,
    );
    assert_eq!(
        daemon.table("alerts --after 1", "users waived_count unwaived_users"),
        [r#"["alice","bob"] 1 ["bob"]"#]
    );
    daemon.drain();
    let [message] = &daemon.site.messages("pager")[..] else {
        panic!("not one message")
    };
    assert_eq!(message["plan"][0]["user"], "bob");
    assert!(!message["message"].to_string().contains("waived"));
    assert!(message["users"] == serde_json::json!(["bob"]));
}
