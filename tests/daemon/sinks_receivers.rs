//! The habits of particular receivers: Teams, Splunk, Alertmanager, Sentinel, syslog, and slow ones.

use std::io::Read;
use std::net::{TcpListener, UdpSocket};
use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::harness::{Daemon, PATIENCE, Site, columns, wait_until};
use crate::receiver::{Receiver, Reply, Request, SECRET, WITH_SINKS, reply, status, trespasses};
use crate::samples::{ROOM_EVENTS, ROOMS};

const TEST: &str = "sink test it --config reachd.toml";

fn text(body: &str) -> Reply {
    Reply::With(200, String::new(), body.into())
}

#[test]
fn a_failure_that_teams_reports_as_200_is_tried_again() {
    let mut replies = vec![
        text("Webhook message delivery failed with error: the request timed out"),
        text("Microsoft Teams endpoint returned HTTP error 429 with ContextId tcid=0"),
    ];
    let teams = Receiver::new(move |_| replies.pop().unwrap_or(text("1")));
    let daemon = Daemon::with_sinks(ROOMS, &teams.sink("it", "webhook", "format = 'teams'"));
    daemon.ingest(trespasses("eve", 0..1));
    assert_eq!(columns(&daemon.drain(), "delivered failures"), ["1 2"]);
    assert_eq!(teams.requests().len(), 3);
    assert!(daemon.process.err().contains("HTTP 429"));
}

#[test]
fn splunk_with_acknowledgement_delivers_once_the_events_are_indexed() {
    let mut requests = 0;
    let mut polls = 0;
    let splunk = Receiver::new(move |request| {
        if !request.headers.contains_key("x-splunk-request-channel") {
            return reply(400, json!({"text": "Data channel is missing", "code": 10}));
        }
        if request.path == "/services/collector/event" {
            requests += 1;
            return reply(
                200,
                json!({"text": "Success", "code": 0, "ackId": requests}),
            );
        }
        // The first request is lost before it is indexed, and the second takes a while.
        let id = request.values()[0]["acks"][0].clone();
        polls += usize::from(id != 1);
        reply(200, json!({"acks": {id.to_string(): polls > 1}}))
    });
    let daemon = Daemon::with_sinks(ROOMS, &splunk.sink("it", "splunk", "timeout_seconds = 1"));
    daemon.ingest(trespasses("eve", 0..1));
    assert_eq!(columns(&daemon.drain(), "delivered set_aside"), ["1 0"]);
    let requests = splunk.requests();
    let (events, polls): (Vec<_>, Vec<_>) =
        requests.iter().partition(|r| r.path.ends_with("event"));
    assert!(events.len() >= 2);
    assert!(
        polls
            .iter()
            .all(|poll| poll.path == "/services/collector/ack")
    );
    let channel = |request: &Request| request.headers["x-splunk-request-channel"].clone();
    assert!(
        requests
            .iter()
            .all(|request| channel(request) == channel(events[0]))
    );
    let lengths: Vec<_> = channel(events[0]).split('-').map(str::len).collect();
    assert_eq!(lengths, [8, 4, 4, 4, 12]);
}

#[test]
fn a_bare_200_from_a_splunk_gateway_is_a_delivery() {
    for body in ["", "OK", "{}", r#"{"text":"Success"}"#] {
        let splunk = Receiver::new(move |_| text(body));
        let site = Site::new(ROOMS).configure(&splunk.sink("it", "splunk", ""));
        site.run(TEST).exits(0);
    }
}

#[test]
fn a_url_that_names_the_endpoint_does_not_double_its_path() {
    let event = "/services/collector/event";
    for (kind, more, given, wanted) in [
        ("splunk", "", "/services/collector", event),
        ("splunk", "", "/services/collector/", event),
        ("splunk", "", "/services/collector/event/1.0", event),
        (
            "splunk",
            "",
            "/hec/services/collector?a=b",
            "/hec/services/collector/event?a=b",
        ),
        ("alertmanager", "", "/api/v2", "/api/v2/alerts"),
        ("alertmanager", "", "/api", "/api/api/v2/alerts"),
        ("elasticsearch", "index = 'iam'", "/_bulk", "/iam/_bulk"),
    ] {
        let taken = json!({"code": 0, "items": [{"create": {"status": 201}}]});
        let receiver = Receiver::new(move |_| reply(200, taken.clone()));
        let sink = receiver.sink("it", kind, more);
        let sink = sink.replace(&receiver.url, &format!("{}{given}", receiver.url));
        Site::new(ROOMS).configure(&sink).run(TEST).exits(0);
        assert_eq!(receiver.requests()[0].path, wanted);
    }
}

