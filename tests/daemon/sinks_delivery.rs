//! Receivers that are down, stuck, busy or unwilling.

use std::io::Read;
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::harness::{Daemon, columns, wait_until};
use crate::receiver::{
    Receiver, Reply, Request, SECRET, WITH_SINKS, file_sink, reply, status, trespasses,
};
use crate::samples::{ROOM_EVENTS, ROOMS};

fn ids(requests: &[Request]) -> Vec<u64> {
    requests
        .iter()
        .map(|request| request.data()["id"].as_u64().unwrap())
        .collect()
}

#[test]
fn a_receiver_that_is_down_through_a_kill_gets_everything_in_order_with_the_same_ids() {
    let up = Arc::new(AtomicBool::new(false));
    let is_up = up.clone();
    let hook = Receiver::new(move |request| {
        if request.data()["id"] == 1 || is_up.load(Ordering::SeqCst) {
            status(204)
        } else {
            Reply::HangUp
        }
    });
    let daemon = Daemon::with_sinks(ROOMS, &hook.sink("hook", "webhook", ""));
    daemon.ingest(trespasses("eve", 0..10));
    let before = hook.at_least(3);
    assert_eq!(ids(&before[..3]), [1, 2, 2]);
    let daemon = daemon.kill().serve(WITH_SINKS);
    daemon.ingest(trespasses("eve", 10..20));
    up.store(true, Ordering::SeqCst);
    daemon.drain();
    let mut all = hook.requests();
    all.dedup_by_key(|request| (request.headers["webhook-id"].clone(), request.body.clone()));
    // The kill may have come before the cursor was on disk.
    let again = all
        .iter()
        .rposition(|request| request.data()["id"] == 1)
        .unwrap();
    assert_eq!(ids(&all[again..]), (1..=20).collect::<Vec<_>>());
    assert_eq!(all[again + 1].body, before[1].body);
    assert!(
        all.iter()
            .all(|request| request.data()["uid"] == request.headers["webhook-id"])
    );
}

#[test]
fn a_new_sink_that_is_killed_before_it_delivers_anything_loses_nothing() {
    let down = Receiver::new(|_| Reply::HangUp);
    let up = Receiver::willing();
    let daemon = Daemon::with_sinks(ROOMS, &down.sink("hook", "webhook", ""));
    daemon.ingest(trespasses("eve", 0..3));
    let daemon = daemon
        .kill()
        .configure(&up.sink("hook", "webhook", ""))
        .serve(WITH_SINKS);
    daemon.drain();
    assert_eq!(ids(&up.requests()), [1, 2, 3]);
}

#[test]
fn a_stuck_sink_holds_up_no_event_no_other_sink_and_no_shutdown() {
    let stuck = Receiver::new(|_| Reply::Never);
    let daemon = Daemon::with_sinks(
        ROOMS,
        &(stuck.sink("stuck", "webhook", "") + &file_sink("file", "")),
    );
    daemon.ingest(trespasses("eve", 0..1));
    stuck.at_least(1);
    daemon.ingest(trespasses("eve", 1..2000));
    wait_until("the other sink", || daemon.site.lines("file").len() == 2000);
    assert_eq!(
        columns(&[daemon.sink("stuck")], "backlog delivered"),
        ["2000 0"]
    );
    // The data folder is free again, and the cursor has not moved.
    assert_eq!(
        daemon.stop().serve(WITH_SINKS).sink("stuck")["backlog"],
        2000
    );
}

#[test]
fn what_a_receiver_will_never_take_is_set_aside_counted_and_listed() {
    let hook = Receiver::new(|request| {
        let id = request.data()["id"].as_u64().unwrap() as usize;
        status([200, 400, 413, 422, 200][id - 1])
    });
    let daemon = Daemon::with_sinks(ROOMS, &hook.sink("hook", "webhook", ""));
    daemon.ingest(trespasses("eve", 0..5));
    assert_eq!(columns(&daemon.drain(), "delivered set_aside"), ["2 3"]);
    assert!(daemon.process.err().contains("413"));
    assert!(
        daemon
            .get("/metrics", "")
            .body
            .contains("\nreachd_sink_set_aside_total{sink=\"hook\"} 3\n")
    );
    let daemon = daemon.stop().serve(WITH_SINKS);
    let listed = daemon.drain().remove(0);
    let mut refused: Vec<_> = hook.requests().iter().map(Request::data).collect();
    refused.retain(|alert| alert["id"] != 1 && alert["id"] != 5);
    refused.sort_by_key(|alert| alert["id"].as_u64());
    refused.dedup();
    assert_eq!(
        columns(listed["recently_set_aside"].as_array().unwrap(), "uid"),
        columns(&refused, "uid")
    );
    daemon.run("sink list").exits(0).prints("422");
    let mut taken = ids(&hook.requests());
    taken.retain(|id| [1, 5].contains(id));
    assert_eq!(taken, [1, 5]);
    assert_eq!(daemon.rows("alerts").len(), 5);
}

