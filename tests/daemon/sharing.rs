//! No caller takes the daemon away from the others.

use std::time::Duration;

use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Endpoint;
use tonic::{Code, Response, Streaming};

use crate::access::{bearing, token};
use crate::grpc::{Client, Feed, assert_fails, drain, membership, next, v1};
use crate::harness::{Daemon, PATIENCE, Site, wait_until};
use crate::samples::{ROOM_EVENTS, ROOMS};

/// Its state is larger than the buffers on the way to a reader.
fn large_policy() -> String {
    let users = (0..1000).map(|number| format!("user u{number:03999}\n"));
    format!("{ROOMS}{}", users.collect::<String>())
}

/// A client that takes little of a response before it is read.
async fn narrow_client(daemon: &Daemon) -> Client {
    let endpoint = Endpoint::from_shared(daemon.url.clone()).unwrap();
    let endpoint = endpoint.initial_stream_window_size(1024);
    Client::new(endpoint.connect().await.unwrap())
}

async fn watch(client: &mut Client, secret: Option<&str>) -> Streaming<v1::WatchAlertsResponse> {
    let request = bearing(secret, v1::WatchAlertsRequest::default());
    client.watch_alerts(request).await.unwrap().into_inner()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn idle_watchers_shut_out_neither_a_feed_nor_another_reader_and_end_with_their_token() {
    let site = Site::new(ROOMS);
    let greedy = token(&site, "greedy", "read,ingest");
    token(&site, "other", "read");
    let daemon = site.serve("--tokens tokens");
    let mut client = daemon.client().await;
    let mut watchers = Vec::new();
    for _ in 0..256 {
        watchers.push(watch(&mut client, Some(&greedy)).await);
    }
    daemon
        .run("alerts --token-file greedy.token")
        .refuses("limit of 256 streams");
    daemon.run("alerts --token-file other.token").exits(0);
    site.write("events", r#"{"op":"create","user":"bob"}"#);
    daemon
        .run("ingest events --token-file greedy.token")
        .exits(0);

    let (_requests, to_send) = tokio::sync::mpsc::channel(1);
    let idle_feed = client.ingest(bearing(Some(&greedy), ReceiverStream::new(to_send)));
    let idle_feed = idle_feed.await;
    site.run("token revoke greedy --tokens tokens").exits(0);
    assert_fails(
        drain(idle_feed).await,
        Code::Unauthenticated,
        "UNAUTHENTICATED",
    );
    for mut watcher in watchers {
        assert_fails(
            next(&mut watcher).await,
            Code::Unauthenticated,
            "UNAUTHENTICATED",
        );
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn unread_states_block_neither_sync_export_nor_pages_and_give_way_to_a_new_query() {
    let daemon = Daemon::on(&large_policy());
    let mut client = narrow_client(&daemon).await;
    let mut unread = Vec::new();
    for _ in 0..16 {
        let call = client.get_state(v1::GetStateRequest::default());
        unread.push(call.await.unwrap());
    }
    daemon.run("sync main.policy").exits(0);
    daemon.run("export backup").exits(0);
    assert_eq!(daemon.get("/", "").status, 200);
    wait_until("a stalled call to give way", || {
        daemon.run("verify").status == Some(0)
    });
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_call_whose_client_stalls_is_ended_and_one_that_waits_for_news_is_not() {
    let site = Site::new(&large_policy());
    site.write("reachd.toml", "idle_seconds = 3");
    let daemon = site.serve("--config reachd.toml --budget-ms 60000");
    let mut client = daemon.client().await;
    let mut watcher = watch(&mut client, None).await;
    let mut feed = Feed::open(&mut client).await.unwrap();

    // The watcher keeps this connection open, so that the reason can still be read.
    let mut narrow = narrow_client(&daemon).await;
    let _keeps_it_open = watch(&mut narrow, None).await;
    let unread: Response<_> = narrow
        .get_state(v1::GetStateRequest::default())
        .await
        .unwrap();
    // These end by the same clock, one after the other, and so outlast the unread call.
    for _ in 0..3 {
        let (_parts, unfinished) = tokio::sync::mpsc::channel::<v1::SyncRequest>(1);
        let sync = client.sync(ReceiverStream::new(unfinished)).await;
        assert_fails(sync, Code::Unavailable, "STALLED");
    }
    let state = drain(Ok(unread)).await.map(|parts| parts.len());
    assert_fails(state, Code::Unavailable, "STALLED");

    let event = membership("", v1::Op::Assign, "alice");
    assert_eq!(feed.send(vec![event]).await.unwrap().len(), 1);
    assert_eq!(next(&mut watcher).await.unwrap().unwrap().alerts[0].id, 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_revoked_token_ends_a_download_and_a_question_that_are_under_way() {
    let site = Site::new(&large_policy());
    let secret = token(&site, "reader", "read");
    let daemon = site.serve("--tokens tokens");
    let mut client = narrow_client(&daemon).await;
    let request = bearing(Some(&secret), v1::GetStateRequest::default());
    let download = client.get_state(request).await;
    let (_parts, unfinished) = tokio::sync::mpsc::channel::<v1::WhatIfRequest>(1);
    let question = client.what_if(bearing(Some(&secret), ReceiverStream::new(unfinished)));
    let revoke = async {
        tokio::time::sleep(Duration::from_millis(200)).await;
        site.run("token revoke reader --tokens tokens").exits(0);
        // The download must not be read before the daemon has looked at the file.
        tokio::time::sleep(Duration::from_secs(2)).await;
    };
    let (question, ()) = tokio::join!(tokio::time::timeout(PATIENCE, question), revoke);
    assert_fails(question.unwrap(), Code::Unauthenticated, "UNAUTHENTICATED");
    let parts = drain(download).await.map(|parts| parts.len());
    assert_fails(parts, Code::Unauthenticated, "UNAUTHENTICATED");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn idle_feeds_of_one_caller_leave_room_for_another() {
    let site = Site::new(ROOMS);
    let greedy = token(&site, "greedy", "ingest");
    token(&site, "hr", "ingest");
    let daemon = site.serve("--tokens tokens");
    let mut client = daemon.client().await;
    let mut feeds = Vec::new();
    for _ in 0..256 {
        let (requests, to_send) = tokio::sync::mpsc::channel(1);
        let call = client.ingest(bearing(Some(&greedy), ReceiverStream::new(to_send)));
        feeds.push((requests, call.await.unwrap()));
    }
    site.write("events", ROOM_EVENTS);
    daemon
        .run("ingest events --token-file greedy.token")
        .refuses("limit of 256 streams of events");
    daemon.run("ingest events --token-file hr.token").exits(0);
}
