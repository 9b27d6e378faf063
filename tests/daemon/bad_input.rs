//! Files as other programs save them, and the usual mistakes.

use crate::harness::{Daemon, SERVE, Site, columns};
use crate::samples::{ROOM_EVENTS, ROOMS};

fn saved_forms(text: &str) -> [Vec<u8>; 5] {
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 = |bytes: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(bytes).collect();
    [
        text.into(),
        text.replace('\n', "\r\n").into(),
        marked.clone().into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ]
}

#[test]
fn a_byte_order_mark_utf16_and_crlf_change_nothing() {
    let policy = format!("{ROOMS}user zoë in G1\n");
    let mut results = Vec::new();
    for (policy, events) in saved_forms(&policy)
        .into_iter()
        .zip(saved_forms(ROOM_EVENTS))
    {
        let site = Site::new("");
        site.write("main.policy", policy);
        let daemon = site.serve("--budget-ms 60000");
        let checked = site.run("check main.policy --json").exits(1).out;
        let receipts = daemon.ingest(events);
        results.push((checked, receipts, daemon.rows("verdicts")));
    }
    for result in &results {
        assert_eq!(*result, results[0]);
    }
}

#[test]
fn a_bad_line_is_named_and_the_others_go_in() {
    let daemon = Daemon::on(ROOMS);
    daemon.site.write(
        "events",
        [
            b"{\"op\n\xff\xfe\n[]\n",
            ROOM_EVENTS.as_bytes(),
            b"{\"op\":\"add\"}",
        ]
        .concat(),
    );
    let receipts = daemon.run("ingest events --json").exits(2).rows();
    assert_eq!(
        columns(&receipts, "seq line"),
        ["null 1", "null 2", "null 3", "2", "3", "4", "null 7"]
    );
    daemon
        .run("ingest events")
        .refuses("events, line 7")
        .prints("3 duplicate");
}

#[test]
fn a_missing_file_gets_one_message() {
    let daemon = Daemon::on(ROOMS);
    let serve = "serve --listen 127.0.0.1:0";
    let local = [
        "check",
        "import arbac",
        "restore --data new",
        &format!("{serve} --policy"),
        &format!("{serve} --config"),
    ];
    let mut runs = Vec::from(local.map(|line| daemon.site.run(&format!("{line} gone"))));
    runs.push(daemon.run("ingest gone"));
    for ran in runs {
        assert_eq!(ran.refuses("cannot read gone").err.lines().count(), 1);
    }
}

#[test]
fn a_port_or_a_folder_in_use_gets_one_message() {
    let daemon = Daemon::on(ROOMS);
    let address = daemon.url.trim_start_matches("http://");
    let port = daemon.site.run(&format!(
        "serve --policy main.policy --data other --listen {address}"
    ));
    assert_eq!(
        port.refuses(address).notes("--listen").err.lines().count(),
        1
    );
    let folder = daemon.site.run(SERVE).refuses("data folder data is in use");
    assert_eq!(folder.err.lines().count(), 1);
    daemon.run("verify --data data").refuses("in use");
    daemon.run("status").exits(0);
}

#[test]
fn an_unreachable_daemon_gets_one_message() {
    // Bound and not listening, so it refuses, and no other test can be given its port.
    let held = tokio::net::TcpSocket::new_v4().unwrap();
    held.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    for command in ["status", "alerts", "ingest main.policy", "reload", "verify"] {
        let ran = Site::new("").run(&format!(
            "{command} --server http://{}",
            held.local_addr().unwrap()
        ));
        let ran = ran.refuses("cannot reach the daemon").notes("reachd serve");
        assert_eq!(ran.err.lines().count(), 1);
    }
}

#[test]
fn a_folder_with_other_files_is_not_taken_over() {
    let site = Site::new(ROOMS);
    site.write("data/thesis.txt", "precious");
    site.run(SERVE).refuses("holds other files");
    assert_eq!(crate::harness::files_under(&site.path("data")).len(), 1);
}
