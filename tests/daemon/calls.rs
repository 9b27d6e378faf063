//! The gRPC API, as another program sees it.

use std::time::Duration;

use tonic::Code;
use tonic_health::pb::health_check_response::ServingStatus;

use crate::grpc::v1::{self, Op, Outcome, Verdict};
use crate::grpc::{Feed, alerts, assert_fails, drain, membership, next, question};
use crate::harness::Daemon;
use crate::samples::{ROOM_EVENTS, ROOMS, creations, noise};

#[tokio::test]
async fn receipts_come_in_order_and_a_window_inside_one_batch_raises_both_alerts() {
    let daemon = Daemon::on(ROOMS);
    let mut client = daemon.client().await;
    let events = [
        ("in", Op::Assign),
        ("bad", Op::Unspecified),
        ("out", Op::Remove),
    ];
    let events = events.map(|(id, op)| membership(id, op, "alice")).to_vec();
    let receipts = Feed::open(&mut client)
        .await
        .unwrap()
        .send(events)
        .await
        .unwrap();
    assert_eq!(
        receipts
            .iter()
            .map(|receipt| (
                &*receipt.id,
                receipt.seq,
                receipt.outcome(),
                receipt.error.is_empty()
            ))
            .collect::<Vec<_>>(),
        [
            ("in", 2, Outcome::Authorized, true),
            ("bad", 0, Outcome::Invalid, false),
            ("out", 3, Outcome::Unauthorized, true)
        ]
    );
    assert_eq!(
        daemon.table("alerts", "seq from to"),
        ["2 safe reachable", "3", "3 reachable safe"]
    );
}

#[tokio::test]
async fn a_sender_that_reads_no_receipts_is_held_back_and_loses_none() {
    const MAX_REQUESTS: usize = 2000;
    let daemon = Daemon::on(ROOMS);
    let mut feed = Feed::open(&mut daemon.client().await).await.unwrap();
    // A receipt repeats the id, so these fill the way back quickly.
    let request = v1::IngestRequest {
        events: vec![membership(&"x".repeat(4000), Op::Assign, "alice"); 25],
    };
    let mut sent = 0;
    while tokio::time::timeout(Duration::from_secs(1), feed.requests.send(request.clone()))
        .await
        .is_ok()
    {
        sent += 1;
        assert!(
            sent < MAX_REQUESTS,
            "the daemon takes requests without bound"
        );
    }
    let other = Feed::open(&mut daemon.client().await)
        .await
        .unwrap()
        .send(vec![membership("", Op::Assign, "bob")])
        .await;
    assert_eq!(other.unwrap()[0].outcome(), Outcome::Authorized);
    for _ in 0..sent {
        let response = next(&mut feed.responses).await.unwrap().unwrap();
        assert_eq!(response.receipts.len(), 25);
    }
}

#[tokio::test]
async fn an_invariant_in_the_papers_form_is_strict_or_relaxed() {
    let daemon = Daemon::on(ROOMS);
    daemon.ingest(ROOM_EVENTS);
    let mut client = daemon.client().await;
    for (name, strict, wanted) in [
        ("relaxed", false, Verdict::Violated),
        ("strict", true, Verdict::Safe),
    ] {
        let attributes = vec![v1::AttributeValues {
            attribute: "roomAcc".into(),
            values: vec!["1.02".into()],
        }];
        let never = Some(v1::question::Never::Values(v1::ValueQuery {
            attributes,
            strict,
        }));
        let question = Some(v1::Question {
            never,
            users: vec!["alice".into()],
            roles: vec!["RoomAdmin".into()],
            ..Default::default()
        });
        let request = v1::RegisterInvariantRequest {
            name: name.into(),
            question,
            ..Default::default()
        };
        let reply = client
            .register_invariant(request.clone())
            .await
            .unwrap()
            .into_inner();
        assert_eq!(
            reply
                .verdicts
                .iter()
                .map(|row| (&*row.user, row.verdict()))
                .collect::<Vec<_>>(),
            [("alice", wanted)]
        );
        let repeated = client.register_invariant(request).await.unwrap();
        assert_eq!(repeated.into_inner().seq, reply.seq);
    }
    let before = daemon.answers();
    assert_eq!(daemon.kill().serve("").answers(), before);
}

