//! One person is one user, through renames, successors and merges; and what `sync` cannot mend.

use crate::harness::{Daemon, Site};

const DUTIES: &str = "
    group Submit aka g-1 group Approve aka g-2
    role HR trusted rule HR can assign {Submit, Approve}
    invariant sod: never in Submit and in Approve\n";

fn with_users(users: &str) -> String {
    format!("{DUTIES}{users}")
}

impl Daemon {
    #[track_caller]
    fn sync_with(&self, snapshot: &str) -> crate::harness::Ran {
        self.site.write("fresh.policy", snapshot);
        self.run("sync fresh.policy").exits(0)
    }
}

#[test]
fn sync_tells_a_renamed_user_from_the_newcomer_who_has_the_old_name() {
    let daemon = Daemon::on(&with_users("user jsmith aka id-1 in Submit"));
    let fresh = with_users("user jdoe aka id-1 in Submit user jsmith aka id-2 in Approve");
    daemon.sync_with(&fresh).prints("jsmith is renamed to jdoe");
    daemon
        .sync_with(&fresh)
        .prints("The state equals the snapshot.");
    daemon.ingest(r#"{"op":"assign","user":"id-1","group":"Approve"}"#);
    let expected = ["jdoe violated", "jsmith safe"];
    assert_eq!(daemon.table("verdicts", "user verdict"), expected);
    daemon
        .run("alerts")
        .prints("jsmith takes over jsmith from another user");

    let before = daemon.answers();
    let daemon = daemon.stop().serve("--budget-ms 60000");
    assert_eq!(daemon.answers(), before);
    assert_eq!(
        daemon.table("verdicts --at 1", "user verdict"),
        ["jsmith safe"]
    );
}

#[test]
fn sync_learns_a_new_name_and_the_invariants_and_waivers_follow() {
    let live = "user alice aka id-1 in Submit role Desk rule Desk can assign Approve
        invariant only-alice: never in Approve for alice";
    let daemon = Daemon::on(&with_users(live));
    daemon
        .run("waiver add sod --user alice --reason known --owner hr --expires 30d")
        .exits(0);
    daemon.sync_with(&with_users("user alice.new aka id-1 in Submit"));
    assert_eq!(
        daemon.table("status", "invariant reachable waived"),
        ["sod 0 1", "only-alice 1 0"]
    );
    daemon.ingest(r#"{"op":"assign","user":"alice.new","group":"Approve"}"#);
    let expected = ["sod alice.new violated", "only-alice alice.new violated"];
    assert_eq!(daemon.table("verdicts", "invariant user verdict"), expected);
}

#[test]
fn an_event_that_names_two_records_merges_them_with_an_alert() {
    let daemon = Daemon::on(&with_users("user alice aka id-1 in Submit"));
    daemon.ingest(
        r#"{"op":"assign","user":"S-1-5-7","group":"Approve"}
           {"op":"create","user":"alice","aka":["S-1-5-7"]}"#,
    );
    assert_eq!(daemon.table("verdicts", "user verdict"), ["alice violated"]);
    let alerts = daemon.rows("alerts");
    assert_eq!(alerts[0]["kind"], "identity");
    assert_eq!(
        alerts[0]["namings"][0]["was"],
        serde_json::json!(["alice", "S-1-5-7"])
    );
    daemon
        .run("log")
        .prints("alice, S-1-5-7 merge into one user, alice");
}

#[test]
fn in_a_windows_log_the_sid_beats_the_dn() {
    let daemon = Daemon::on(&with_users(
        r#"user ann aka S-1-5-21-7-1101 in Approve user ben aka S-1-5-21-7-1102, "cn=ben,dc=example""#,
    ));
    let record = "<Event><System><Provider Name='Microsoft-Windows-Security-Auditing'/><EventID>4728</EventID>
        </System><EventData><Data Name='MemberName'>CN=ben,DC=example</Data>
        <Data Name='MemberSid'>S-1-5-21-7-1101</Data><Data Name='TargetUserName'>Submit</Data></EventData></Event>";
    daemon.site.write("security.xml", record);
    daemon
        .run("ingest --format windows --groups-by name security.xml")
        .exits(0);
    assert_eq!(
        daemon.table("verdicts", "user verdict"),
        ["ann violated", "ben safe"]
    );
}

#[test]
fn a_successor_does_not_inherit_a_finding_of_the_baseline() {
    let site = Site::new(&with_users("user jsmith aka id-2 in Submit, Approve"));
    site.write(
        "old.policy",
        with_users("user jsmith aka id-1 in Submit, Approve"),
    );
    site.run("check main.policy --baseline old.policy").exits(1);
    site.write(
        "old.policy",
        with_users("user jdoe aka id-2 in Submit, Approve"),
    );
    site.run("check main.policy --baseline old.policy").exits(0);
}

#[test]
fn sync_warns_of_rules_and_group_ids_that_are_not_in_force() {
    let live = with_users("user ann role Audit rule Audit can remove Submit");
    let daemon = Daemon::on(&live);
    let same = with_users("user ann").replace(
        "assign {Submit, Approve}",
        "assign Approve rule HR can assign Submit",
    );
    for quiet in [&*same, "group Submit group Approve user ann"] {
        assert_eq!(daemon.sync_with(quiet).err, "");
    }
    for (from, to, warning) in [
        (
            "user ann",
            "user ann rule HR can remove Approve",
            "rule HR can remove Approve",
        ),
        ("HR trusted", "HR", "role HR"),
        ("{Submit, Approve}", "Submit", "1 gone"),
        (
            "g-1 group Approve aka g-2",
            "g-2 group Approve aka g-1",
            "names or nests them otherwise",
        ),
    ] {
        daemon
            .sync_with(&live.replace(from, to))
            .notes(warning)
            .notes("put the new import in force");
    }
}
