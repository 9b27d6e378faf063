//! However the daemon ends, it loses no acknowledged event and changes no raised alert.

use std::collections::HashMap;
use std::time::Duration;

use tonic::Code;
use tonic_health::pb::health_check_response::ServingStatus;

use crate::grpc::v1::{self, Op};
use crate::grpc::{Client, Feed, alerts, assert_fails, drain, membership, next};
use crate::harness::{Daemon, SERVE, Site, columns};
use crate::samples::{ROOMS, creations, noise};

/// Sends events until the daemon is gone.
async fn load(mut client: Client, seed: u64) -> Vec<v1::Receipt> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut receipts = Vec::new();
    let Ok(mut feed) = Feed::open(&mut client).await else {
        return receipts;
    };
    loop {
        let event = |index| {
            let id = format!("{seed}-{}", receipts.len() + index);
            let op = if random.bool() {
                Op::Assign
            } else {
                Op::Remove
            };
            membership(&id, op, &format!("u{}", random.u8(..20)))
        };
        let Ok(more) = feed.send((0..5).map(event).collect()).await else {
            return receipts;
        };
        receipts.extend(more);
    }
}

async fn watch(mut client: Client, after_id: u64) -> Vec<v1::Alert> {
    let mut seen = Vec::new();
    if let Ok(mut stream) = client
        .watch_alerts(v1::WatchAlertsRequest {
            after_id,
            stop_at_end: false,
        })
        .await
    {
        while let Ok(Some(batch)) = next(stream.get_mut()).await {
            seen.extend(batch.alerts);
        }
    }
    seen
}

/// The `seq` of each event's id.
async fn logged(daemon: &Daemon, after_seq: u64) -> HashMap<String, u64> {
    let call = daemon
        .client()
        .await
        .list_entries(v1::ListEntriesRequest {
            after_seq,
            ..Default::default()
        })
        .await;
    let id = |entry: v1::Entry| match entry.body? {
        v1::entry::Body::Event(judged) => Some((judged.event?.id, entry.seq)),
        _ => None,
    };
    drain(call)
        .await
        .unwrap()
        .into_iter()
        .flat_map(|batch| batch.entries)
        .filter_map(id)
        .collect()
}

async fn assert_kept(daemon: &Daemon, receipts: &[v1::Receipt]) {
    let logged = logged(daemon, receipts[0].seq - 1).await;
    for receipt in receipts {
        assert_eq!(logged.get(&receipt.id), Some(&receipt.seq), "{receipt:?}");
    }
    daemon.run("verify").exits(0);
}

#[tokio::test]
async fn a_hundred_kills_under_load_lose_nothing() {
    let daemon = Daemon::on(ROOMS);
    // With a log this long, each run takes a snapshot as soon as its load begins.
    daemon.ingest(creations(0..50_000));
    daemon.run("status").exits(0);
    let site = daemon.stop();
    let mut random = fastrand::Rng::with_seed(9);
    let mut receipts = Vec::new();
    let mut seen = Vec::<v1::Alert>::new();
    for round in 0..100 {
        if round % 5 == 0 {
            let _starting = site.spawn("", SERVE);
            std::thread::sleep(Duration::from_millis(random.u64(..60)));
        }
        let daemon = site.serve("--budget-ms 60000");
        let mut client = daemon.client().await;
        if round == 0 {
            // On a slow disk no round may last long enough for a receipt or an alert.
            let first = membership("first", v1::Op::Assign, "first");
            let mut feed = Feed::open(&mut client).await.unwrap();
            receipts.extend(feed.send(vec![first]).await.unwrap());
            seen = alerts(&mut client).await;
        }
        let loading = tokio::spawn(load(client.clone(), round));
        let watching = tokio::spawn(watch(
            client.clone(),
            seen.last().map_or(0, |alert| alert.id),
        ));
        tokio::time::sleep(Duration::from_millis(random.u64(..60))).await;
        site.write(
            "main.policy",
            if random.bool() {
                ROOMS.into()
            } else {
                ROOMS.replace(" trusted", "")
            },
        );
        tokio::spawn(async move { client.reload(v1::ReloadRequest {}).await });
        tokio::time::sleep(Duration::from_micros(random.u64(..30_000))).await;
        daemon.kill();
        receipts.extend(loading.await.unwrap());
        seen.extend(watching.await.unwrap());
    }
    let daemon = site.serve("--budget-ms 60000");
    assert_kept(&daemon, &receipts).await;
    assert!(!seen.is_empty());
    assert!(alerts(&mut daemon.client().await).await.starts_with(&seen));
    site.write("state.policy", daemon.run("state").exits(0).out);
    let checked = site.run("check state.policy --json").rows();
    assert_eq!(
        columns(&checked, "user verdict"),
        daemon.table("verdicts", "user verdict")
    );
}

#[tokio::test]
async fn sigterm_acknowledges_all_that_it_logs() {
    let daemon = Daemon::on(ROOMS);
    let mut client = daemon.client().await;
    let loading = tokio::spawn(load(client.clone(), 1));
    let watching = tokio::spawn(watch(client.clone(), 0));
    loop {
        let status = client.get_status(v1::GetStatusRequest::default()).await;
        if status.unwrap().get_ref().analysed_seq >= 100 {
            break;
        }
    }
    let site = tokio::task::spawn_blocking(|| daemon.stop()).await.unwrap();
    let receipts = loading.await.unwrap();
    let seen = watching.await.unwrap();
    let daemon = site.serve("");
    assert_kept(&daemon, &receipts).await;
    assert_eq!(logged(&daemon, 0).await.len(), receipts.len());
    assert!(alerts(&mut daemon.client().await).await.starts_with(&seen));
}

#[tokio::test]
async fn a_full_disk_gives_no_receipt_and_a_restart_with_room_recovers() {
    for blocks in [1100, 2048, 3333] {
        let site = Site::new(ROOMS);
        let daemon = site
            .try_start(&format!("trap '' XFSZ; ulimit -f {blocks}"), SERVE)
            .unwrap();
        let mut feed = Feed::open(&mut daemon.client().await).await.unwrap();
        let mut random = fastrand::Rng::with_seed(blocks);
        let mut receipts = Vec::new();
        let failure = loop {
            assert!(
                receipts.len() < 10_000,
                "the limit on file size has no effect"
            );
            let events = (0..10).map(|_| membership(&noise(&mut random, 2000), Op::Assign, "bob"));
            match feed.send(events.collect()).await {
                Ok(more) => receipts.extend(more),
                failure => break failure,
            }
        };
        let status = assert_fails(failure, Code::Unavailable, "NOT_SERVING");
        assert!(status.message().contains("File too large"), "{status}");
        assert!(status.message().contains("make room"), "{status}");
        let not_serving = async { while daemon.health("").await != ServingStatus::NotServing {} };
        tokio::time::timeout(crate::harness::PATIENCE, not_serving)
            .await
            .unwrap();
        site.write("events", creations(0..1));
        assert_eq!(
            daemon
                .run("ingest events --json")
                .refuses("File too large")
                .out,
            ""
        );
        daemon.run("status").refuses("File too large");
        // After a failed write sled may refuse reads too. An export is then refused, and never half made.
        let export = daemon.run("export backup");
        if site.path("backup").exists() {
            site.run("verify --export backup").exits(0);
        } else {
            export.refuses("File too large");
        }
        daemon.process.signal("TERM");
        daemon.process.end().refuses("File too large");

        let daemon = site.serve("");
        assert_kept(&daemon, &receipts).await;
        assert_eq!(daemon.ingest(creations(0..1))[0]["outcome"], "recorded");
    }
}
