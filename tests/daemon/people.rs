//! Helpers, trusted users and impersonation, as the commands, the pages and the sinks' formats show them.

use serde_json::json;

use crate::harness::{Daemon, Site, columns};

const DESK: &str = "
    group Desk group Vault group Staff group News
    role helpdesk held if in Desk
    role staff held if in Staff
    rule fill: helpdesk can assign Vault
    rule join: staff can assign News for self
    user ann in Staff user bob user dana in Desk user hal in Desk ";
const WITH_ONE: &str = "invariant vault: never in Vault for ann, bob helpers 1";

/// Whoever is made an owner can add anyone who is not one.
const HANDED: &str = "
    group Owners group Prod role Helpdesk role Owner trusted held if in Owners
    rule Helpdesk can assign Owners rule Owner can assign Prod
    user carl user erin ";
const HELPER_WARNING: &str = "could then help `carl`";

#[test]
fn users_who_share_a_plan_are_one_finding_about_those_who_can_help() {
    let site = Site::new(&format!("{DESK}{WITH_ONE}"));
    site.run("check main.policy")
        .exits(1)
        .prints("reachable for ann, bob, in 1 step with the help of one of dana, hal:")
        .prints("1. dana, as helpdesk, assigns the user to group Vault (rule fill). In the place of dana: hal.");
    site.run("check main.policy --format sarif")
        .prints("with the help of one of dana, hal");
    let row = site.run("check main.policy --json").rows().remove(0);
    assert_eq!(row["helpers"], json!(["dana"]));
    assert_eq!(row["plan"][0]["actor"], "dana");
    assert_eq!(
        row["plan"][0]["could_act"],
        json!({"names": ["hal"], "has_more": false})
    );
}

#[test]
fn without_helpers_a_step_says_who_holds_its_role_today() {
    let daemon = Daemon::on(&format!("{DESK}invariant vault: never in Vault for ann"));
    daemon
        .run("alerts")
        .prints("Today helpdesk is held by dana, hal.");
    daemon.ingest(r#"{"op":"replace","group":"Desk","values":["bob","hal"]}"#);
    daemon
        .run("verdicts")
        .prints("Today helpdesk is held by bob, hal.");
}

#[test]
fn alerts_pages_and_reports_name_the_helpers() {
    let daemon = Daemon::on(&format!("{DESK}{WITH_ONE}"));
    daemon
        .run("alerts")
        .prints("for 2 users, such as ann with the help of one of dana, hal");
    for format in ["json", "ocsf"] {
        daemon
            .run(&format!("alerts --format {format}"))
            .prints(r#""helpers":["dana"]"#);
    }
    daemon
        .run("alerts --format cef")
        .prints("cs6Label=helpers cs6=dana");
    daemon.run("report --format csv").prints(",\"dana\"\r\n");
    for page in ["/invariant?name=vault", "/user?name=bob"] {
        let body = daemon.get(page, "").body;
        assert!(body.contains("In the place of dana: hal."), "{body}");
    }
}

#[test]
fn one_users_event_moves_others_and_the_past_and_a_restart_agree() {
    let daemon = Daemon::on(&format!("{DESK}trusted users hal {WITH_ONE}"));
    let leave = r#"{"op":"remove","user":"dana","group":"Desk"}"#;
    daemon.ingest(leave);
    assert_eq!(
        daemon.table("alerts", "kind to user_count"),
        ["verdict reachable 2", "unauthorized", "verdict safe 2"]
    );
    assert_eq!(
        daemon.rows("verdicts --at 1")[0]["helpers"],
        json!(["dana"])
    );
    daemon
        .site
        .write("back.jsonl", leave.replace("remove", "assign"));
    daemon
        .run("whatif --events back.jsonl")
        .exits(1)
        .prints("with the help of dana");
    let answers = daemon.answers();
    assert_eq!(daemon.kill().serve("--budget-ms 60000").answers(), answers);
}

#[test]
fn queries_and_registered_invariants_take_helpers_and_except() {
    let daemon = Daemon::on(DESK);
    let query = |flags: &str| daemon.table(&format!("query 'in Vault' {flags}"), "user verdict");
    assert_eq!(
        query("--helpers 0 --except hal --except bob"),
        ["ann safe", "dana reachable"]
    );
    assert_eq!(query("--helpers any --user ann"), ["ann reachable"]);
    for count in ["-1", "two"] {
        daemon
            .run(&format!("query 'in Vault' --helpers {count}"))
            .refuses("a larger whole number");
    }
    daemon
        .run("invariant add vault 'in Vault' --helpers 0 --except hal --except ghost")
        .exits(0)
        .notes("`ghost` in `except` of `vault` stands for no user");
    assert_eq!(daemon.table("status", "reachable safe"), ["1 2"]);
    daemon.ingest(r#"{"op":"create","user":"ghost"}"#);
    daemon
        .run("status")
        .notes("the user `ghost` is not excepted");
    assert_eq!(daemon.table("status", "reachable safe"), ["1 3"]);
}

#[test]
fn impersonation_and_rules_for_self_are_judged() {
    let daemon = Daemon::on(&format!(
        "{DESK}rule helpdesk can impersonate user if in Staff"
    ));
    let state = daemon.run("state").out;
    let takeovers = daemon.ingest(
        r#"{"op":"impersonate","actor":"hal","user":"ann"}
           {"op":"impersonate","actor":"bob","user":"ann"}
           {"op":"impersonate","actor":"hal","user":"bob","request":true}"#,
    );
    assert_eq!(
        columns(&takeovers, "outcome"),
        ["authorized", "unauthorized", "denied"]
    );
    assert_eq!(daemon.run("state").out, state);
    let requests = daemon.ingest(
        r#"{"op":"assign","group":"News","user":"ann","actor":"hal","request":true}
           {"op":"assign","group":"News","user":"bob","actor":"bob","request":true}
           {"op":"assign","group":"News","user":"ann","actor":"ann","request":true}"#,
    );
    assert_eq!(
        columns(&requests, "outcome"),
        ["denied", "denied", "authorized"]
    );
}

#[test]
fn fix_whatif_and_invariant_add_warn_of_a_helper() {
    let site = Site::new(&format!("{HANDED}invariant i: never in Prod for carl"));
    let mended = site
        .run("fix main.policy")
        .exits(0)
        .notes(HELPER_WARNING)
        .out;

    let rules = mended.replace("invariant i: never in Prod for carl", "");
    let daemon = Daemon::on(&rules);
    daemon.site.write("next.policy", mended);
    daemon
        .run("whatif --policy next.policy")
        .exits(0)
        .notes(HELPER_WARNING);
    daemon
        .run("invariant add i 'in Prod' --user carl")
        .exits(0)
        .notes(HELPER_WARNING);
    daemon.run("fix").notes(HELPER_WARNING);
}

#[test]
fn the_timeline_finds_a_user_in_an_alert_that_has_only_ids() {
    let crowd: String = (0..1100).map(|n| format!("user z{n} ")).collect();
    let daemon = Daemon::on(&format!(
        "{DESK}{crowd}invariant vault: never in Vault helpers 1"
    ));
    assert_eq!(daemon.table("alerts", "user_count"), ["1104"]);
    for page in ["/timeline?user=z999", "/user?name=z999"] {
        let body = daemon.get(page, "").body;
        assert!(body.contains("and 1,100 more"), "{body}");
    }
    let answers = daemon.answers();
    let site = daemon.kill();
    assert_eq!(site.serve("--budget-ms 60000").answers(), answers);
}