#[tokio::test]
async fn pages_hold_each_verdict_once_and_in_order() {
    let daemon = Daemon::on(&format!("{ROOMS}invariant zeta: never in G1"));
    daemon.ingest(creations(0..100));
    let mut client = daemon.client().await;
    let mut rows = Vec::new();
    let mut request = v1::ListVerdictsRequest {
        page_size: 17,
        ..Default::default()
    };
    loop {
        let page = client
            .list_verdicts(request.clone())
            .await
            .unwrap()
            .into_inner();
        assert!((1..=17).contains(&page.verdicts.len()));
        rows.extend(
            page.verdicts
                .into_iter()
                .map(|row| (row.invariant, row.user)),
        );
        request.page_token = page.next_page_token;
        if request.page_token.is_empty() {
            break;
        }
    }
    assert_eq!(rows.len(), 2 * 102);
    assert!(rows.is_sorted_by(|a, b| a < b));
}

#[tokio::test]
async fn a_watch_resumes_from_an_alert_after_a_restart() {
    let daemon = Daemon::on(ROOMS);
    daemon.ingest(ROOM_EVENTS);
    let before = alerts(&mut daemon.client().await).await;
    let daemon = daemon.kill().serve("");
    let request = v1::WatchAlertsRequest {
        after_id: 1,
        stop_at_end: false,
    };
    let mut watch = daemon
        .client()
        .await
        .watch_alerts(request)
        .await
        .unwrap()
        .into_inner();
    assert_eq!(next(&mut watch).await.unwrap().unwrap().alerts, before[1..]);
    daemon.ingest(r#"{"op":"drop","user":"alice"}"#);
    assert_eq!(next(&mut watch).await.unwrap().unwrap().alerts[0].id, 3);
}

#[tokio::test]
async fn health_and_both_versions_of_reflection_are_served() {
    let daemon = Daemon::on(ROOMS);
    for service in ["", "reachd.v1.ReachdService"] {
        assert_eq!(daemon.health(service).await, ServingStatus::Serving);
    }
    macro_rules! reflect {
        ($version:ident) => {{
            use tonic_reflection::pb::$version::{
                self as pb, server_reflection_request::MessageRequest,
            };
            let asks = [
                MessageRequest::ListServices("".into()),
                MessageRequest::FileContainingSymbol("reachd.v1.Alert".into()),
            ];
            let asks = asks.map(|ask| pb::ServerReflectionRequest {
                host: "".into(),
                message_request: Some(ask),
            });
            let mut client =
                pb::server_reflection_client::ServerReflectionClient::new(daemon.channel().await);
            let call = client
                .server_reflection_info(tokio_stream::iter(asks))
                .await;
            format!("{:?}", drain(call).await.unwrap())
        }};
    }
    for answers in [reflect!(v1), reflect!(v1alpha)] {
        assert!(answers.contains("reachd.v1.ReachdService"));
        assert!(answers.contains("FileDescriptorResponse"));
    }
}

#[tokio::test]
async fn errors_have_a_code_and_a_stable_reason() {
    use v1::get_subject_request::Subject;
    let daemon = Daemon::on(ROOMS);
    let mut client = daemon.client().await;
    let register = |name: &str, question| v1::RegisterInvariantRequest {
        name: name.into(),
        question,
        ..Default::default()
    };
    client
        .register_invariant(register("mine", question("in G1")))
        .await
        .unwrap();
    for (request, code, reason) in [
        (
            register("x", None),
            Code::InvalidArgument,
            "INVALID_REQUEST",
        ),
        (
            register("x", question("in G7")),
            Code::InvalidArgument,
            "INVALID_INVARIANT",
        ),
        (
            register("x", question("in G1 for bob")),
            Code::InvalidArgument,
            "INVALID_INVARIANT",
        ),
        (
            register("", question("in G1")),
            Code::InvalidArgument,
            "INVALID_INVARIANT",
        ),
        (
            register("mine", question("in G2")),
            Code::AlreadyExists,
            "INVARIANT_EXISTS",
        ),
        (
            register("two-rooms", question("in G2")),
            Code::FailedPrecondition,
            "INVARIANT_IN_FILES",
        ),
    ] {
        assert_fails(client.register_invariant(request).await, code, reason);
    }
    let remove = |name: &str| v1::RemoveInvariantRequest { name: name.into() };
    assert_fails(
        client.remove_invariant(remove("x")).await,
        Code::NotFound,
        "UNKNOWN_INVARIANT",
    );
    assert_fails(
        client.remove_invariant(remove("two-rooms")).await,
        Code::FailedPrecondition,
        "INVARIANT_IN_FILES",
    );
    for (subject, reason) in [
        (Subject::User("x".into()), "UNKNOWN_USER"),
        (Subject::Group("x".into()), "UNKNOWN_GROUP"),
    ] {
        assert_fails(
            client
                .get_subject(v1::GetSubjectRequest {
                    subject: Some(subject),
                })
                .await,
            Code::NotFound,
            reason,
        );
    }
    let page = v1::ListVerdictsRequest {
        page_token: "x".into(),
        ..Default::default()
    };
    assert_fails(
        client.list_verdicts(page).await,
        Code::InvalidArgument,
        "INVALID_REQUEST",
    );
    let watch = v1::WatchAlertsRequest {
        after_id: u64::MAX,
        stop_at_end: false,
    };
    assert_fails(
        drain(client.watch_alerts(watch).await).await,
        Code::OutOfRange,
        "OUT_OF_RANGE",
    );
    for timeout_seconds in [-1.0, f64::NAN, f64::INFINITY] {
        let query = v1::QueryRequest {
            question: question("in G1"),
            timeout_seconds,
            shortest: false,
        };
        assert_fails(
            drain(client.query(query).await).await,
            Code::InvalidArgument,
            "INVALID_REQUEST",
        );
    }
    let since = Some(prost_types::Timestamp {
        seconds: i64::MAX,
        nanos: i32::MAX,
    });
    let entries = v1::ListEntriesRequest {
        since,
        ..Default::default()
    };
    assert_fails(
        drain(client.list_entries(entries).await).await,
        Code::InvalidArgument,
        "INVALID_REQUEST",
    );
    daemon
        .site
        .write("main.policy", "user ü in Gruppe-ü\n".repeat(200));
    assert_fails(
        client.reload(v1::ReloadRequest {}).await,
        Code::FailedPrecondition,
        "INVALID_POLICY",
    );
}

#[tokio::test]
async fn a_watcher_that_never_reads_and_a_client_that_vanishes_hold_up_nobody() {
    let daemon = Daemon::on(ROOMS);
    let mut stalled = daemon
        .client()
        .await
        .watch_alerts(v1::WatchAlertsRequest::default())
        .await
        .unwrap()
        .into_inner();
    let mut vanishing = daemon.spawn("ingest - --json");
    std::io::Write::write_all(
        vanishing.child.stdin.as_mut().unwrap(),
        creations(0..50).as_bytes(),
    )
    .unwrap();
    crate::harness::wait_until("a receipt", || !vanishing.out().is_empty());
    drop(vanishing);

    // 12 MB of alerts, which is more than the buffers on the way to the watcher take.
    let mut client = daemon.client().await;
    let mut feed = Feed::open(&mut client).await.unwrap();
    let actor = noise(&mut fastrand::Rng::with_seed(1), 4000);
    let denied = v1::Event {
        request: true,
        role: "RoomAdmin".into(),
        actor,
        ..membership("", Op::Assign, "bob")
    };
    for _ in 0..30 {
        feed.send(vec![denied.clone(); 100]).await.unwrap();
    }
    assert_eq!(alerts(&mut client).await.len(), 3000);
    assert_eq!(next(&mut stalled).await.unwrap().unwrap().alerts[0].id, 1);
    daemon.stop();
}
