//! The commands that need no daemon.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::harness::{Site, columns};
use crate::samples::{ROOMS, rings};

#[test]
fn check_has_an_exit_status_for_each_result() {
    let check =
        |policy: &str, flags: &str| Site::new(policy).run(&format!("check main.policy {flags}"));
    check(ROOMS, "").exits(0);
    check(&ROOMS.replace(" trusted", ""), "")
        .exits(1)
        .prints("reachable");
    check(
        &ROOMS.replace("user bob", "user bob with roomAcc = {1.02, 2.01}"),
        "",
    )
    .exits(1)
    .prints("violated");
    check(&rings(40), "--timeout 0.05")
        .exits(3)
        .prints("unknown");
    check(
        &(rings(40) + "invariant easy: never ring has r0"),
        "--timeout 5",
    )
    .exits(1);
    check(ROOMS, "--user alise").refuses("did you mean `alice`");
    check(ROOMS, "--invariant none").refuses("no invariant `none`");
    check("user alice", "").refuses("nothing to check");
    check(&ROOMS.replace("if status", "if statos"), "")
        .refuses("main.policy:15")
        .notes("`status`");
}

#[test]
fn check_explains_certifies_and_shortens() {
    let site = Site::new(ROOMS);
    site.run("check main.policy --explain --certify")
        .exits(0)
        .prints("Scheme: ")
        .prints("proof of 2 safe verdicts");
    let rows = site
        .run("check main.policy --explain --certify --json")
        .exits(0)
        .rows();
    assert_eq!(columns(&rows, "verdict certified"), ["safe true"; 2]);
    assert!(rows[0]["proof"].is_object());
    let rows = Site::new(&rings(5))
        .run("check main.policy --shortest --json")
        .exits(1)
        .rows();
    assert_eq!(rows[0]["plan"].as_array().unwrap().len(), 21);
    assert_eq!(rows[0]["shortest"].as_bool(), Some(true));
}

/// The proof that the policy's one user is safe.
#[track_caller]
fn proof_of(policy: &str) -> Value {
    let ran = Site::new(policy).run("check main.policy --explain --certify --json");
    let rows = ran.exits(0).rows();
    assert_eq!(columns(&rows, "verdict certified"), ["safe true"]);
    rows[0]["proof"].clone()
}

#[test]
fn a_proof_lists_what_is_never_all_true() {
    let policy = "
        group Payers group Approvers role Lead user ann
        rule Lead can assign Payers if not in Approvers
        rule Lead can assign Approvers if not in Payers
        rule Lead can remove Payers
        rule Lead can remove Approvers
        invariant apart: never in Payers and in Approvers";
    let both = ["directly in Payers", "directly in Approvers"];
    assert_eq!(
        proof_of(policy),
        json!({"never_all": [both], "only_groups": [], "within": []})
    );
}

#[test]
fn a_proof_names_the_only_groups_that_have_a_value() {
    let policy = "
        attribute key = {vault} group Staff group Guards with key = vault role Lead user ann
        rule Lead can assign Staff
        invariant locked: never key has vault";
    let wanted = json!({
        "never_all": [["key directly has vault"], ["directly in Guards"]],
        "only_groups": [{"attribute": "key", "value": "vault", "groups": ["Guards"]}],
        "within": [],
    });
    assert_eq!(proof_of(policy), wanted);
}

/// A user may take any one desk, and give it back.
fn one_desk_at_a_time(desks: &[String]) -> String {
    let all = desks.join(", ");
    let mut policy = format!("attribute desk = {{{all}}} role Lead user ann\n");
    for desk in desks {
        policy += &format!("rule Lead can delete desk {desk} from user\n");
        policy += &format!("rule Lead can add desk {desk} to user if true");
        for other in desks.iter().filter(|other| *other != desk) {
            policy += &format!(" and not desk directly has {other}");
        }
        policy += "\n";
    }
    policy + &format!("invariant hoarding: never desk directly has {{{all}}}")
}

#[test]
fn a_proof_by_search_lists_the_cases_within_which_the_user_stays() {
    // With this many conditions and so few states, the search ends before PDR is tried.
    let desks: Vec<_> = (0..26).map(|number| format!("d{number}")).collect();
    let proof = proof_of(&one_desk_at_a_time(&desks));
    let [within] = &proof["within"].as_array().unwrap()[..] else {
        panic!("{proof}")
    };
    let tests: Vec<String> = serde_json::from_value(within["tests"].clone()).unwrap();
    let cases: Vec<Vec<usize>> = serde_json::from_value(within["cases"].clone()).unwrap();
    let true_tests = |case: &Vec<usize>| -> BTreeSet<_> {
        case.iter().map(|index| tests[*index].clone()).collect()
    };
    let found: BTreeSet<_> = cases.iter().map(true_tests).collect();

    let state_with = |held: Option<&String>| -> BTreeSet<_> {
        let test = |desk| {
            let not = if held == Some(desk) { "" } else { "not " };
            format!("{not}desk directly has {desk}")
        };
        desks.iter().map(test).collect()
    };
    let mut wanted = BTreeSet::from([state_with(None)]);
    wanted.extend(desks.iter().map(Some).map(state_with));
    assert_eq!(found, wanted);
}

#[test]
fn completions_name_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        Site::new("")
            .run(&format!("completions {shell}"))
            .exits(0)
            .prints("verdicts");
    }
}

/// Only a Chief can make a Payer, and nobody is a Chief at the start.
fn arbac_verdicts(chief_needs: &str) -> Vec<String> {
    let site = Site::new("");
    let problem = format!(
        "Roles Boss Chief Clerk Payer Ghost;\nUsers ann ben;\nUA <ann,Boss> <ben,Clerk>;\nCR <Boss,Clerk>;\n\
         CA <Boss,{chief_needs},Chief> <Chief,Clerk&-Boss,Payer>;\nSPEC Payer;\n"
    );
    site.write("problem", problem);
    site.write(
        "main.policy",
        site.run("import arbac problem")
            .exits(0)
            .notes("2 users")
            .out,
    );
    columns(&site.run("check main.policy --json").rows(), "user verdict")
}

#[test]
fn an_arbac_role_acts_once_someone_can_obtain_it() {
    assert_eq!(arbac_verdicts("TRUE"), ["ann safe", "ben reachable"]);
    assert_eq!(arbac_verdicts("Boss"), ["ann safe", "ben reachable"]);
}

#[test]
fn an_arbac_role_that_nobody_can_obtain_never_acts() {
    assert_eq!(arbac_verdicts("Ghost"), ["ann safe", "ben safe"]);
}

#[test]
fn a_broken_arbac_file_is_refused_with_its_line() {
    let site = Site::new("Roles Boss;\nUsers ann;\nUA <ann,Bos>;");
    site.run("import arbac main.policy")
        .refuses("line 3")
        .notes("did you mean `Boss`");
}
