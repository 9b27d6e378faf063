//! Metrics, probes and `config check`.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::harness::{Daemon, PATIENCE, Site, wait_for, wait_until};
use crate::receiver::{Receiver, SECRET, file_sink, status};
use crate::samples::{ROOM_EVENTS, ROOMS};

/// What the daemon answers to a GET.
pub struct HttpReply {
    pub status: u16,
    pub header: String,
    pub body: String,
}

/// `more` is further lines of the header.
pub fn fetch(address: &str, path: &str, more: &str) -> HttpReply {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let request =
        format!("GET {path} HTTP/1.1\r\nhost: {address}\r\nconnection: close\r\n{more}\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    let (header, body) = reply.split_once("\r\n\r\n").unwrap();
    HttpReply {
        status: reply[9..12].parse().unwrap(),
        header: header.into(),
        body: body.into(),
    }
}

fn get(address: &str, path: &str, token: &str) -> HttpReply {
    let token = if token.is_empty() {
        String::new()
    } else {
        format!("authorization: Bearer {token}\r\n")
    };
    fetch(address, path, &token)
}

impl Daemon {
    pub fn get(&self, path: &str, token: &str) -> HttpReply {
        get(self.url.trim_start_matches("http://"), path, token)
    }

    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let text = self.get("/metrics", "").body;
        let value = text
            .lines()
            .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok());
        value.unwrap_or_else(|| panic!("no {series} in {text}"))
    }
}

