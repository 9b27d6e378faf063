//! Changed policy files come into force by themselves, and bad ones never do.

use std::fs;
use std::io::Write;
use std::os::unix::fs::symlink;
use std::time::Duration;

use crate::harness::{Daemon, Site, wait_until};
use crate::samples::{ROOM_EVENTS, ROOMS};

fn with(invariant: &str) -> String {
    format!("{ROOMS}invariant {invariant}: never in G1\n")
}

fn watched(daemon: &Daemon) -> String {
    daemon.table("status", "invariant").join(" ")
}

#[track_caller]
fn wait_to_watch(daemon: &Daemon, invariant: &str) {
    wait_until("the reload", || {
        watched(daemon) == format!("two-rooms {invariant}")
    });
}

#[test]
fn a_save_and_a_rename_over_the_file_take_effect_again_and_again() {
    let daemon = Daemon::on(ROOMS);
    for round in 0..2 {
        daemon
            .site
            .write("main.policy", with(&format!("saved{round}")));
        wait_to_watch(&daemon, &format!("saved{round}"));
        daemon.site.write("next", with(&format!("renamed{round}")));
        fs::rename(daemon.site.path("next"), daemon.site.path("main.policy")).unwrap();
        wait_to_watch(&daemon, &format!("renamed{round}"));
    }
    assert_eq!(daemon.table("reload", "seq changed"), ["5 false"]);
}

#[test]
fn a_config_map_swap_takes_effect() {
    let site = Site::new("");
    let swap = |version: &str| {
        site.write(&format!("..{version}/main.policy"), with(version));
        symlink(format!("..{version}"), site.path("..data_tmp")).unwrap();
        fs::rename(site.path("..data_tmp"), site.path("..data")).unwrap();
    };
    swap("v1");
    fs::remove_file(site.path("main.policy")).unwrap();
    symlink("..data/main.policy", site.path("main.policy")).unwrap();
    let daemon = site.serve("");
    for (old, new) in [("..v1", "v2"), ("..v2", "v3")] {
        swap(new);
        fs::remove_dir_all(site.path(old)).unwrap();
        wait_to_watch(&daemon, new);
    }
}

#[test]
fn sighup_reads_files_that_have_not_changed() {
    let daemon = Daemon::on(ROOMS);
    daemon.run("invariant add mine 'in G2'").exits(0);
    daemon.site.write("main.policy", with("mine"));
    wait_until("the clash", || {
        daemon.process.err().contains("not reloaded")
    });
    daemon.run("invariant remove mine").exits(0);
    daemon.process.signal("HUP");
    wait_to_watch(&daemon, "mine");
}

#[test]
fn a_broken_empty_or_missing_file_leaves_the_last_good_policy_in_force() {
    let daemon = Daemon::on(ROOMS);
    for (text, fault) in [
        ("rule can", "main.policy:1"),
        ("", "is empty"),
        ("# soon\n", "is empty"),
    ] {
        daemon.site.write("main.policy", text);
        wait_until("the report", || {
            daemon.run("status").exits(0).err.contains(fault)
        });
        daemon
            .run("reload")
            .refuses(fault)
            .notes("last good policy");
    }
    fs::remove_file(daemon.site.path("main.policy")).unwrap();
    daemon.run("reload").refuses("cannot read main.policy");
    assert_eq!(watched(&daemon), "two-rooms");
    assert_eq!(daemon.rows("log").len(), 1);
    daemon.site.write("main.policy", with("mended"));
    wait_to_watch(&daemon, "mended");
    wait_until("the warning to go", || daemon.run("status").err.is_empty());
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_that_is_still_being_written_is_waited_for() {
    let daemon = Daemon::on(ROOMS);
    let text = with("whole");
    let (valid_half, rest) = text.split_at(text.find("invariant two-rooms").unwrap());
    let mut file = fs::File::create(daemon.site.path("main.policy")).unwrap();
    file.write_all(valid_half.as_bytes()).unwrap();
    // Longer than the daemon's poll.
    std::thread::sleep(Duration::from_secs(3));
    file.write_all(rest.as_bytes()).unwrap();
    drop(file);
    wait_to_watch(&daemon, "whole");
    assert_eq!(daemon.table("log", "kind"), ["policy"; 2]);
}

#[test]
fn the_log_owns_the_state_and_a_start_with_changed_files_is_a_reload() {
    let daemon = Daemon::on(ROOMS);
    daemon.ingest(ROOM_EVENTS);
    let site = daemon.stop();
    site.write(
        "main.policy",
        with("new").replace("user bob", "user bob in G1"),
    );
    let daemon = site.serve("--budget-ms 60000");
    assert_eq!(
        daemon.table("verdicts --invariant new", "user verdict"),
        ["alice violated", "bob safe"]
    );
    assert!(daemon.process.err().contains("the log owns the state"));
}
