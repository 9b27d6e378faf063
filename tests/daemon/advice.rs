//! `check` in a pull request, lint, and `fix`.

use serde_json::json;

use crate::harness::{Daemon, Site, columns};
use crate::samples::{COMPANY, COMPANY_EVENTS, ROOMS, rings};

#[test]
fn a_baseline_fails_only_what_is_worse() {
    let site = Site::new(COMPANY);
    site.write("old.policy", COMPANY);
    site.run("check main.policy").exits(1);
    site.run("check main.policy --baseline old.policy")
        .exits(0)
        .prints("0 new findings, and 4 no worse");
    for (from, to, wanted) in [
        (
            "user jonas  in Staff",
            "user jonas in Finance",
            "jonas safe reachable",
        ),
        (
            "user amara  in Payables",
            "user amara in Payables, Controllers",
            "amara reachable violated",
        ),
        ("user chen ", "user newcomer ", "newcomer safe reachable"),
    ] {
        site.write("main.policy", COMPANY.replace(from, to));
        let mut rows = site
            .run("check main.policy --baseline old.policy --json")
            .exits(1)
            .rows();
        rows.retain(|row| row["new"] == true);
        assert_eq!(columns(&rows, "user baseline verdict"), [wanted]);
    }
    site.write(
        "main.policy",
        COMPANY.replace("user chen ", "user c.chen aka chen "),
    );
    site.run("check main.policy --baseline old.policy").exits(0);
    site.write(
        "main.policy",
        COMPANY.replace("invariant pay-alone", "# invariant pay-alone"),
    );
    site.run("check main.policy --baseline old.policy")
        .exits(0)
        .notes("warning: the baseline's invariant `pay-alone` is gone");
    site.run("check main.policy --baseline none.policy")
        .refuses("cannot read none.policy");
}

#[test]
fn what_is_unknown_under_both_policies_does_not_pass() {
    let site = Site::new(&rings(40));
    site.run("check main.policy --baseline main.policy --timeout 0.05")
        .exits(3);
}

#[test]
fn sarif_points_at_the_lines_of_the_rules() {
    let site = Site::new("");
    site.write(
        "my rules/é.policy",
        ROOMS
            .replace("user alice", "user alice in G1")
            .replace("rule grant-102: ", "rule"),
    );
    let log = site
        .run("check './my rules/é.policy' --format sarif")
        .exits(1)
        .rows()
        .remove(0);
    let run = &log["runs"][0];
    let line = |place: &serde_json::Value| place["physicalLocation"]["region"]["startLine"].clone();
    let [result] = &run["results"].as_array().unwrap()[..] else {
        panic!("{log}")
    };
    let line_of = |start| {
        let index = ROOMS.lines().position(|line| line.starts_with(start));
        json!(1 + index.unwrap())
    };
    assert_eq!(
        result["locations"][0]["physicalLocation"]["artifactLocation"]["uri"],
        "my%20rules/%C3%A9.policy"
    );
    assert_eq!(line(&result["locations"][0]), line_of("rule grant-201"));
    let related: Vec<_> = result["relatedLocations"]
        .as_array()
        .unwrap()
        .iter()
        .map(line)
        .collect();
    assert_eq!(
        related,
        ["rule grant-201", "rule grant-102", "invariant"].map(line_of)
    );
    assert_eq!(&result["level"], &json!("error"));
    assert_eq!(&run["tool"]["driver"]["rules"][0]["id"], &result["ruleId"]);
    let unchanged = site
        .run("check 'my rules/é.policy' --baseline 'my rules/é.policy' --format sarif")
        .exits(0)
        .rows();
    assert_eq!(unchanged[0]["runs"][0]["results"], json!([]));
}

#[test]
fn lint_warns_in_check_and_in_a_reload_and_changes_no_result() {
    let idle = format!("{ROOMS}rule RoomAdmin can assign G2 if in G1 and not in G2\n");
    let site = Site::new(&idle);
    let ran = site
        .run("check main.policy --json")
        .exits(0)
        .notes("warning: this rule can never fire")
        .notes("main.policy:19:1");
    assert_eq!(ran.rows().len(), 2);
    assert_eq!(site.run("check main.policy --no-lint").exits(0).err, "");
    site.run("config check --policy main.policy")
        .exits(0)
        .notes("warning: main.policy:19: this rule");
    let daemon = Daemon::on(ROOMS);
    assert_eq!(daemon.run("reload").exits(0).err, "");
    daemon.site.write("main.policy", idle);
    daemon
        .run("reload")
        .exits(0)
        .notes("warning: main.policy:19: this rule can never fire");
}

#[test]
fn the_mended_policy_passes_check_and_differs_in_one_line() {
    let site = Site::new(COMPANY);
    let ran = site.run("fix main.policy --invariant pay-alone").exits(0);
    assert!(
        ran.err.contains("Change 1 rule, and it is proven"),
        "{ran:?}"
    );
    let pairs = COMPANY.lines().zip(ran.out.lines());
    assert_eq!(pairs.filter(|(old, new)| old != new).count(), 1);
    site.write("mended.policy", &ran.out);
    site.run("check mended.policy --certify --invariant pay-alone")
        .exits(0);
    assert_eq!(
        site.run("fix mended.policy --invariant pay-alone")
            .exits(0)
            .notes("no rule needs to change")
            .out,
        ran.out
    );
    assert_eq!(
        columns(
            &site
                .run("fix main.policy --json --invariant pay-alone")
                .exits(0)
                .rows(),
            "rule action proven minimal"
        ),
        ["join-controllers tighten true true"]
    );
    site.run("fix main.policy --diff")
        .exits(0)
        .prints("--- main.policy\n+++ main.policy\n@@")
        .prints("\n+rule join-controllers");
    site.run("fix main.policy --invariant pay")
        .refuses("there is no invariant `pay`");
}

#[test]
fn a_fix_names_what_it_puts_out_of_reach() {
    let site = Site::new(&ROOMS.replace("user alice", "user alice in G1"));
    site.run("fix main.policy")
        .exits(0)
        .notes("Drop grant-201")
        .notes("roomAcc has 2.01, for alice\n");
}

#[test]
fn a_fix_that_runs_out_of_time_says_so() {
    Site::new(&rings(40))
        .run("fix main.policy --timeout 0.2")
        .exits(3)
        .notes("Not proven");
}

#[test]
fn the_daemons_fix_and_its_removals_close_every_finding() {
    let daemon = Daemon::on(COMPANY);
    daemon.ingest(COMPANY_EVENTS);
    let mended = daemon.run("fix").exits(0);
    let removals = daemon.run("fix --removals").exits(0).out;
    daemon
        .run("fix --invariant pay-alon")
        .refuses("did you mean `pay-alone`");
    daemon.site.write(
        "main.policy",
        mended.notes("for amara: remove from group").out,
    );
    daemon.run("reload").exits(0);
    assert_eq!(daemon.ingest(removals).len(), 1);
    assert_eq!(
        daemon.table("status", "reachable violated unknown"),
        ["0 0 0"; 5]
    );
}