#[test]
fn metrics_count_what_happened_and_name_no_user() {
    let down = Receiver::new(|_| status(503));
    let sinks = down.sink("down", "webhook", "") + &file_sink("file", "");
    let daemon = Daemon::with_sinks(
        ROOMS,
        &format!("[sources.hr]\nsilence_seconds = 3600\n{sinks}"),
    );
    daemon.ingest(
        ROOM_EVENTS
            .replace("\"op\"", "\"source\":\"hr\",\"op\"")
            .repeat(2),
    );
    wait_until("the sinks", || {
        daemon.sink("file")["delivered"] == 2 && daemon.sink("down")["failures"] != 0
    });
    daemon.run("status").exits(0);
    for (series, wanted) in [
        (r#"reachd_events_total{outcome="authorized"}"#, 3),
        (r#"reachd_events_total{outcome="duplicate"}"#, 3),
        (r#"reachd_events_total{outcome="denied"}"#, 0),
        ("reachd_log_entries", 4),
        ("reachd_alerts", 2),
        ("reachd_analysis_lag_entries", 0),
        (
            r#"reachd_verdicts{invariant="two-rooms",verdict="violated"}"#,
            1,
        ),
        (
            r#"reachd_verdicts{invariant="two-rooms",verdict="safe"}"#,
            1,
        ),
        ("reachd_serving", 1),
        ("reachd_policy_in_force", 1),
        (r#"reachd_sink_backlog_alerts{sink="down"}"#, 2),
        (r#"reachd_sink_delivered_total{sink="file"}"#, 2),
        (r#"reachd_sink_failures_total{sink="file"}"#, 0),
    ] {
        assert_eq!(daemon.metric(series), f64::from(wanted), "{series}");
    }
    let failures = r#"reachd_sink_failures_total{sink="down"}"#;
    for series in [
        "reachd_solver_calls_total",
        "reachd_solver_seconds_total",
        "reachd_commit_seconds_count",
        failures,
    ] {
        assert!(daemon.metric(series) > 0.0, "{series}");
    }
    assert!(daemon.metric(r#"reachd_source_age_seconds{source="hr"}"#) >= 0.0);
    assert!(!daemon.get("/metrics", "").body.contains("alice"));
    daemon.site.write("main.policy", "rule");
    daemon.run("reload").exits(2);
    assert_eq!(daemon.metric("reachd_policy_in_force"), 0.0);
    assert_eq!(daemon.get("/readyz", "").status, 200);
}

#[test]
fn metrics_need_read_and_probes_need_nothing() {
    let site = Site::new(ROOMS);
    let token = |name| {
        site.run(&format!(
            "token create {name} --permissions {name} --tokens tokens"
        ))
        .exits(0)
        .out
    };
    let read = token("read");
    let ingest = token("ingest");
    let daemon = site.serve("--tokens tokens");
    wait_until("readiness", || daemon.get("/readyz", "").status == 200);
    assert_eq!(daemon.get("/livez", "").status, 200);
    for (token, wanted) in [
        ("", 401),
        ("reachd_wrong", 401),
        (ingest.trim(), 403),
        (read.trim(), 200),
    ] {
        let HttpReply { status, body, .. } = daemon.get("/metrics", token);
        assert_eq!(status, wanted);
        assert_eq!(body.contains("two-rooms"), wanted == 200);
    }
}

#[test]
fn the_probe_port_has_nothing_but_probes() {
    let daemon = Site::new(ROOMS).serve("--probe-listen 127.0.0.1:0");
    let address = wait_for("the probes' address", || {
        let log = daemon.process.err();
        let line = log.lines().find(|line| line.contains("probe"))?;
        let (_, rest) = line.rsplit_once("127.0.0.1:")?;
        let port = rest.split(|letter: char| !letter.is_ascii_digit()).next()?;
        Some(format!("127.0.0.1:{port}"))
    });
    wait_until("readiness", || get(&address, "/readyz", "").status == 200);
    let paths = ["/livez", "/metrics", "/reachd.v1.ReachdService/GetStatus"];
    assert_eq!(
        paths.map(|path| get(&address, path, "").status),
        [200, 404, 404]
    );
    daemon.stop();
}

const CHECK: &str = "config check --config reachd.toml --policy main.policy --listen 127.0.0.1:0";

#[test]
fn config_check_starts_nothing_and_runs_beside_a_daemon() {
    let hook = Receiver::willing();
    let site =
        Site::new(ROOMS).configure(&(hook.sink("hook", "webhook", "") + &file_sink("file", "")));
    site.run(CHECK).exits(0);
    assert!(!site.path("reachd-data").exists());
    assert!(!site.path("file.out").exists());
    assert!(hook.requests().is_empty());
    let daemon = site.serve("");
    let taken = daemon.url.trim_start_matches("http://");
    site.run(&format!(
        "config check --policy main.policy --data data --listen {taken}"
    ))
    .exits(0);
    site.write(
        "reachd.toml",
        "[sinks.file]\ntype = \"file\"\npath = \"none/alerts\"",
    );
    site.run(CHECK)
        .exits(0)
        .notes("will fail until the folder of");
}

#[test]
fn config_check_names_each_fault_and_quotes_no_secret() {
    let url = Receiver::willing().url;
    let hook = |more: &str| format!("[sinks.it]\ntype = 'webhook'\nurl = '{url}'\n{more}");
    for (configuration, wanted) in [
        ("lisen = 1".into(), "lisen"),
        ("probe_listen = 'nonsense'".into(), "nonsense"),
        (
            "[tls]\ncertificate = 'gone.pem'\nkey = 'secret'".into(),
            "gone.pem",
        ),
        ("[access]\ntokens = 'gone.toml'".into(), "gone.toml"),
        ("[sources.hr]\nsilence_seconds = 0".into(), "reachd.toml:3"),
        ("[sinks.it]\ntype = 'pigeon'".into(), "pigeon"),
        ("[sinks.it]\ntype = 'file'".into(), "path"),
        (file_sink("it", "format = 'slack'"), "format"),
        (file_sink("it", "kinds = ['verdicts']"), "verdicts"),
        (file_sink("it", "index = 'iam'"), "index"),
        (file_sink("it", "max_bytes = 1"), "max_bytes"),
        (file_sink("it", "invariants = ['two-room']"), "two-room"),
        (hook(""), "secret"),
        (hook(&format!("secret = '{SECRET}'")), "file"),
        (hook("secret = { file = 'gone.key' }"), "cannot be read"),
        (hook("secret = { env = 'UNSET' }"), "UNSET"),
        (hook("secret = { file = 'main.policy' }"), "secret"),
        (
            hook("secret = { file = 'secret' }\nca = 'gone.pem'"),
            "gone.pem",
        ),
        (
            "[sinks.it]\ntype = 'webhook'\nformat = 'slack'\nurl = { file = 'secret' }".into(),
            "url",
        ),
    ] {
        let site = Site::new(ROOMS).configure(&configuration);
        let ran = site.run(CHECK).notes(wanted);
        assert!(!format!("{ran:?}").contains(&SECRET[6..]), "{ran:?}");
        // The invariant may be one that is registered over gRPC.
        ran.exits(if wanted == "two-room" { 0 } else { 2 });
    }
    Site::new("invariant i: never romAcc has 1")
        .configure("")
        .run(CHECK)
        .refuses("romAcc");
}
