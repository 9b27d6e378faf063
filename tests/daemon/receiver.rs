//! A stand-in for whatever a sink posts to, and daemons that have sinks.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::harness::{Daemon, Site, wait_for};

/// It is in the file `secret`, and is good as any sink's.
pub const SECRET: &str = "whsec_c2VjcmV0IHRoYXQgbm8gb3V0cHV0IG1heSBzaG93";
pub const WITH_SINKS: &str = "--config reachd.toml --budget-ms 60000";

#[derive(Clone, Debug)]
pub struct Request {
    pub path: String,
    pub headers: BTreeMap<String, String>,
    pub body: String,
    pub came: Instant,
}

impl Request {
    fn read(stream: &mut impl BufRead) -> Option<Self> {
        let mut lines = stream
            .lines()
            .map_while(Result::ok)
            .take_while(|line| !line.is_empty());
        let path = lines
            .next()?
            .strip_prefix("POST ")?
            .split(' ')
            .next()?
            .into();
        let header = |line: String| {
            let (name, value) = line.split_once(':')?;
            Some((name.to_lowercase(), value.trim().to_owned()))
        };
        let headers: BTreeMap<_, _> = lines.filter_map(header).collect();
        let mut body = vec![0; headers.get("content-length")?.parse().ok()?];
        stream.read_exact(&mut body).ok()?;
        Some(Self {
            path,
            headers,
            body: String::from_utf8(body).unwrap(),
            came: Instant::now(),
        })
    }

    /// The JSON values that follow each other in the body.
    pub fn values(&self) -> Vec<Value> {
        serde_json::Deserializer::from_str(&self.body)
            .into_iter()
            .map(Result::unwrap)
            .collect()
    }

    /// The alert in a webhook's body.
    pub fn data(&self) -> Value {
        self.values()[0]["data"].clone()
    }
}

/// What a receiver does with a request.
pub enum Reply {
    /// The status, more header lines, and the body.
    With(u16, String, String),
    HangUp,
    Never,
}

pub fn reply(status: u16, body: Value) -> Reply {
    Reply::With(status, String::new(), body.to_string())
}

pub fn status(status: u16) -> Reply {
    reply(status, json!({}))
}

/// An HTTP server on loopback that keeps every request.
pub struct Receiver {
    pub url: String,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl Receiver {
    /// It keeps its port until the tests end, so that no sink can reach another test's.
    pub fn new(mut answer: impl FnMut(&Request) -> Reply + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let receiver = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            requests: Arc::default(),
        };
        let requests = receiver.requests.clone();
        std::thread::spawn(move || {
            let mut held: Vec<TcpStream> = Vec::new();
            for mut stream in listener.incoming().flatten() {
                let Some(request) = Request::read(&mut BufReader::new(&stream)) else {
                    continue;
                };
                let reply = answer(&request);
                requests.lock().push(request);
                match reply {
                    Reply::With(status, headers, body) => {
                        let fixed = "content-type: application/json\r\nconnection: close\r\n";
                        let head = format!(
                            "HTTP/1.1 {status} X\r\n{fixed}{headers}content-length: {}",
                            body.len()
                        );
                        let _ = stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes());
                    }
                    Reply::HangUp => {}
                    Reply::Never => held.push(stream),
                }
            }
        });
        receiver
    }

    pub fn willing() -> Self {
        Self::new(|_| status(200))
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().clone()
    }

    #[track_caller]
    pub fn at_least(&self, count: usize) -> Vec<Request> {
        wait_for("requests", || {
            let requests = self.requests();
            (requests.len() >= count).then_some(requests)
        })
    }

    /// The configuration of a sink that posts here.
    pub fn sink(&self, name: &str, kind: &str, more: &str) -> String {
        format!(
            "[sinks.{name}]\ntype = '{kind}'\nurl = '{}'\nsecret = {{ file = 'secret' }}\n{more}\n",
            self.url
        )
    }
}

/// A sink that writes to `NAME.out`.
pub fn file_sink(name: &str, more: &str) -> String {
    format!("[sinks.{name}]\ntype = 'file'\npath = '{name}.out'\n{more}\n")
}

/// One `unauthorized` alert for each user of `ROOMS` that it makes up, and no other alert.
pub fn trespasses(actor: &str, users: std::ops::Range<usize>) -> String {
    let event = |n| json!({"op": "assign", "user": format!("u{n}"), "group": "G2", "actor": actor});
    users.map(|n| format!("{}\n", event(n))).collect()
}

impl Site {
    /// Without heartbeats, unless the text sets them.
    pub fn configure(self, text: &str) -> Self {
        let quiet = if text.contains("heartbeat_seconds") {
            ""
        } else {
            "heartbeat_seconds = 0\n"
        };
        self.write("reachd.toml", format!("{quiet}{text}"));
        self.write("secret", format!("{SECRET}\n"));
        self
    }

    /// The whole lines that a file sink has written.
    pub fn lines(&self, sink: &str) -> Vec<String> {
        let bytes = std::fs::read(self.path(&format!("{sink}.out"))).unwrap_or_default();
        let text = String::from_utf8_lossy(&bytes);
        text.split_inclusive('\n')
            .filter_map(|line| line.strip_suffix('\n'))
            .map(String::from)
            .collect()
    }

    pub fn messages(&self, sink: &str) -> Vec<Value> {
        self.lines(sink)
            .iter()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}

impl Daemon {
    #[track_caller]
    pub fn with_sinks(policy: &str, configuration: &str) -> Self {
        Site::new(policy).configure(configuration).serve(WITH_SINKS)
    }

    #[track_caller]
    pub fn sink(&self, name: &str) -> Value {
        self.rows("sink list")
            .into_iter()
            .find(|row| row["sink"] == name)
            .unwrap()
    }

    /// Waits until all that was ingested is analysed, and no sink has a backlog.
    #[track_caller]
    pub fn drain(&self) -> Vec<Value> {
        self.run("status").exits(0);
        wait_for("the sinks", || {
            let sinks = self.rows("sink list");
            let is_drained = sinks.iter().all(|sink| sink["backlog"] == 0);
            is_drained.then_some(sinks)
        })
    }
}
