//! A webhook's headers, basic authentication and template, and the recipes in `config/sinks`.

use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use crate::harness::{Daemon, SERVE, Site, columns};
use crate::receiver::{Receiver, Reply, Request, SECRET, WITH_SINKS, reply, trespasses};
use crate::samples::{ROOM_EVENTS, ROOMS};

const NAME: &str = "a\",\"forged\":\"1\\ </actor><b c='d'>&amp; &e=f+%20 {{ uid }} é\n";
const TEST: &str = "sink test it --config reachd.toml";

fn unsigned(receiver: &Receiver, name: &str, more: &str) -> String {
    format!(
        "[sinks.{name}]\ntype = 'webhook'\nurl = '{}'\n{more}\n",
        receiver.url
    )
}

#[test]
fn each_http_sink_sends_basic_authentication_and_its_headers() {
    let headers = "headers = { X-Team = 'iam', X-Key = { file = 'secret' } }";
    for (kind, keys) in [
        ("webhook", "password = { file = 'password' }"),
        ("alertmanager", "secret = { file = 'password' }"),
        (
            "elasticsearch",
            "secret = { file = 'password' }\nindex = 'iam'",
        ),
    ] {
        let receiver =
            Receiver::new(|_| reply(200, json!({"items": [{"create": {"status": 201}}]})));
        let sink = unsigned(
            &receiver,
            "it",
            &format!("username = 'Aladdin'\n{keys}\n{headers}"),
        );
        let site = Site::new(ROOMS).configure(&sink.replace("webhook", kind));
        site.write("password", "open sesame\n");
        site.run(TEST).exits(0);
        let sent = &receiver.requests()[0].headers;
        // The example of RFC 7617.
        assert_eq!(sent["authorization"], "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==");
        assert_eq!(sent["x-team"], "iam");
        assert_eq!(sent["x-key"], SECRET);
    }
}

#[test]
fn a_receiver_that_echoes_a_secret_header_or_value_does_not_get_it_logged() {
    let echo = Receiver::new(|request| {
        let (key, body) = (&request.headers["x-key"], &request.body);
        Reply::With(400, String::new(), format!("{key} and {body}"))
    });
    let keys = r#"headers = { x-key = { file = 'secret' } }
        values = { key = { file = 'other' } }
        template = '"{{ values.key }}"'"#;
    let site = Site::new(ROOMS).configure(&unsigned(&echo, "it", keys));
    site.write("other", "hidden\"value");
    site.run(TEST).refuses("HTTP 400: … and \"…\"");
}

#[test]
fn a_name_stays_text_in_a_body_of_each_syntax() {
    let templates = [
        (
            "application/json",
            r#"{"a":"{{ actor }}","b":{{ [actor] | tojson }},"c":"{{ actor | safe }}"}"#,
        ),
        (
            "application/xml",
            r#"<actor name="{{ actor }}">{{ actor }}</actor>"#,
        ),
        (
            "application/x-www-form-urlencoded",
            "actor={{ actor }}&alert={{ alert | tojson }}",
        ),
        ("text/plain; charset=utf-8", "{{ actor }}"),
    ];
    let receivers = templates.map(|_| Receiver::willing());
    let mut sinks = String::new();
    for (number, (content_type, template)) in templates.iter().enumerate() {
        let keys = format!("content_type = '{content_type}'\ntemplate = '{template}'");
        sinks += &unsigned(&receivers[number], &format!("s{number}"), &keys);
    }
    let daemon = Daemon::with_sinks(ROOMS, &sinks);
    daemon.ingest(trespasses(NAME, 0..1));
    daemon.drain();
    let [json, xml, form, text] = receivers.map(|receiver| receiver.requests().remove(0));

    assert_eq!(json.values(), [json!({"a": NAME, "b": [NAME], "c": NAME})]);

    assert_eq!(xml.headers["content-type"], "application/xml");
    let inside = xml.body.strip_prefix("<actor name=\"").unwrap();
    let (attribute, content) = inside
        .strip_suffix("</actor>")
        .unwrap()
        .split_once("\">")
        .unwrap();
    assert_eq!(attribute, content);
    assert!(!content.contains(['<', '>', '"', '\'']));
    assert_eq!(quick_xml::escape::unescape(content).unwrap(), NAME);

    let value = |pair: &str| {
        percent_decode_str(pair.split_once('=').unwrap().1)
            .decode_utf8_lossy()
            .into_owned()
    };
    let values: Vec<_> = form.body.split('&').map(value).collect();
    assert_eq!((values.len(), &*values[0]), (2, NAME));
    assert_eq!(
        serde_json::from_str::<Value>(&values[1]).unwrap()["event"]["actor"],
        NAME
    );

    assert_eq!(text.body, NAME.replace('\n', "\\u000a"));
}

