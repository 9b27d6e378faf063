//! Input that is still being written.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use crate::feeds::daemon;
use crate::harness::{columns, wait_until};

fn event(id: &str) -> String {
    format!("{{\"op\":\"create\",\"user\":\"{id}\",\"id\":\"{id}\"}}\n")
}

#[test]
fn a_log_is_followed_through_rotation_and_truncation() {
    let daemon = daemon();
    let append = |name, text: &str| {
        let mut file = OpenOptions::new()
            .create(true)
            .append(true)
            .open(daemon.site.path(name))
            .unwrap();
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
    daemon
        .site
        .write("log", event("e") + &event("f") + &event("half")[..9]);
    receipts(6);
    follower.signal("TERM");
    assert_eq!(
        columns(&follower.end().exits(0).rows(), "id"),
        ["a", "b", "c", "d", "e", "f"]
    );
}

/// One address for daemons that come and go, since another test could take a port that was given up.
fn relay(target: Arc<Mutex<Option<String>>>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let pass = |mut from: TcpStream, mut to: TcpStream| {
        std::thread::spawn(move || {
            let _ = io::copy(&mut from, &mut to);
            let _ = to.shutdown(Shutdown::Both);
        });
    };
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let Some(url) = &*target.lock().unwrap() else {
                continue;
            };
            let daemon = TcpStream::connect(url.trim_start_matches("http://")).unwrap();
            pass(client.try_clone().unwrap(), daemon.try_clone().unwrap());
            pass(daemon, client);
        }
    });
    url
}

#[test]
fn a_follower_outlives_the_daemon_and_loses_nothing() {
    let mut daemon = daemon();
    let site = daemon.site.clone();
    let target = Arc::new(Mutex::new(Some(daemon.url.clone())));
    let aim_at = |url: Option<&String>| *target.lock().unwrap() = url.cloned();
    let mut log = fs::File::create(site.path("log")).unwrap();
    let mut append = |id| log.write_all(event(id).as_bytes()).unwrap();
    let follower = site.spawn(
        "",
        &format!(
            "ingest log --follow --json --server {}",
            relay(target.clone())
        ),
    );
    let receipts = |n| wait_until("a receipt", || follower.out().lines().count() >= n);
    append("a");
    receipts(1);

    // A frozen daemon is sent an event that it never answers.
    daemon.process.signal("STOP");
    append("b");
    aim_at(None);
    daemon.kill();
    wait_until("a warning", || follower.err().contains("trying again"));
    append("c");
    daemon = site.serve("");
    aim_at(Some(&daemon.url));
    receipts(3);

    aim_at(None);
    daemon.stop();
    append("d");
    daemon = site.serve("");
    aim_at(Some(&daemon.url));
    receipts(4);
    assert_eq!(
        daemon.table("verdicts", "user"),
        ["a", "ann", "b", "c", "d"]
    );

    aim_at(None);
    daemon.kill();
    follower.signal("TERM");
    assert_eq!(
        columns(&follower.end().exits(0).rows(), "id"),
        ["a", "b", "c", "d"]
    );
}

#[test]
fn standard_input_is_sent_as_it_comes_in_every_format() {
    let daemon = daemon();
    let ldif = daemon.site.read("audit.ldif");
    let xml = daemon.site.read("windows.xml");
    let okta = daemon.site.read("okta.jsonl");
    let first = |text: &str, end| text.split_inclusive(end).next().unwrap().to_owned();
    let starts = [
        ("json", event("a")),
        ("ldif", first(&ldif, "\n\n")),
        ("windows", first(&xml, "</Event>")),
        ("okta", format!("[{}", first(&okta, "\n"))),
    ];
    for (format, start) in starts {
        let mut sender = daemon.spawn(&format!("ingest - --json --format {format}"));
        let input = sender.child.stdin.as_mut().unwrap();
        input.write_all(start.as_bytes()).unwrap();
        wait_until("a receipt", || sender.out().ends_with('\n'));
        assert!(!sender.out().contains("invalid"), "{}", sender.out());
    }
}
