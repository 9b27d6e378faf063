//! Connections that do nothing cannot keep others out.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::grpc::{Feed, membership, v1};
use crate::harness::{Daemon, PATIENCE, SERVE, Site, wait_until};
use crate::samples::ROOMS;

/// What opens HTTP/2: the preface, and empty settings.
const HTTP_2: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";

fn connect(daemon: &Daemon) -> TcpStream {
    let stream = TcpStream::connect(daemon.url.trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn an_idle_connection_is_closed_and_a_client_gets_a_new_one_unnoticed() {
    let site = Site::new(ROOMS);
    site.write("reachd.toml", "idle_seconds = 1");
    let daemon = site.serve("--config reachd.toml");
    let mut client = daemon.client().await;
    let mut idle = Vec::new();
    for opening in [
        &b""[..],
        b"GET /live",
        b"GET /livez HTTP/1.1\r\nhost: localhost\r\n\r\n",
        HTTP_2,
    ] {
        let mut stream = connect(&daemon);
        stream.write_all(opening).unwrap();
        idle.push(stream);
    }
    for mut stream in idle {
        stream.read_to_end(&mut Vec::new()).unwrap();
    }
    let status = client.get_status(v1::GetStatusRequest::default()).await;
    assert_eq!(status.unwrap().get_ref().analysed_seq, 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_lack_of_descriptors_is_logged_and_only_idle_connections_make_room() {
    let site = Site::new(ROOMS);
    site.write("reachd.toml", "idle_seconds = 3600");
    let line = format!("{SERVE} --config reachd.toml");
    let daemon = site.try_start("ulimit -n 64", &line).unwrap();
    let mut feed = Feed::open(&mut daemon.client().await).await.unwrap();
    let _idle: Vec<_> = (0..100).map(|_| connect(&daemon)).collect();
    wait_until("a warning", || {
        daemon.process.err().contains("Too many open files")
    });
    assert_eq!(daemon.get("/livez", "").status, 200);
    let event = membership("", v1::Op::Assign, "alice");
    assert_eq!(feed.send(vec![event]).await.unwrap()[0].seq, 2);
    let log = daemon.process.err();
    assert!(log.matches("cannot accept").count() < 20, "{log}");
}
