//! What a sink sends: filters, findings, summaries, heartbeats and silence; and `sink test`.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::harness::{Daemon, Site, columns, wait_for, wait_until};
use crate::receiver::{Receiver, Reply, SECRET, WITH_SINKS, file_sink, reply, status, trespasses};
use crate::samples::{ROOM_EVENTS, ROOMS};

#[test]
fn a_file_and_standard_output_get_each_alert_with_all_its_fields() {
    let daemon = Daemon::with_sinks(
        ROOMS,
        &(file_sink("file", "") + "[sinks.out]\ntype = 'stdout'"),
    );
    daemon.ingest(ROOM_EVENTS);
    assert_eq!(
        columns(&daemon.drain(), "sink delivered failures set_aside"),
        ["file 2 0 0", "out 2 0 0"]
    );
    let alerts = daemon.rows("alerts");
    let sent = daemon.site.messages("file");
    assert_eq!(sent.len(), 2);
    for (alert, message) in alerts.iter().zip(&sent) {
        for (key, value) in alert.as_object().unwrap() {
            assert_eq!(&message[key], value, "{key}");
        }
        assert!(
            ["two-rooms", "alice"]
                .iter()
                .all(|word| message["message"].as_str().unwrap().contains(word))
        );
    }
    assert_ne!(sent[0]["uid"], sent[1]["uid"]);
    assert_eq!(
        daemon.process.out().lines().skip(1).collect::<Vec<_>>(),
        daemon.site.lines("file")
    );
}

#[test]
fn two_logs_share_no_uid() {
    let first_uid = || {
        let daemon = Daemon::with_sinks(ROOMS, &file_sink("file", ""));
        daemon.ingest(ROOM_EVENTS);
        daemon.drain();
        daemon.site.messages("file")[0]["uid"].clone()
    };
    assert_ne!(first_uid(), first_uid());
}