#[test]
fn a_syslog_receiver_that_dies_without_reading_gets_the_alert_again() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let sink = format!(
        "[sinks.siem]\ntype = 'syslog'\naddress = '{}'",
        listener.local_addr().unwrap()
    );
    let received = Arc::new(Mutex::new(String::new()));
    let kept = received.clone();
    std::thread::spawn(move || {
        // Closing with bytes unread resets the connection.
        listener.accept().unwrap().0.peek(&mut [0]).unwrap();
        for stream in listener.incoming() {
            let _ = stream.unwrap().read_to_string(&mut kept.lock());
        }
    });
    let daemon = Daemon::with_sinks(ROOMS, &sink);
    daemon.ingest(trespasses("éve", 0..1));
    assert_eq!(columns(&daemon.drain(), "delivered failures"), ["1 1"]);
    let received = received.lock();
    let (length, message) = received.split_once(' ').unwrap();
    assert!(length == message.len().to_string(), "{received}");
    assert!(message.starts_with("<107>1 "), "{received}");
}

#[test]
fn retry_after_is_obeyed() {
    let mut replies = vec![Reply::With(429, "retry-after: 3\r\n".into(), String::new())];
    let hook = Receiver::new(move |_| replies.pop().unwrap_or(status(200)));
    let daemon = Daemon::with_sinks(ROOMS, &hook.sink("hook", "webhook", ""));
    daemon.ingest(trespasses("eve", 0..1));
    hook.at_least(1);
    daemon.ingest(trespasses("eve", 1..2));
    assert_eq!(columns(&daemon.drain(), "delivered failures"), ["2 1"]);
    let requests = hook.requests();
    assert!(requests[1].came - requests[0].came >= Duration::from_secs(3));
}

#[test]
fn a_wrong_credential_keeps_the_alerts_queued_until_its_file_is_mended() {
    let splunk = Receiver::new(|request| match request.headers["authorization"].as_str() {
        "Splunk mended" => reply(200, json!({"text": "Success", "code": 0})),
        _ => reply(403, json!({"text": "Invalid token", "code": 4})),
    });
    let daemon = Daemon::with_sinks(ROOMS, &splunk.sink("splunk", "splunk", ""));
    daemon.ingest(trespasses("eve", 0..3));
    wait_until("a failure", || {
        daemon.sink("splunk")["last_error"]
            .to_string()
            .contains("Invalid token")
    });
    daemon.site.write("secret", "mended\n");
    assert_eq!(columns(&daemon.drain(), "delivered set_aside"), ["3 0"]);
}

#[test]
fn splunk_is_retried_when_busy_or_misconfigured_and_only_a_bad_event_is_set_aside() {
    let indexed = Arc::new(Mutex::new(Vec::new()));
    let index = indexed.clone();
    let mut troubles = vec![(503, 9), (400, 7), (429, 26), (200, 17)];
    let splunk = Receiver::new(move |request| {
        if let Some((status, code)) = troubles.pop() {
            return reply(status, json!({"text": "Not now", "code": code}));
        }
        for (number, event) in request.values().into_iter().enumerate() {
            if event["event"]["id"] == 3 {
                return reply(
                    400,
                    json!({"text": "Invalid data format", "code": 6, "invalid-event-number": number}),
                );
            }
            index.lock().push(event);
        }
        reply(
            200,
            json!({"text": "HEC queue is approaching its capacity limit", "code": 24}),
        )
    });
    let daemon = Daemon::with_sinks(ROOMS, &splunk.sink("splunk", "splunk", "index = 'iam'"));
    daemon.ingest(trespasses("eve", 0..6));
    assert_eq!(columns(&daemon.drain(), "delivered set_aside"), ["5 1"]);
    let mut seen = Vec::new();
    for event in indexed.lock().iter() {
        let time: jiff::Timestamp = event["event"]["time"].as_str().unwrap().parse().unwrap();
        assert!((event["time"].as_f64().unwrap() - time.as_second() as f64).abs() <= 1.0);
        assert!(event["index"] == "iam");
        if let Some(id) = event["event"]["id"].as_u64()
            && !seen.contains(&id)
        {
            seen.push(id);
        }
    }
    assert_eq!(seen, [1, 2, 4, 5, 6]);
    let request = &splunk.requests()[0];
    assert_eq!(request.path, "/services/collector/event");
    assert_eq!(request.headers["authorization"], format!("Splunk {SECRET}"));
}