#[test]
fn a_receiver_that_is_slower_than_the_timeout_gets_more_time() {
    let slow = Receiver::new(|_| {
        std::thread::sleep(Duration::from_millis(1200));
        status(200)
    });
    let daemon = Daemon::with_sinks(ROOMS, &slow.sink("it", "webhook", "timeout_seconds = 1"));
    daemon.ingest(trespasses("eve", 0..2));
    assert_eq!(columns(&daemon.drain(), "delivered"), ["2"]);
    assert!(daemon.process.err().contains("did not answer within 1 s"));
}

/// What Alertmanager would hold as firing after these requests, as each alert's name and summary.
fn firing(requests: &[Request]) -> Vec<String> {
    let mut alerts: Vec<Value> = Vec::new();
    for request in requests {
        for alert in request.values()[0].as_array().unwrap() {
            alerts.retain(|known| known["labels"] != alert["labels"]);
            alerts.push(alert.clone());
        }
    }
    let ends = |alert: &Value| {
        alert["endsAt"]
            .as_str()
            .unwrap()
            .parse::<Timestamp>()
            .unwrap()
    };
    alerts.retain(|alert| ends(alert) > Timestamp::now());
    let describe = |alert: &Value| {
        format!(
            "{} {}",
            alert["labels"]["alertname"], alert["annotations"]["summary"]
        )
    };
    alerts.iter().map(describe).collect()
}

