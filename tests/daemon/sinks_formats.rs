//! Each format, with long plans and with names that look like its syntax.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::harness::Daemon;
use crate::receiver::{Receiver, file_sink};
use crate::samples::{ROOM_EVENTS, ROOMS, rings};

const NAME: &str =
    "a\r\nCEF:0|x| forged=1 \\ \"q\" ] <!channel> <at>all</at> @here [link](http://example.com) é";

/// The seven fields of the header, and the pairs with their escapes undone.
fn cef(line: &str) -> (Vec<&str>, BTreeMap<String, String>) {
    let mut header: Vec<_> = line.splitn(8, '|').collect();
    let mut letters = header.pop().unwrap().chars();
    let mut pieces = vec![String::new()];
    while let Some(letter) = letters.next() {
        let piece = pieces.last_mut().unwrap();
        match letter {
            '=' => pieces.push(String::new()),
            '\\' => {
                let escaped = match letters.next().unwrap() {
                    'n' => '\n',
                    'r' => '\r',
                    sign @ ('\\' | '=') => sign,
                    other => panic!("CEF has no escape {other:?}"),
                };
                piece.push(escaped);
            }
            _ => piece.push(letter),
        }
    }
    pieces.last_mut().unwrap().push(' ');
    let mut key = pieces[0].as_str();
    let mut pairs = BTreeMap::new();
    for piece in &pieces[1..] {
        let (value, next) = piece.rsplit_once(' ').unwrap();
        assert!(
            pairs.insert(key.to_owned(), value.to_owned()).is_none(),
            "{key} is there twice"
        );
        key = next;
    }
    (header, pairs)
}

/// Every key and every string, at any depth.
fn walk(value: &Value, keys: &mut Vec<String>, texts: &mut Vec<String>) {
    match value {
        Value::String(text) => texts.push(text.clone()),
        Value::Array(items) => {
            for item in items {
                walk(item, keys, texts);
            }
        }
        Value::Object(members) => {
            for (key, member) in members {
                keys.push(key.clone());
                walk(member, keys, texts);
            }
        }
        _ => {}
    }
}

fn files(more: &str) -> String {
    ["json", "ocsf", "cef"]
        .map(|format| file_sink(format, &format!("format = '{format}'\n{more}")))
        .concat()
}

#[test]
fn alerts_prints_what_a_sink_sends_and_it_is_enough_to_act_on() {
    let daemon = Daemon::with_sinks(ROOMS, &files(""));
    daemon.ingest(ROOM_EVENTS.replace("\"op\"", "\"actor\":\"dora\",\"op\""));
    daemon.drain();
    for format in ["ocsf", "cef"] {
        let sent = daemon.site.lines(format);
        assert_eq!(
            daemon
                .run(&format!("alerts --format {format}"))
                .exits(0)
                .out
                .lines()
                .collect::<Vec<_>>(),
            sent
        );
        for fact in [
            "two-rooms",
            "never roomAcc has",
            "alice",
            "dora",
            "G1",
            "grant-102",
            "grant-201",
        ] {
            assert!(sent[0].contains(fact), "{fact}: {}", sent[0]);
        }
    }
    let json = daemon.site.messages("json").remove(0);
    let lines = daemon.site.lines("cef");
    let (header, pairs) = cef(&lines[0]);
    assert_eq!(header[0], "CEF:0");
    assert_eq!(&header[..6], &cef(&lines[1]).0[..6]);
    assert_eq!(
        [&pairs["suser"], &pairs["duser"], &pairs["cs1"]],
        ["dora", "alice", "two-rooms"]
    );
    assert!(json["uid"] == pairs["externalId"]);
    assert!(pairs["externalId"].len() <= 40);
    assert!(json["finding"] == pairs["cs5"]);
    assert_eq!(
        daemon.site.messages("ocsf")[0]["metadata"]["uid"],
        json["uid"]
    );
}

#[test]
fn a_long_plan_is_shortened_and_the_message_says_so() {
    let chat = Receiver::willing();
    let sinks = files("max_bytes = 3000") + &file_sink("whole", "");
    let daemon = Daemon::with_sinks(
        &rings(8),
        &(sinks + &chat.sink("chat", "webhook", "format = 'slack'\nmax_bytes = 3000")),
    );
    daemon.drain();
    let whole = daemon.site.messages("whole").remove(0);
    let short = daemon.site.messages("json").remove(0);
    let all = whole["plan"].as_array().unwrap();
    let kept = short["plan"].as_array().unwrap();
    assert!(whole["shortened"] != true);
    assert!(short["shortened"] == true);
    assert!(short["plan_steps"] == all.len());
    assert!(!kept.is_empty());
    assert!(kept.len() < all.len());
    assert!(all.starts_with(kept));
    let mut messages = ["json", "ocsf", "cef"]
        .map(|format| daemon.site.lines(format).remove(0))
        .to_vec();
    messages.push(chat.requests().remove(0).body);
    for message in messages {
        assert!(message.len() <= 3000, "{message}");
        assert!(message.to_lowercase().contains("shortened"), "{message}");
    }
}