#[test]
fn elasticsearch_items_fail_singly_and_a_conflict_is_a_delivery() {
    let stored = Arc::new(Mutex::new(Vec::<(Value, u64)>::new()));
    let store = stored.clone();
    let mut troubles = vec![(2, 429), (5, 503), (6, 403)];
    let mut answered = false;
    let elastic = Receiver::new(move |request| {
        let mut items = Vec::new();
        for pair in request.values().chunks(2) {
            let id = &pair[0]["create"]["_id"];
            let sequence = pair[1]["event"]["sequence"].as_u64().unwrap();
            let trouble = troubles.iter().position(|trouble| trouble.0 == sequence);
            let (status, error) = match trouble.map(|at| troubles.remove(at).1) {
                Some(status) => (status, "es_rejected_execution_exception"),
                None if sequence == 4 => (400, "document_parsing_exception"),
                None if store.lock().iter().any(|known| known.0 == *id) => {
                    (409, "version_conflict_engine_exception")
                }
                None => (201, ""),
            };
            let mut item = json!({"_id": id, "status": status});
            match status {
                201 => store.lock().push((id.clone(), sequence)),
                _ => item["error"] = json!({"type": error, "reason": "as the test wants"}),
            }
            items.push(json!({"create": item}));
        }
        let errors = items.iter().any(|item| item["create"]["status"] != 201);
        // The first reply is lost, so what it stored comes again.
        if !answered {
            answered = true;
            return Reply::HangUp;
        }
        reply(200, json!({"took": 1, "errors": errors, "items": items}))
    });
    let daemon = Daemon::with_sinks(ROOMS, "");
    daemon.ingest(trespasses("eve", 0..1));
    let sink = elastic.sink(
        "elastic",
        "elasticsearch",
        "index = 'iam'\nstart = 'beginning'",
    );
    let sink = sink.replace(&elastic.url, &format!("{}/?pipeline=ours", elastic.url));
    let daemon = daemon.stop().configure(&sink).serve(WITH_SINKS);
    elastic.at_least(1);
    daemon.ingest(trespasses("eve", 1..7));
    let listed = daemon.drain();
    assert_eq!(columns(&listed, "delivered set_aside"), ["6 1"]);
    assert!(
        listed[0]["recently_set_aside"]
            .to_string()
            .contains("document_parsing_exception")
    );
    let mut sequences: Vec<_> = stored.lock().iter().map(|document| document.1).collect();
    sequences.sort_unstable();
    assert_eq!(sequences, [1, 2, 3, 5, 6, 7]);
    let request = &elastic.requests()[0];
    assert!(request.path == "/iam/_bulk?pipeline=ours");
    assert!(request.body.ends_with('\n'));
    assert_eq!(request.headers["content-type"], "application/x-ndjson");
    assert_eq!(request.headers["authorization"], format!("ApiKey {SECRET}"));
    let document = &request.values()[1];
    assert!(document["@timestamp"].is_string());
    assert!(document["ecs"]["version"].is_string());
    assert_eq!(&document["event"]["kind"], &json!("alert"));
    assert_eq!(&document["user"]["name"], &json!("eve"));
}

#[test]
fn a_200_from_something_that_is_not_the_receiver_is_no_delivery() {
    let portal = Receiver::new(|_| Reply::With(200, String::new(), "<html>Sign in</html>".into()));
    let sinks = portal.sink("elastic", "elasticsearch", "index = 'iam'")
        + &portal.sink("splunk", "splunk", "");
    let daemon = Daemon::with_sinks(ROOMS, &sinks);
    daemon.ingest(trespasses("eve", 0..1));
    wait_until("both tries", || {
        daemon
            .rows("sink list")
            .iter()
            .all(|sink| sink["failures"] != 0 || sink["delivered"] != 0)
    });
    assert_eq!(
        daemon.table("sink list", "backlog delivered set_aside"),
        ["1 0 0"; 2]
    );
}

#[test]
fn alertmanager_is_reminded_of_an_open_finding_in_spite_of_a_backlog() {
    let is_finding = |request: &Request| request.body.contains("ReachdFinding");
    let before = Receiver::new(move |request| status(if is_finding(request) { 200 } else { 503 }));
    let daemon = Daemon::with_sinks(ROOMS, &before.sink("manager", "alertmanager", ""));
    daemon.ingest(ROOM_EVENTS.to_owned() + &trespasses("eve", 0..1000));
    daemon.run("status").exits(0);
    wait_until("the finding", || daemon.sink("manager")["backlog"] == 1000);
    // So slow that the backlog outlasts the test.
    let after = Receiver::new(|_| {
        std::thread::sleep(Duration::from_millis(200));
        status(200)
    });
    let daemon = daemon
        .stop()
        .configure(&after.sink("manager", "alertmanager", ""))
        .serve(WITH_SINKS);
    wait_until("a reminder", || after.requests().iter().any(is_finding));
    assert_ne!(daemon.sink("manager")["backlog"], 0);
}
