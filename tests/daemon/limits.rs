//! Past a limit comes a short refusal that names it.

use tonic::Code;

use crate::grpc::{Feed, assert_fails, drain, membership, question, v1};
use crate::harness::{Daemon, Ran, Site, columns, memory_cap, wait_until};
use crate::samples::{ROOM_EVENTS, ROOMS};

#[track_caller]
fn assert_short(ran: &Ran) {
    let bytes = ran.out.len() + ran.err.len();
    assert!(
        bytes < 4000,
        "{} and {} bytes",
        ran.out.len(),
        ran.err.len()
    );
}

#[track_caller]
fn assert_short_refusal(ran: Ran, limit: &str) {
    assert_short(&ran);
    ran.refuses(limit);
}

#[test]
fn a_policy_past_a_limit_is_refused_under_a_cap_on_memory() {
    let chain: String = (0..2100)
        .map(|level| format!("group g{level} inherits g{}\n", level + 1))
        .collect();
    let site = Site::new("");
    for (policy, limit) in [
        (
            format!(
                "invariant i: never {}true{}",
                "(".repeat(1_000_000),
                ")".repeat(1_000_000)
            ),
            "limit of 200",
        ),
        (
            format!("invariant i: never {}true", "not ".repeat(1_000_000)),
            "limit of 200",
        ),
        (format!("user {}", "x".repeat(5000)), "limit of 4096"),
        (
            format!("user {}", "x".repeat(100_000_000)),
            "limit of 32 MiB",
        ),
        (chain + "group g2100", "limit of 2,000"),
    ] {
        site.write("main.policy", policy);
        assert_short_refusal(
            site.spawn(&memory_cap(400), "check main.policy").end(),
            limit,
        );
    }
    std::fs::File::create(site.path("main.policy"))
        .unwrap()
        .set_len(1 << 30)
        .unwrap();
    assert_short_refusal(
        site.spawn(&memory_cap(400), "check main.policy").end(),
        "limit of 256 MiB",
    );
}

#[test]
fn an_event_past_a_limit_is_invalid_and_the_next_goes_in() {
    let daemon = Daemon::on(ROOMS);
    let create = |bytes| format!("{{\"op\":\"create\",\"user\":\"{}\"}}\n", "x".repeat(bytes));
    let nested = format!("{}\n", "{\"changes\":[".repeat(100_000));
    daemon.site.write(
        "events",
        [create(100_000_000), create(4097), nested, create(4096)].concat(),
    );
    let ran = daemon
        .site
        .spawn(
            &memory_cap(80),
            &format!("ingest events --json --server {}", daemon.url),
        )
        .end();
    assert_eq!(
        columns(&ran.rows(), "outcome"),
        ["invalid", "invalid", "invalid", "recorded"]
    );
    assert_short(&ran);
    ran.exits(2)
        .prints("limit of 4096")
        .prints("limit of 4 MiB");
}

#[tokio::test]
async fn calls_past_a_limit_are_refused_and_the_daemon_goes_on() {
    let daemon = Daemon::capped(ROOMS, 400);
    let mut client = daemon.client().await;
    let query = |condition: &str| v1::QueryRequest {
        question: question(condition),
        ..Default::default()
    };
    let deep = drain(client.query(query(&"(".repeat(1_000_000))).await).await;
    assert!(
        assert_fails(deep, Code::InvalidArgument, "INVALID_INVARIANT")
            .message()
            .contains("limit of 200")
    );
    let deepest = format!(
        "{}in G1{}",
        "(in G2 or (in G1 and ".repeat(99),
        "))".repeat(99)
    );
    assert_eq!(
        drain(client.query(query(&deepest)).await).await.unwrap()[0]
            .verdicts
            .len(),
        2
    );

    let mut feed = Feed::open(&mut client).await.unwrap();
    let event = |id_bytes| vec![membership(&"x".repeat(id_bytes), v1::Op::Assign, "bob")];
    assert!(
        feed.send(event(5 << 20)).await.unwrap()[0]
            .error
            .contains("limit of 4096")
    );
    let too_large = assert_fails(
        feed.send(event(17 << 20)).await,
        Code::OutOfRange,
        "OUT_OF_RANGE",
    );
    assert!(too_large.message().contains("limit of 16 MiB"));
    assert_eq!(daemon.ingest(ROOM_EVENTS).len(), 3);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn streams_are_limited_and_closed_ones_give_up_their_places() {
    let daemon = Daemon::on(ROOMS);
    let mut client = daemon.client().await;
    let mut open = Vec::new();
    for _ in 0..256 {
        open.push(
            client
                .watch_alerts(v1::WatchAlertsRequest::default())
                .await
                .unwrap(),
        );
    }
    assert_short_refusal(daemon.run("alerts"), "limit of 256 streams");
    daemon.run("status").exits(0);
    drop(open);
    wait_until("a free place", || daemon.run("alerts").status == Some(0));
}

#[test]
fn control_characters_neither_forge_a_line_nor_drive_a_terminal() {
    const NAME: &str = r#""x\nFORGED\u001b[2J\u009b\u202e\r""#;
    let policy = |with: &str| {
        format!("{ROOMS}user {NAME} {with} invariant {NAME}: never in G1 by DeptAdmin")
    };
    let daemon = Daemon::on(&policy(""));
    daemon.ingest(format!(
        r#"{{"op":"assign","user":{NAME},"group":{NAME},"actor":{NAME},"role":{NAME},"id":{NAME}}}"#
    ));
    daemon
        .site
        .write("events", format!(r#"{{"op":{NAME},"id":{NAME}}}"#));
    let raw = "'x\nFORGED\x1b[2J\u{9b}\u{202e}\r'";
    let mut shown = String::new();
    let mut keep = |ran: Ran| shown.extend([ran.out, ran.err]);
    for line in [
        "alerts",
        "log",
        "status",
        "verdicts",
        "state",
        "invariant list",
        &format!("show {raw}"),
    ] {
        keep(daemon.run(line).prints("FORGED"));
        keep(daemon.run(&format!("{line} --json")).prints("FORGED"));
    }
    keep(daemon.run("ingest events").notes("FORGED"));
    keep(daemon.run("ingest events --json").prints("FORGED"));

    // A sound policy has the name in a warning and in a finding, and a broken one in its errors.
    daemon.site.write("main.policy", policy("in G1"));
    keep(daemon.run("reload").notes("FORGED"));
    keep(daemon.site.run("check main.policy").prints("FORGED"));
    for broken in [policy(&format!("in {NAME}")), raw.replace('\n', "")] {
        daemon.site.write("main.policy", broken);
        keep(daemon.run("reload").notes("FORGED"));
        keep(daemon.site.run("check main.policy").notes("FORGED"));
    }
    keep(daemon.site.run(&format!("check {raw}")).exits(2));
    keep(daemon.site.run(&format!("verify --data {raw}")).exits(2));
    shown += &daemon.process.err();
    for line in shown.split('\n') {
        assert!(!line.starts_with("FORGED"), "{line:?}");
        assert!(
            !line.contains(['\x1b', '\u{9b}', '\u{202e}', '\r']),
            "{line:?}"
        );
    }
}
