//! The configuration file, variables, flags and logs.

use crate::harness::{SERVE, Site};
use crate::samples::ROOMS;

#[test]
fn a_flag_overrides_a_variable_which_overrides_the_file() {
    let site = Site::new(ROOMS);
    site.write(
        "etc/reachd.toml",
        "policy = '../main.policy'\ndata = 'file'\n",
    );
    let variable = "export REACHD_DATA=variable";
    let made = || ["flag", "variable", "etc/file"].map(|folder| site.path(folder).exists());
    for (before, flag, wanted) in [
        (variable, "--data flag", [true, false, false]),
        (variable, "", [true, true, false]),
        ("", "", [true; 3]),
    ] {
        site.try_start(
            before,
            &format!("serve --config etc/reachd.toml --listen 127.0.0.1:0 {flag}"),
        )
        .unwrap()
        .stop();
        assert_eq!(made(), wanted);
    }
}

#[test]
fn there_is_a_default_data_folder_but_no_default_policy() {
    let site = Site::new(ROOMS);
    site.run("serve --listen 127.0.0.1:0").refuses("--policy");
    site.try_start(
        "export REACHD_POLICY=main.policy",
        "serve --listen 127.0.0.1:0",
    )
    .unwrap()
    .stop();
    assert!(site.path("reachd-data/FORMAT").exists());
}

#[test]
fn an_unknown_key_is_an_error_with_its_line() {
    let site = Site::new(ROOMS);
    for (text, key) in [
        ("\nlisen = 'x'", "lisen"),
        ("[solver]\nbudget = 1", "budget"),
    ] {
        site.write("reachd.toml", text);
        site.run(&format!("{SERVE} --config reachd.toml"))
            .refuses("reachd.toml:2")
            .notes(key);
    }
}

#[test]
fn every_line_of_a_json_log_is_json() {
    let daemon = Site::new(ROOMS).serve("--log-format json");
    daemon.site.write("main.policy", "rule\nrule");
    daemon.run("reload").exits(2);
    let second = daemon
        .site
        .run(&format!("{SERVE} --log-format json"))
        .exits(2);
    let log = daemon.process.err() + &second.err;
    let lines: Vec<serde_json::Value> = log
        .lines()
        .map(|line| serde_json::from_str(line).expect(line))
        .collect();
    assert!(lines.len() >= 3);
    assert!(
        lines
            .iter()
            .all(|line| line["level"].is_string() && line["message"].is_string())
    );
}