#[test]
fn filters_choose_by_kind_severity_and_invariant() {
    let sinks = [
        ("all", "", "1 2 3 4"),
        ("kinds", "kinds = ['denied', 'unauthorized']", "1 2"),
        ("severe", "min_severity = 'high'", "2 4"),
        ("named", "invariants = ['grad']", "1 2 3"),
        (
            "both",
            "kinds = ['verdict']\ninvariants = ['two-rooms']",
            "4",
        ),
    ];
    let policy = format!("{ROOMS}invariant grad: never status directly has Grad\n");
    let daemon = Daemon::with_sinks(
        &policy,
        &sinks
            .map(|(name, filter, _)| file_sink(name, filter))
            .concat(),
    );
    daemon.ingest(r#"{"op":"assign","user":"bob","group":"G2","request":true}"#);
    daemon.ingest(r#"{"op":"add","user":"bob","attribute":"status","value":"Grad"}"#);
    daemon.ingest(ROOM_EVENTS.lines().next().unwrap());
    daemon.drain();
    let alerts = daemon.table("alerts", "kind invariant");
    assert_eq!(
        alerts,
        [
            "denied",
            "unauthorized",
            "verdict grad",
            "verdict two-rooms"
        ]
    );
    for (name, _, wanted) in sinks {
        assert_eq!(
            columns(&daemon.site.messages(name), "id").join(" "),
            wanted,
            "{name}"
        );
    }
}

#[test]
fn a_new_sink_starts_from_now_unless_told_otherwise_and_an_old_one_where_it_was() {
    let mut daemon = Daemon::with_sinks(ROOMS, &file_sink("old", ""));
    daemon.ingest(trespasses("eve", 0..2));
    daemon.drain();
    let sinks = [
        file_sink("old", ""),
        file_sink("new", ""),
        file_sink("past", "start = 'beginning'"),
    ]
    .concat();
    for user in 2..4 {
        daemon = daemon.stop().configure(&sinks).serve(WITH_SINKS);
        daemon.ingest(trespasses("eve", user..user + 1));
        daemon.drain();
    }
    let ids =
        ["old", "new", "past"].map(|sink| columns(&daemon.site.messages(sink), "id").join(" "));
    assert_eq!(ids, ["1 2 3 4", "3 4", "1 2 3 4"]);
}

#[test]
fn a_sink_that_starts_with_the_log_gets_the_alerts_of_the_first_policy() {
    let daemon = Daemon::with_sinks(
        &format!("{ROOMS}user carol in G1\n"),
        &file_sink("file", ""),
    );
    daemon.drain();
    assert_eq!(
        columns(&daemon.site.messages("file"), "seq users"),
        [r#"1 ["carol"]"#]
    );
}

#[test]
fn a_finding_opens_with_its_first_user_and_closes_with_its_last() {
    let daemon = Daemon::with_sinks(ROOMS, &file_sink("file", "kinds = ['verdict']"));
    let steps = [
        ("assign", "alice"),
        ("assign", "bob"),
        ("remove", "alice"),
        ("remove", "bob"),
        ("assign", "bob"),
    ];
    let events =
        steps.map(|(op, user)| format!("{}\n", json!({"op": op, "user": user, "group": "G1"})));
    daemon.ingest(events[..2].concat());
    daemon.drain();
    let daemon = daemon.stop().serve(WITH_SINKS);
    daemon.ingest(events[2..].concat());
    daemon.drain();
    let sent = daemon.site.messages("file");
    assert_eq!(
        columns(&sent, "activity open_count"),
        ["open 1", "update 2", "update 1", "close 0", "open 1"]
    );
    assert!(
        sent.iter()
            .all(|message| message["finding"].is_string()
                && message["finding"] == sent[0]["finding"])
    );
}

/// The ids of the alerts that a message tells of, where one actor's alerts follow each other.
fn told_of(message: &Value) -> std::ops::RangeInclusive<u64> {
    let id = |key| message.get("id").unwrap_or(&message[key]).as_u64().unwrap();
    id("first_alert_id")..=id("last_alert_id")
}

#[test]
fn a_burst_of_one_actor_becomes_a_summary_even_through_a_kill() {
    let daemon = Daemon::with_sinks(ROOMS, &file_sink("file", "summarize_seconds = 5"));
    daemon.ingest(trespasses("eve", 0..40) + &trespasses("mallory", 40..41));
    daemon.drain();
    let daemon = daemon.kill().serve(WITH_SINKS);
    let ids = || {
        daemon
            .site
            .messages("file")
            .iter()
            .flat_map(told_of)
            .collect::<BTreeSet<_>>()
    };
    wait_until("the summary", || ids() == (1..=41).collect());
    let sent = daemon.site.messages("file");
    let summaries: Vec<_> = sent
        .iter()
        .filter(|message| message["kind"] == "summary")
        .collect();
    assert!(!summaries.is_empty(), "{sent:?}");
    assert!(sent[0]["id"] == 1, "{sent:?}");
    assert!(
        summaries.iter().all(
            |summary| summary["actor"] == "eve" && summary["count"] == told_of(summary).count()
        ),
        "{sent:?}"
    );
    assert_eq!(daemon.rows("alerts").len(), 41);
}

#[test]
fn a_summary_that_is_not_due_holds_up_no_other_alert() {
    let daemon = Daemon::with_sinks(ROOMS, &file_sink("file", "summarize_seconds = 3600"));
    daemon.ingest(trespasses("eve", 0..5) + ROOM_EVENTS);
    daemon.drain();
    assert_eq!(
        columns(&daemon.site.messages("file"), "id kind"),
        ["1 unauthorized", "6 verdict", "7 verdict"]
    );
}

#[test]
fn a_heartbeat_has_the_head_the_lag_the_verdicts_and_each_sources_age() {
    let chat = Receiver::willing();
    let sinks = file_sink("file", "") + &file_sink("deaf", "kinds = ['verdict']");
    let sinks = sinks + &chat.sink("chat", "webhook", "format = 'slack'");
    let daemon = Daemon::with_sinks(
        ROOMS,
        &format!("heartbeat_seconds = 1\n[sources.hr]\nsilence_seconds = 3600\n{sinks}"),
    );
    daemon.ingest(r#"{"op":"assign","user":"alice","group":"G1","source":"hr"}"#);
    let is_current =
        |sent: &Value| sent["kind"] == "heartbeat" && sent["seq"] == 2 && sent["lag"] == 0;
    let beats = wait_for("two heartbeats", || {
        let mut beats = daemon.site.messages("file");
        beats.retain(is_current);
        (beats.len() > 1).then_some(beats)
    });
    assert_ne!(beats[0]["uid"], beats[1]["uid"]);
    daemon
        .run("verify")
        .exits(0)
        .prints(beats[1]["head"].as_str().unwrap());
    assert_eq!(
        columns(
            &[beats[1]["verdicts"].clone()],
            "safe reachable violated unknown"
        ),
        ["1 1 0 0"]
    );
    assert_eq!(beats[1]["sources"][0]["source"], "hr");
    assert!(beats[1]["sources"][0]["age_seconds"].is_number());
    daemon.drain();
    assert_eq!(daemon.rows("alerts").len(), 1);
    assert_eq!(daemon.site.lines("deaf").len(), 1);
    assert_eq!(chat.requests().len(), 1);
}

#[test]
fn a_silent_source_alerts_once_until_it_has_spoken_again_even_across_a_restart() {
    let configuration = |more: &str| {
        format!(
            "[sources.hr]\nsilence_seconds = 1\n{more}{}",
            file_sink("file", "")
        )
    };
    let silences = |daemon: &Daemon, count| {
        wait_for("a silence", || {
            let alerts = daemon.table("alerts", "kind source");
            (alerts.len() >= count).then_some(alerts)
        })
    };
    let daemon = Daemon::with_sinks(ROOMS, &configuration(""));
    assert_eq!(silences(&daemon, 1), ["silence hr"]);
    daemon.drain();
    // A second alert for `hr` would come before the one for this slower source.
    let daemon = daemon
        .stop()
        .configure(&configuration("[sources.slow]\nsilence_seconds = 4\n"))
        .serve(WITH_SINKS);
    assert_eq!(silences(&daemon, 2), ["silence hr", "silence slow"]);
    daemon.ingest(r#"{"op":"create","user":"carol","source":"hr"}"#);
    let wanted = ["silence hr", "silence slow", "silence hr"];
    assert_eq!(silences(&daemon, 3), wanted);
    daemon.drain();
    assert_eq!(
        columns(&daemon.site.messages("file"), "kind source"),
        wanted
    );
    daemon.run("verify").exits(0);
}

#[test]
fn sink_test_sends_one_sample_without_a_daemon() {
    let hook = Receiver::willing();
    let site = Site::new(ROOMS)
        .configure(&(hook.sink("hook", "webhook", "") + &file_sink("file", "kinds = ['denied']")));
    site.run("sink test hook --config reachd.toml").exits(0);
    site.run("sink test file --config reachd.toml").exits(0);
    assert_eq!(hook.requests().len(), 1);
    assert_eq!(site.messages("file").len(), 1);
    assert!(hook.requests()[0].headers["webhook-signature"].starts_with("v1,"));
    site.run("sink test hok --config reachd.toml")
        .refuses("hook");
    assert!(!site.path("reachd-data").exists());
}

#[test]
fn a_failure_is_explained_without_the_secret_or_a_secret_url() {
    let echo = |code| {
        Receiver::new(move |request| {
            reply(
                code,
                json!({"text": format!("{:?} {:?}", request.path.split_once('?'), request.headers)}),
            )
        })
    };
    let elsewhere = Receiver::willing();
    let location = format!("location: {}\r\n", elsewhere.url);
    let moved = Receiver::new(move |_| Reply::With(307, location.clone(), String::new()));
    // Bound and not listening, so it refuses.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    for (kind, url, explanation) in [
        (
            "webhook",
            format!("http://{}", closed.local_addr().unwrap()),
            "refused",
        ),
        ("webhook", echo(404).url, "404"),
        ("webhook", moved.url, "307"),
        ("splunk", echo(403).url, "403"),
        ("alertmanager", echo(401).url, "401"),
        ("webhook", Receiver::new(|_| status(500)).url, "500"),
    ] {
        let sink = format!(
            "[sinks.it]\ntype = '{kind}'\nurl = {{ file = 'url' }}\nsecret = {{ file = 'secret' }}"
        );
        let site = Site::new(ROOMS).configure(&sink);
        site.write("url", format!("{url}/hidden-path?sig=hidden-query\n"));
        let tested = site
            .run("sink test it --config reachd.toml")
            .refuses(explanation);
        let daemon = site.serve(&format!("{WITH_SINKS} --log-level debug"));
        daemon.ingest(trespasses("eve", 0..1));
        wait_until("a failure", || {
            daemon.sink("it")["last_error"]
                .as_str()
                .is_some_and(|error| error.contains(explanation))
        });
        let shown = format!(
            "{tested:?}{}{}",
            daemon.run("sink list").exits(0).out,
            daemon.process.err()
        );
        assert!(!shown.contains(&SECRET[6..]), "{shown}");
        assert!(!shown.contains("hidden-"), "{shown}");
        assert_eq!(columns(&[daemon.sink("it")], "backlog set_aside"), ["1 0"]);
    }
    assert!(elsewhere.requests().is_empty());
}