#[test]
fn a_finding_that_closes_before_alertmanager_has_notified_fires_as_an_alert_of_its_own() {
    let manager = Receiver::willing();
    let daemon = Daemon::with_sinks(
        ROOMS,
        &manager.sink("it", "alertmanager", "kinds = ['verdict']"),
    );
    daemon.ingest(ROOM_EVENTS.lines().next().unwrap());
    daemon.ingest(r#"{"op":"remove","user":"alice","group":"G1"}"#);
    daemon.drain();
    let [alert] = &firing(&manager.requests())[..] else {
        panic!("{:?}", manager.requests())
    };
    for words in ["ReachdAlert", "briefly", "alice", "reachable"] {
        assert!(alert.contains(words), "{alert}");
    }
}

#[test]
fn a_brief_violation_fires_by_itself_while_its_finding_stays_open() {
    let manager = Receiver::willing();
    let sink = manager.sink("it", "alertmanager", "kinds = ['verdict']");
    let daemon = Daemon::with_sinks(ROOMS, &sink);
    daemon.ingest(ROOM_EVENTS);
    daemon.ingest(r#"{"op":"delete","group":"G2","attribute":"roomAcc","value":"2.01"}"#);
    daemon.drain();
    let alerts = firing(&manager.requests());
    let tells = |alert: &String| alert.contains("briefly") && alert.contains("now violated");
    assert!(alerts.iter().any(tells), "{alerts:?}");
    assert!(
        alerts.iter().any(|alert| alert.contains("ReachdFinding")),
        "{alerts:?}"
    );
}

#[test]
fn a_finding_that_has_fired_long_enough_just_resolves() {
    let manager = Receiver::willing();
    let daemon = Daemon::with_sinks(
        ROOMS,
        &manager.sink(
            "it",
            "alertmanager",
            "kinds = ['verdict']\nfiring_seconds = 1",
        ),
    );
    daemon.ingest(ROOM_EVENTS.lines().next().unwrap());
    daemon.drain();
    std::thread::sleep(Duration::from_millis(1100));
    daemon.ingest(r#"{"op":"remove","user":"alice","group":"G1"}"#);
    daemon.drain();
    let requests = manager.requests();
    assert!(
        requests
            .iter()
            .all(|request| !request.body.contains("ReachdAlert"))
    );
    assert!(firing(&requests).is_empty());
}

fn sentinel(azure: &Receiver, more: &str) -> String {
    let keys =
        "rule_id = 'dcr-1'\nstream = 'Custom-Reachd'\ntenant_id = 'tenant'\nclient_id = 'a&b'";
    azure.sink(
        "it",
        "sentinel",
        &format!("{keys}\nlogin_url = '{}'\n{more}", azure.url),
    )
}

fn is_sign_in(request: &Request) -> bool {
    request.path == "/tenant/oauth2/v2.0/token"
}

#[test]
fn sentinel_gets_rows_within_its_limit_under_a_token_that_is_renewed() {
    let mut tokens = 0;
    let azure = Receiver::new(move |request| {
        if is_sign_in(request) {
            tokens += 1;
            return reply(
                200,
                json!({"access_token": format!("t{tokens}"), "expires_in": 3599}),
            );
        }
        match request.headers["authorization"].as_str() {
            "Bearer t1" => status(401),
            _ if request.body.len() > 1_000_000 => status(500),
            _ => Reply::With(204, String::new(), String::new()),
        }
    });
    let daemon = Daemon::with_sinks(ROOMS, "");
    daemon.ingest(ROOM_EVENTS.to_owned() + &trespasses(&"e".repeat(4000), 0..150));
    daemon.run("status").exits(0);
    let sink = sentinel(&azure, "start = 'beginning'");
    let daemon = daemon.stop().configure(&sink).serve(WITH_SINKS);
    assert_eq!(columns(&daemon.drain(), "delivered failures"), ["152 1"]);

    let (sign_ins, uploads): (Vec<_>, Vec<_>) = azure.requests().into_iter().partition(is_sign_in);
    assert_eq!(sign_ins.len(), 2);
    assert_eq!(
        sign_ins[0].body,
        format!(
            "grant_type=client_credentials&client_id=a%26b&client_secret={SECRET}\
             &scope=https%3A%2F%2Fmonitor.azure.com%2F.default"
        )
    );
    assert_eq!(
        uploads[0].path,
        "/dataCollectionRules/dcr-1/streams/Custom-Reachd?api-version=2023-01-01"
    );
    let rows_of = |upload: &Request| upload.values()[0].as_array().unwrap().clone();
    let rows: Vec<_> = uploads[1..].iter().flat_map(rows_of).collect();
    let ids: Vec<_> = rows.iter().map(|row| row["Alert"]["id"].clone()).collect();
    assert_eq!(ids, (1..=152).collect::<Vec<_>>());
    assert_eq!(
        columns(&rows[..1], "AlertKind Severity Invariant Activity Users"),
        [r#"verdict high two-rooms open ["alice"]"#]
    );
    // Azure drops a column that the table lacks, and says nothing.
    let page = include_str!("../../docs/sinks.md");
    for column in rows.iter().flat_map(|row| row.as_object().unwrap().keys()) {
        assert!(page.contains(&format!("`{column}`")), "{column}");
    }
}

#[test]
fn a_failed_sign_in_is_explained_without_the_secret_and_blames_no_alert() {
    let azure = Receiver::new(|request| {
        reply(400, json!({"error": "invalid_client", "got": request.body}))
    });
    let site = Site::new(ROOMS).configure(&sentinel(&azure, ""));
    let ran = site
        .run(TEST)
        .refuses("cannot sign in")
        .notes("invalid_client");
    assert!(
        ran.err.contains("try again") && !ran.err.contains(&SECRET[6..]),
        "{ran:?}"
    );
}

#[test]
fn syslog_can_end_each_message_with_a_newline() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let sink = format!("[sinks.it]\ntype = 'syslog'\naddress = '{address}'\nframing = 'newline'");
    let daemon = Daemon::with_sinks(ROOMS, &sink);
    daemon.ingest(trespasses("two\nlines", 0..20));
    let mut received = String::new();
    while !received.contains("u19") {
        listener
            .accept()
            .unwrap()
            .0
            .read_to_string(&mut received)
            .unwrap();
    }
    assert_eq!(received.matches('\n').count(), 20);
    assert!(
        received
            .lines()
            .all(|line| line.starts_with("<107>1 ") && line.ends_with('}'))
    );
}

#[test]
fn syslog_over_udp_sends_short_datagrams_and_waits_while_the_port_is_closed() {
    // A socket that is connected elsewhere keeps its port, and the kernel answers others that it is closed.
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = socket.local_addr().unwrap();
    socket.connect(address).unwrap();
    let sink =
        |address| format!("[sinks.it]\ntype = 'syslog'\naddress = '{address}'\nprotocol = 'udp'");
    let daemon = Daemon::with_sinks(ROOMS, &sink(address));
    daemon.ingest(trespasses(&"é".repeat(2000), 0..3));
    daemon.run("status").exits(0);
    wait_until("a try", || {
        daemon.table("sink list", "delivered failures") != ["0 0"]
    });
    assert_eq!(daemon.sink("it")["backlog"], 3);

    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let _daemon = daemon
        .stop()
        .configure(&sink(socket.local_addr().unwrap()))
        .serve(WITH_SINKS);
    for id in 1..=3 {
        let mut datagram = [0; 4096];
        let length = socket.recv(&mut datagram).unwrap();
        assert!(length <= 2048);
        let message = std::str::from_utf8(&datagram[..length]).unwrap();
        let (header, body) = message.split_once("] ").unwrap();
        assert!(header.starts_with("<107>1 "), "{header}");
        let body: Value = serde_json::from_str(body).unwrap();
        assert_eq!(columns(&[body], "id shortened"), [format!("{id} true")]);
    }
}