#[test]
fn long_names_are_shortened_too() {
    let daemon = Daemon::with_sinks(ROOMS, &files("max_bytes = 8000"));
    let name = |n| format!("{n}{}", "é=\"".repeat(1000));
    let changes: Vec<_> = (0..30)
        .map(|n| json!({"op": "assign", "user": name(n), "group": "G1"}))
        .collect();
    daemon.ingest(
        json!({"actor": name(99), "id": name(98), "source": name(97), "changes": changes})
            .to_string(),
    );
    daemon.drain();
    for format in ["json", "ocsf", "cef"] {
        let lines = daemon.site.lines(format);
        assert!(lines.len() == 1, "{format}: {lines:?}");
        assert!(lines[0].len() <= 8000, "{format}: {lines:?}");
        assert!(lines[0].contains("two-rooms"), "{format}: {lines:?}");
    }
    assert!(cef(&daemon.site.lines("cef")[0]).1["suser"].chars().count() <= 1023);
}

#[test]
fn an_invariant_with_a_long_name_fits_and_stays_one_finding() {
    let manager = Receiver::willing();
    let name = "n".repeat(4000);
    let sinks = files("max_bytes = 2048")
        + &file_sink("whole", "")
        + &manager.sink("manager", "alertmanager", "max_bytes = 2048");
    let daemon = Daemon::with_sinks(&ROOMS.replace("two-rooms", &name), &sinks);
    daemon.ingest(ROOM_EVENTS);
    daemon.drain();
    let finding = daemon.site.messages("whole")[0]["finding"]
        .as_str()
        .unwrap()
        .to_owned();
    for line in ["json", "ocsf", "cef"]
        .map(|format| daemon.site.lines(format))
        .concat()
    {
        assert!(line.len() <= 2048, "{line}");
        assert!(line.contains(&finding), "{line}");
    }
    assert!(
        manager
            .at_least(2)
            .iter()
            .all(|request| request.values()[0][0]["labels"]["invariant"] == name)
    );
}

#[test]
fn a_name_forges_no_field_record_or_mention() {
    let slack = Receiver::willing();
    let teams = Receiver::willing();
    let manager = Receiver::willing();
    let elastic = Receiver::new(|request| {
        let items = vec![json!({"create": {"status": 201}}); request.values().len() / 2];
        crate::receiver::reply(200, json!({"errors": false, "items": items}))
    });
    let sinks = [
        files(""),
        slack.sink("slack", "webhook", "format = 'slack'"),
        teams.sink("teams", "webhook", "format = 'teams'"),
        manager.sink("manager", "alertmanager", ""),
        elastic.sink("elastic", "elasticsearch", "index = 'iam'"),
    ];
    let n = json!(NAME);
    let policy = format!(
        "attribute {n} = {{{n}}}\nrole {n}\ngroup {n}\nrule {n}: {n} can add {n} {n} to user if in {n}\n\
         invariant {n}: never {n} has {n}\n"
    );
    let daemon = Daemon::with_sinks(&policy, &sinks.concat());
    daemon.ingest(
        json!({"op": "assign", "user": n, "group": n, "actor": n, "source": n, "id": n})
            .to_string(),
    );
    daemon.drain();
    assert_eq!(daemon.table("alerts", "kind"), ["unauthorized", "verdict"]);

    let lines = daemon.site.lines("cef");
    assert_eq!(lines.len(), 2);
    for line in lines {
        let (header, pairs) = cef(&line);
        assert!(!line.contains('\r'), "{line}");
        assert!(!header.concat().contains("forged"), "{line}");
        assert!(!pairs.contains_key("forged"), "{line}");
        assert_eq!([&pairs["suser"], &pairs["duser"]], [NAME; 2]);
    }

    let strings = |values: Vec<Value>| {
        let mut keys = Vec::new();
        let mut texts = Vec::new();
        walk(&values.into(), &mut keys, &mut texts);
        assert!(!keys.concat().contains("forged"), "{keys:?} {texts:?}");
        assert!(texts.concat().contains("forged"), "{keys:?} {texts:?}");
        texts
    };
    let posted = |receiver: &Receiver| {
        receiver
            .requests()
            .iter()
            .flat_map(|request| request.values())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        elastic
            .requests()
            .iter()
            .map(|request| request.body.lines().count())
            .sum::<usize>(),
        4
    );
    assert_eq!(daemon.site.lines("json").len(), 2);
    assert_eq!(daemon.site.lines("ocsf").len(), 2);
    for values in [
        daemon.site.messages("json"),
        daemon.site.messages("ocsf"),
        posted(&elastic),
        posted(&manager),
    ] {
        assert!(strings(values).iter().any(|text| text == NAME));
    }
    let text = strings(posted(&slack)).concat();
    assert!(!text.contains(['<', '\r']), "{text}");
    assert!(!text.contains("\nCEF"), "{text}");
    let text = strings(posted(&teams)).concat();
    assert!(
        ["\nCEF", "<at>", "@here", "](", "://"]
            .iter()
            .all(|markup| !text.contains(markup)),
        "{text}"
    );

    let metrics = daemon.get("/metrics", "").body;
    assert!(metrics.contains(r#"forged=1 \\ \"q\" ]"#));
    assert!(
        metrics
            .lines()
            .all(|line| line.starts_with("reachd_") || line.starts_with("# "))
    );
}
