//! A question that the solver cannot decide in time.

use std::time::Duration;

use tonic::Code;

use crate::grpc::{assert_fails, drain, question, v1};
use crate::harness::{Site, wait_until};
use crate::samples::{ROOM_EVENTS, ROOMS, rings};

#[test]
fn it_is_unknown_alerts_holds_up_nothing_and_survives_a_restart() {
    let daemon = Site::new(&(rings(40) + ROOMS)).serve("--memory-mib 64");
    daemon.ingest(ROOM_EVENTS);
    let wanted = ["rings 0 1", "two-rooms 1 0"];
    wait_until("the easy verdicts", || {
        daemon.table("status", "invariant violated unknown") == wanted
    });
    let alerts = daemon.rows("alerts");
    assert_eq!(
        crate::harness::columns(&alerts, "invariant from to")[0],
        "rings safe unknown"
    );
    let daemon = daemon.stop().serve("--memory-mib 64");
    assert_eq!(
        daemon.table("verdicts --user u --invariant rings", "verdict"),
        ["unknown"]
    );
    assert_eq!(daemon.rows("alerts"), alerts);
}

#[test]
fn a_later_try_settles_it_as_an_entry_of_the_log() {
    let daemon = Site::new(&rings(11)).serve("--budget-ms 1");
    wait_until("the later try", || {
        daemon.table("status", "reachable") == ["1"]
    });
    assert_eq!(
        daemon.table("log", "kind caller verdict"),
        ["policy reachd", "settled reachd reachable"]
    );
    assert_eq!(
        daemon.table("alerts", "seq from to"),
        ["1 safe unknown", "2 unknown reachable"]
    );
    assert_eq!(daemon.table("verdicts --at 1", "verdict"), ["unknown"]);
    let before = daemon.answers();
    assert_eq!(daemon.kill().serve("--budget-ms 1").answers(), before);
}

#[test]
fn receipts_and_status_no_wait_do_not_wait_for_the_solver() {
    let daemon = Site::new(ROOMS).serve("--budget-ms 3600000");
    daemon.run("status").exits(0);
    daemon.site.write("main.policy", rings(40) + ROOMS);
    daemon.run("reload").exits(0);
    assert_eq!(daemon.ingest(ROOM_EVENTS).len(), 3);
    assert_eq!(
        daemon.table("status --no-wait", "invariant lag"),
        ["two-rooms 4"]
    );
    daemon
        .run("status --no-wait")
        .exits(0)
        .prints("analysis lags by 4");
    daemon.stop();
}

#[tokio::test]
async fn queries_are_limited_and_a_cancelled_one_gives_up_its_place() {
    let policy = rings(40);
    let (rules, goal) = policy.split_once("invariant rings: never ").unwrap();
    let daemon = Site::new(rules).serve("");
    let mut client = daemon.client().await;
    let query = |condition| v1::QueryRequest {
        question: question(condition),
        timeout_seconds: 3600.0,
        shortest: false,
    };
    let mut running = Vec::new();
    for _ in 0..16 {
        running.push(
            client
                .query(query(goal.trim_end_matches(" for u\n")))
                .await
                .unwrap(),
        );
    }
    let refusal = assert_fails(
        client.query(query("ring has r0")).await,
        Code::ResourceExhausted,
        "LIMIT_EXCEEDED",
    );
    assert!(refusal.message().contains("16 queries"));
    drop(running);
    let answered = async {
        while drain(client.query(query("ring has r0")).await)
            .await
            .is_err()
        {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(crate::harness::PATIENCE, answered)
        .await
        .unwrap();
}
