//! The commands that need no daemon.

use crate::harness::{Site, columns};
use crate::samples::{ROOMS, rings};

#[test]
fn check_has_an_exit_status_for_each_result() {
    let check =
        |policy: &str, flags: &str| Site::new(policy).run(&format!("check main.policy {flags}"));
    check(ROOMS, "").exits(0);
    check(&ROOMS.replace(" trusted", ""), "")
        .exits(1)
        .says("reachable");
    check(
        &ROOMS.replace("user bob", "user bob with roomAcc = {1.02, 2.01}"),
        "",
    )
    .exits(1)
    .says("violated");
    check(&rings(40), "--timeout 0.05").exits(3).says("unknown");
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
        .says("`status`");
}

#[test]
fn check_explains_certifies_and_shortens() {
    let site = Site::new(ROOMS);
    site.run("check main.policy --explain --certify")
        .exits(0)
        .says("Scheme: ")
        .says("proof of 2 safe verdicts");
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
    assert_eq!(
        (
            rows[0]["plan"].as_array().unwrap().len(),
            rows[0]["shortest"].as_bool()
        ),
        (21, Some(true))
    );
}

#[test]
fn completions_name_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        Site::new("")
            .run(&format!("completions {shell}"))
            .exits(0)
            .says("verdicts");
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
            .says("2 users")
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
        .says("did you mean `Boss`");
}