#[test]
fn config_check_names_each_fault_of_the_keys_for_http_and_syslog() {
    let receiver = Receiver::willing();
    let hook = |keys: &str| unsigned(&receiver, "it", keys);
    let syslog =
        |keys: &str| format!("[sinks.it]\ntype = 'syslog'\naddress = '127.0.0.1:1'\n{keys}");
    for (sink, wanted) in [
        (hook("template = '{{ mesage }}'"), "`message`"),
        (hook("template = '\"{{ values.key }}\"'"), "values.key"),
        (
            hook("template = '{\"a\": {{ message }} }'"),
            "does not give JSON",
        ),
        (hook("template = \"\\n{% if %}\""), "line 2"),
        (hook("template = '{{ uid | nonsense }}'"), "nonsense"),
        (hook("template = { file = 'gone.json' }"), "gone.json"),
        (
            hook("template = '1'\ncontent_type = 'text/csv'"),
            "text/csv",
        ),
        (
            hook("template = '1'\nformat = 'ocsf'"),
            "`format` has no effect",
        ),
        (hook("username = 'a'"), "needs a `password`"),
        (hook("headers = { 'a b' = 'c' }"), "header's name"),
        (hook("headers = { a = \"b\\r\\nc: d\" }"), "one line"),
        (hook("headers = { Content-Length = '1' }"), "content-length"),
        (
            hook("headers = { Authorization = 'Bearer x' }"),
            "is a secret",
        ),
        (
            hook("template = '1'\ntimeout_seconds = 0"),
            "timeout_seconds",
        ),
        (hook("certificate = 'a.pem'"), "needs a `key`"),
        (hook("certificate = 'a.pem'\nkey = 'a.key'"), "https://"),
        (
            syslog("protocol = 'udp'\ntls = true"),
            "`tls` has no effect",
        ),
        (
            syslog("protocol = 'udp'\nframing = 'newline'"),
            "`framing` has no effect",
        ),
        (
            syslog("protocol = 'udp'\nmax_bytes = 70000"),
            "at most 65507",
        ),
        (receiver.sink("it", "sentinel", ""), "rule_id"),
    ] {
        let site = Site::new(ROOMS).configure(&sink);
        site.run("config check --config reachd.toml --policy main.policy")
            .refuses(wanted);
    }
}

/// What the recipe sends for a finding that opens, an unauthorized change under a very long name, and the close.
fn requests_of(recipe: &str, host: &str, variable: &str) -> Vec<Request> {
    let receiver = Receiver::willing();
    assert!(recipe.contains(host));
    let site = Site::new(ROOMS).configure(&recipe.replace(host, &receiver.url));
    let line = format!("{SERVE} {WITH_SINKS}");
    let daemon = site
        .try_start(&format!("export {variable}=key"), &line)
        .unwrap();
    daemon.ingest(ROOM_EVENTS.lines().next().unwrap());
    let removal = json!({"op": "remove", "user": "alice", "group": "G1", "actor": NAME.repeat(50)});
    daemon.ingest(removal.to_string());
    assert_eq!(columns(&daemon.drain(), "delivered failures"), ["3 0"]);
    receiver.requests()
}

#[test]
fn the_pagerduty_recipe_triggers_and_resolves_one_incident_for_a_finding() {
    let recipe = include_str!("../../config/sinks/pagerduty.toml");
    let requests = requests_of(
        recipe,
        "https://events.pagerduty.com",
        "PAGERDUTY_ROUTING_KEY",
    );
    let events: Vec<_> = requests.iter().flat_map(Request::values).collect();
    assert_eq!(
        columns(&events, "routing_key event_action"),
        ["key trigger", "key trigger", "key resolve"]
    );
    assert_eq!(events[0]["dedup_key"], events[2]["dedup_key"]);
    assert_ne!(events[0]["dedup_key"], events[1]["dedup_key"]);
    assert_eq!(events[0]["payload"]["severity"], "error");
    assert_eq!(
        events[0]["payload"]["custom_details"]["alert"]["users"],
        json!(["alice"])
    );
    let summary = events[1]["payload"]["summary"].as_str().unwrap();
    assert!((1..=1024).contains(&summary.chars().count()));
}

#[test]
fn the_servicenow_recipe_raises_and_clears_one_alert_for_a_finding() {
    let recipe = include_str!("../../config/sinks/servicenow.toml");
    let requests = requests_of(
        recipe,
        "https://example.service-now.com",
        "SERVICENOW_PASSWORD",
    );
    assert_eq!(
        requests[0].headers["authorization"],
        "Basic cmVhY2hkOmtleQ=="
    );
    let record = |request: &Request| request.values()[0]["records"][0].clone();
    let records: Vec<_> = requests.iter().map(record).collect();
    assert_eq!(
        columns(&records, "type severity"),
        ["verdict 2", "unauthorized 2", "verdict 0"]
    );
    assert_eq!(records[0]["message_key"], records[2]["message_key"]);
    let more: Value =
        serde_json::from_str(records[1]["additional_info"].as_str().unwrap()).unwrap();
    assert_eq!(more["actor"], NAME.repeat(50));
}
