//! `sync`, and the events that keep a directory's state true between two of them.

use crate::harness::{Daemon, columns};
use crate::samples::{ROOM_EVENTS, ROOMS};

#[test]
fn a_sync_is_one_entry_with_one_drift_alert_and_a_dry_run_is_none() {
    let daemon = Daemon::on(ROOMS);
    let fresh = daemon.run("state").exits(0).out;
    daemon.ingest(format!(
        "{ROOM_EVENTS}{}",
        r#"{"op":"create","user":"carol"}"#
    ));
    daemon.site.write("fresh.policy", &fresh);
    let before = daemon.answers();
    assert_eq!(
        daemon.table("sync fresh.policy --dry-run", "change_count"),
        ["4"]
    );
    assert_eq!(daemon.answers(), before);

    daemon
        .run("sync fresh.policy")
        .exits(0)
        .prints("4 changes, as entry 6")
        .prints("drops the user carol");
    assert_eq!(daemon.run("state").out, fresh);
    assert_eq!(
        daemon.table("alerts --after 2", "seq kind"),
        ["6 drift", "6 verdict"]
    );
    assert_eq!(
        daemon.table("log --user carol", "seq kind"),
        ["5 event", "6 sync"]
    );
    daemon
        .run("sync fresh.policy")
        .exits(0)
        .prints("equals the snapshot");
    assert_eq!(daemon.rows("alerts").len(), 4);

    let before = daemon.answers();
    assert_eq!(daemon.kill().serve("").answers(), before);
}

#[test]
fn a_snapshot_that_looks_cut_off_needs_force() {
    let users = |count: usize| {
        (0..count)
            .map(|n| format!("user u{n}\n"))
            .collect::<String>()
    };
    let daemon = Daemon::on(&format!("{ROOMS}{}", users(200)));
    daemon
        .site
        .write("half.policy", format!("{ROOMS}{}", users(100)));
    daemon.site.write("empty.policy", "");
    daemon.site.write("broken.policy", "user u in Nowhere");
    daemon
        .run("sync half.policy")
        .refuses("lacks 100 of 202 users");
    daemon.run("sync empty.policy").refuses("no users");
    daemon.run("sync broken.policy").refuses("broken.policy:1");
    assert_eq!(daemon.table("status", "safe"), ["202"]);
    daemon.run("sync half.policy --force").exits(0);
    assert_eq!(daemon.table("status", "safe"), ["102"]);
}

#[test]
fn events_stay_duplicates_through_replacement_rename_and_restart() {
    let daemon = Daemon::on(&ROOMS.replace("user alice", "user alice aka S-1"));
    let events = r#"{"id":"1","op":"replace","user":"S-1","attribute":"roomAcc","values":[1.02, 2.01]}
{"id":"2","op":"delete","user":"S-1","attribute":"roomAcc","value":2.01}
{"id":"3","op":"stale","value":"the group G3 is new"}"#;
    assert_eq!(
        columns(&daemon.ingest(events), "outcome"),
        ["unauthorized", "unauthorized", "recorded"]
    );
    assert_eq!(daemon.table("alerts", "kind").last().unwrap(), "stale");
    let site = daemon.kill();
    site.write(
        "main.policy",
        ROOMS.replace("user alice", "user alicia aka S-1"),
    );
    let daemon = site.serve("");
    assert_eq!(
        columns(&daemon.ingest(events), "seq outcome"),
        ["2 duplicate", "3 duplicate", "4 duplicate"]
    );
    daemon.run("show alicia").exits(0).prints("roomAcc 1.02");
}
