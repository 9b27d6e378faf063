//! What format 2 adds to logs that began in format 1: names, the clock, and the ids of alerts.

use std::path::Path;

use crate::harness::{Daemon, SERVE, Site, copy_folder, wait_until};
use crate::receiver::{WITH_SINKS, file_sink};
use crate::samples::ROOMS;

/// The fixture's export, restored to `data`.
fn restored(fixture: &str) -> Site {
    let site = Site::new("");
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    copy_folder(&fixtures.join(fixture), &site.path(""));
    site.run("restore export.jsonl --data data").exits(0);
    site
}

#[test]
fn renames_of_format_1_replay_as_they_did() {
    let daemon = restored("format-1-renames").serve("");
    assert_eq!(
        daemon.run("state").exits(0).out,
        daemon.site.read("state.policy")
    );
    assert_eq!(daemon.rows("log").len(), 6);
}

#[test]
fn a_folder_takes_the_new_format_with_its_first_new_entry() {
    let site = Site::new("");
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1");
    copy_folder(&fixture, &site.path(""));
    let daemon = site.serve("--budget-ms 60000");
    let head = daemon.rows("verify").remove(0);
    assert_eq!(site.read("data/FORMAT"), "reachd data format 1\n");
    daemon.ingest(r#"{"op":"create","user":"newcomer"}"#);
    assert_eq!(site.read("data/FORMAT"), "reachd data format 2\n");
    let seq = &head["seq"];
    let hash = head["head"].as_str().unwrap();
    daemon.run(&format!("verify --head {seq}:{hash}")).exits(0);
}

#[test]
fn after_a_clock_that_ran_ahead_waivers_silence_and_times_follow_the_clock() {
    let site = restored("format-1-clock-ahead");
    site.write("reachd.toml", "[sources.hr]\nsilence_seconds = 1");
    let daemon = site.serve("--config reachd.toml");
    let grant = "waiver add pay --user ann --reason known --owner hr --expires";
    daemon.run(&format!("{grant} 30d")).exits(0);
    assert_eq!(daemon.table("status", "waived"), ["1"]);
    let kinds = |daemon: &Daemon| daemon.table("alerts", "kind");
    wait_until("the silence", || kinds(&daemon).contains(&"silence".into()));

    let last = daemon.rows("log").pop().unwrap();
    let clock = last["clock"].as_str().unwrap();
    assert!(last["time"].as_str().unwrap().starts_with("2200-"));
    assert_eq!(daemon.rows("alerts").pop().unwrap()["time"], clock);
    assert_eq!(daemon.rows(&format!("verdicts --at {clock}")).len(), 2);
    assert_eq!(
        daemon.process.err().matches("ahead of the clock").count(),
        1
    );
}

#[test]
fn after_a_restore_new_alerts_have_new_uids_and_old_ones_keep_theirs() {
    let trespass = |user: &str| format!(r#"{{"op":"assign","user":"{user}","group":"G2"}}"#);
    let uids = |daemon: &Daemon| {
        daemon.drain();
        let sent = daemon.site.messages("file");
        sent.iter()
            .map(|message| message["uid"].to_string())
            .collect::<Vec<_>>()
    };
    let lost = Daemon::with_sinks(ROOMS, &file_sink("file", ""));
    lost.ingest(trespass("before"));
    let kept = uids(&lost);
    let export = lost.run("export").exits(0).out;
    lost.ingest(trespass("lost"));
    let sent_by_the_lost = uids(&lost);

    let site = Site::new(ROOMS);
    site.write("reachd.toml", lost.site.read("reachd.toml"));
    site.write("export.jsonl", export);
    site.run("restore export.jsonl --data data").exits(0);
    let restored = site
        .try_start("", &format!("{SERVE} {WITH_SINKS}"))
        .unwrap();
    restored.ingest(trespass("after"));
    let last = uids(&restored).pop().unwrap();
    assert!(!sent_by_the_lost.contains(&last), "{last}");
    let printed = restored.run("alerts --format ocsf").exits(0).out;
    assert!(!kept.is_empty() && kept.iter().chain([&last]).all(|uid| printed.contains(uid)));
}
