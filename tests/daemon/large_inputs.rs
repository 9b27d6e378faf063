//! A large input costs what its size suggests or is refused, and whatever is logged can be read again.

use std::io::Write;

use prost::Message;
use tonic::{Code, Status};

use crate::grpc::{Feed, assert_fails, drain, membership, v1};
use crate::harness::{Daemon, Site, memory_cap};
use crate::samples::{ROOM_EVENTS, ROOMS};

/// A request that is made of bytes, so that the test need not hold millions of messages.
#[derive(Clone, Message)]
struct RawEvents {
    #[prost(bytes = "vec", repeated, tag = "1")]
    events: Vec<Vec<u8>>,
}

#[derive(Clone, Message)]
struct EmptyItems {
    #[prost(message, repeated, tag = "1")]
    items: Vec<()>,
}

fn empty_items(count: usize) -> EmptyItems {
    EmptyItems {
        items: vec![(); count],
    }
}

async fn send(
    daemon: &Daemon,
    call: &str,
    request: impl Message + 'static,
) -> Result<Vec<()>, Status> {
    let mut client = tonic::client::Grpc::new(daemon.channel().await);
    client.ready().await.unwrap();
    let path = format!("/reachd.v1.ReachdService/{call}").parse().unwrap();
    let codec = tonic_prost::ProstCodec::default();
    let request = tonic::Request::new(request);
    drain(client.server_streaming(request, path, codec).await).await
}

#[tokio::test]
async fn millions_of_empty_events_or_changes_are_refused_before_they_are_decoded() {
    let daemon = Daemon::capped(ROOMS, 300);
    let changes = RawEvents {
        events: vec![empty_items(900_000).encode_to_vec(); 3],
    };
    for (call, code, reason) in [
        ("Ingest", Code::OutOfRange, "OUT_OF_RANGE"),
        ("WhatIf", Code::InvalidArgument, "INVALID_REQUEST"),
    ] {
        for refused in [
            send(&daemon, call, empty_items(2_700_000)).await,
            send(&daemon, call, changes.clone()).await,
        ] {
            let status = assert_fails(refused, code, reason);
            assert!(status.message().contains("1,000,000"), "{status}");
        }
    }
    assert_eq!(daemon.ingest(ROOM_EVENTS).len(), 3);
}

#[tokio::test]
async fn a_million_events_in_one_request_get_their_receipts_in_one_response() {
    const EVENTS: usize = 1_000_000;
    let daemon = Daemon::capped(ROOMS, 800);
    let mut client = daemon.client().await.max_decoding_message_size(usize::MAX);
    let mut feed = Feed::open(&mut client).await.unwrap();
    let mut events = vec![v1::Event::default(); EVENTS];
    let valid = [0, 2047, 2048, EVENTS - 1];
    for place in valid {
        events[place] = membership(&place.to_string(), v1::Op::Assign, "bob");
    }
    let receipts = feed.send(events).await.unwrap();
    assert_eq!(receipts.len(), EVENTS);
    assert_eq!(valid.map(|place| receipts[place].seq), [2, 3, 4, 5]);
    let invalid = receipts
        .iter()
        .filter(|receipt| receipt.outcome() == v1::Outcome::Invalid);
    assert_eq!(invalid.count(), EVENTS - valid.len());
    assert_eq!(feed.send(Vec::new()).await.unwrap(), []);
}

/// By a client with gRPC's default limit on a response.
async fn listed_after(daemon: &Daemon, after_seq: u64) -> Vec<v1::ListEntriesResponse> {
    let request = v1::ListEntriesRequest {
        after_seq,
        ..Default::default()
    };
    let call = daemon.client().await.list_entries(request).await;
    drain(call).await.unwrap()
}

#[tokio::test]
async fn a_first_sync_of_12000_users_is_listed_exported_and_restored() {
    let daemon = Daemon::capped(ROOMS, 800);
    let users = (0..12_000).map(|number| format!("user u{number:0200} in G2\n"));
    let snapshot = format!("{ROOMS}{}", users.collect::<String>());
    daemon.site.write("snapshot.policy", snapshot);
    daemon.run("sync snapshot.policy").exits(0);

    let responses = listed_after(&daemon, 1).await;
    let mut changes = 0;
    for (number, response) in (1..).zip(&responses) {
        let is_last = response.continuation() == v1::Continuation::Unspecified;
        assert_eq!(is_last, number == responses.len());
        assert_eq!(response.entries[0].seq, 2);
        if let Some(v1::entry::Body::Sync(part)) = &response.entries[0].body {
            changes += part.changes.len();
        }
    }
    assert!(responses.len() > 1 && changes >= 12_000);
    let rows = daemon.rows("log --after 1");
    assert_eq!(rows.len(), 1);
    assert_eq!(rows[0]["changes"].as_array().unwrap().len(), changes);
    crate::grpc::alerts(&mut daemon.client().await).await;
    daemon.run("export backup").exits(0);
    daemon.site.run("restore backup --data restored").exits(0);
}

#[tokio::test]
async fn a_huge_event_and_its_alert_reach_a_client_with_the_default_limit() {
    let daemon = Daemon::capped(ROOMS, 800);
    let mut client = daemon.client().await;
    let mut event = membership("huge", v1::Op::Assign, "alice");
    event.role = "RoomAdmin".into();
    let first = event.changes[0].clone();
    event.changes.extend((0..1500).map(|number| v1::Change {
        user: format!("u{number:03999}"),
        ..first.clone()
    }));
    let mut feed = Feed::open(&mut client).await.unwrap();
    let receipts = feed.send(vec![event]).await.unwrap();
    assert_eq!(receipts[0].outcome(), v1::Outcome::Unauthorized);

    assert!(listed_after(&daemon, 1).await.len() > 1);
    let logged = &daemon.rows("log --after 1")[0]["event"]["changes"];
    assert_eq!(logged.as_array().unwrap().len(), 1501);
    let request = v1::WatchAlertsRequest {
        after_id: 0,
        stop_at_end: true,
    };
    let responses = drain(client.watch_alerts(request).await).await.unwrap();
    assert_eq!(responses[0].shortened_ids, [1]);
    daemon.run("alerts").exits(0).notes("alert 1 is too large");
}

/// A line of an export may be padded, so a long one needs no entry that takes minutes to hash in a debug build.
#[test]
fn an_export_with_a_line_of_over_512_mib_is_restored() {
    let daemon = Daemon::on(ROOMS);
    let export = daemon.run("export").exits(0).out;
    let (first_line, rest) = export.split_once('\n').unwrap();
    let mut restore = daemon
        .site
        .spawn(&memory_cap(1500), "restore - --data restored");
    let mut input = restore.child.stdin.take().unwrap();
    writeln!(input, "{first_line}").unwrap();
    let (entry, rest) = rest.split_once('\n').unwrap();
    let entry = entry.strip_suffix('}').unwrap();
    write!(input, "{entry}").unwrap();
    let padding = vec![b' '; 1 << 20];
    for _ in 0..513 {
        input.write_all(&padding).unwrap();
    }
    write!(input, "}}\n{rest}").unwrap();
    drop(input);
    restore.end().exits(0).prints("Restored 1 entry");
}

#[test]
fn a_file_that_is_no_export_is_refused_without_being_held_in_memory() {
    let site = Site::new("");
    site.write("one-line", vec![b'x'; 100 << 20]);
    let restore = site.spawn(&memory_cap(50), "restore one-line --data restored");
    restore.end().refuses("no export");
}
