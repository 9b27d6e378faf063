//! Input that is still being written.

use std::fs::{self, OpenOptions};
use std::io::Write;

use crate::feeds::daemon;
use crate::harness::{columns, wait_until};

fn event(id: &str) -> String {
    format!("{{\"op\":\"create\",\"user\":\"{id}\",\"id\":\"{id}\"}}\n")
}

#[test]
fn a_log_is_followed_through_rotation_and_truncation() {
    let daemon = daemon();
    let append = |name, text: &str| {
        let mut file = OpenOptions::new().create(true).append(true).open(daemon.site.path(name)).unwrap();
        file.write_all(text.as_bytes()).unwrap();
    };
    let follower = daemon.spawn("ingest log --follow --json");
    let receipts = |n| wait_until("a receipt", || follower.out().lines().count() >= n);
    wait_until("the follower", || follower.err().contains("waiting"));
    append("log", &(event("a") + &event("b")[..9]));
    receipts(1);
    append("log", &event("b")[9..]);
    receipts(2);
    fs::rename(daemon.site.path("log"), daemon.site.path("log.1")).unwrap();
    append("log", "");
    append("log.1", &event("c"));
    append("log", &event("d"));
    receipts(4);
    // Longer than before, so its size does not show the truncation.
    daemon.site.write("log", event("e") + &event("f") + &event("half")[..9]);
    receipts(6);
    follower.signal("TERM");
    assert_eq!(columns(&follower.end().exits(0).rows(), "id"), ["a", "b", "c", "d", "e", "f"]);
}

#[test]
fn standard_input_is_sent_as_it_comes_in_every_format() {
    let daemon = daemon();
    let [ldif, xml, okta] = ["audit.ldif", "windows.xml", "okta.jsonl"].map(|name| daemon.site.read(name));
    let first = |text: &str, end| text.split_inclusive(end).next().unwrap().to_owned();
    let starts = [
        ("json", event("a")),
        ("ldif", first(&ldif, "\n\n")),
        ("windows", first(&xml, "</Event>")),
        ("okta", format!("[{}", first(&okta, "\n"))),
    ];
    for (format, start) in starts {
        let mut sender = daemon.spawn(&format!("ingest - --json --format {format}"));
        sender.child.stdin.as_mut().unwrap().write_all(start.as_bytes()).unwrap();
        wait_until("a receipt", || sender.out().ends_with('\n'));
        assert!(!sender.out().contains("invalid"), "{}", sender.out());
    }
}
