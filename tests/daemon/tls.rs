//! The daemon's certificates: their dates and their renewal, and HTTP/1.1 under them.

use std::io::{Read, Write};
use std::net::TcpStream;

use rcgen::{CertificateParams, DnType, KeyPair, date_time_ymd};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::access::{certify, serve_tls, token};
use crate::harness::{Daemon, PATIENCE, Site, wait_until};
use crate::samples::{ROOM_EVENTS, ROOMS};

/// The whole answer to a GET by a client that offers only these protocols.
#[expect(deprecated, reason = "the daemon is built with ring")]
fn get_over_tls(daemon: &Daemon, offered: &[&str], path: &str, more: &str) -> String {
    let mut authorities = RootCertStore::empty();
    let authority = CertificateDer::from_pem_file(daemon.site.path("ca.pem")).unwrap();
    authorities.add(authority).unwrap();
    let provider = rustls::crypto::ring::default_provider();
    let mut config = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(authorities)
        .with_no_client_auth();
    config.alpn_protocols = offered.iter().map(|name| (*name).into()).collect();
    let session = ClientConnection::new(config.into(), "127.0.0.1".try_into().unwrap()).unwrap();
    let socket = TcpStream::connect(daemon.url.trim_start_matches("https://")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut stream = StreamOwned::new(session, socket);
    let header = format!("host: localhost\r\nconnection: close\r\n{more}");
    write!(stream, "GET {path} HTTP/1.1\r\n{header}\r\n").unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn pages_and_probes_answer_http_1_over_tls() {
    let site = Site::new(ROOMS);
    certify(&site, "ca", &["server"]);
    let bearer = format!("authorization: Bearer {}\r\n", token(&site, "me", "read"));
    let daemon = serve_tls(&site, "--tokens tokens");
    for offered in [&["http/1.1"][..], &[]] {
        let get = |path, more| get_over_tls(&daemon, offered, path, more);
        assert!(get("/livez", "").starts_with("HTTP/1.1 200"));
        assert!(get("/", "").starts_with("HTTP/1.1 401"));
        assert!(get("/", &bearer).contains("two-rooms"));
    }
}

#[test]
fn sighup_takes_a_new_certificate_and_keeps_the_old_while_the_files_do_not_fit() {
    let site = Site::new(ROOMS);
    certify(&site, "old", &["server"]);
    let daemon = serve_tls(&site, "");
    let watcher = daemon.spawn("alerts --follow --ca old.pem");
    site.write("events", ROOM_EVENTS);
    daemon.run("ingest events --ca old.pem").exits(0);
    wait_until("an alert", || watcher.out().contains("alert 2"));

    certify(&site, "new", &["next"]);
    site.write("server.pem", site.read("next.pem"));
    daemon.process.signal("HUP");
    wait_until("a complaint", || {
        daemon.process.err().contains("from before stay in use")
    });
    daemon.run("status --ca old.pem").exits(0);

    site.write("server.key", site.read("next.key"));
    daemon.process.signal("HUP");
    wait_until("the new certificate", || {
        daemon.run("status --ca new.pem").status == Some(0)
    });
    daemon.run("status --ca old.pem").refuses("certificate");
    site.write("events", r#"{"op":"drop","user":"alice"}"#);
    daemon.run("ingest events --ca new.pem").exits(0);
    wait_until("the old watcher", || watcher.out().contains("alert 3"));
}

#[test]
fn sighup_takes_a_new_authority_and_ends_the_calls_of_the_old_ones_clients() {
    let site = Site::new(ROOMS);
    certify(&site, "ca", &["server"]);
    certify(&site, "next", &["new"]);
    certify(&site, "clients", &["old"]);
    site.write(
        "reachd.toml",
        "[access.clients]\nold = ['read', 'ingest']\nnew = ['read']",
    );
    let daemon = serve_tls(&site, "--tls-client-ca clients.pem --config reachd.toml");
    let by = |name: &str, line: &str| {
        format!("{line} --ca ca.pem --client-certificate {name}.pem --client-key {name}.key")
    };
    let watcher = daemon.spawn(&by("old", "alerts --follow"));
    site.write("events", ROOM_EVENTS);
    daemon.run(&by("old", "ingest events")).exits(0);
    wait_until("an alert", || !watcher.out().is_empty());
    daemon.run(&by("new", "status")).exits(2);

    site.write("clients.pem", site.read("next.pem"));
    daemon.process.signal("HUP");
    watcher.end().exits(2);
    daemon.run(&by("new", "status")).exits(0);
    daemon.run(&by("old", "status")).exits(2);
}

#[test]
fn config_check_names_an_expired_certificate_and_a_start_warns_of_it() {
    let site = Site::new(ROOMS);
    certify(&site, "ca", &["fresh"]);
    token(&site, "me", "read");
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, "lapsed");
    params.not_after = date_time_ymd(2020, 1, 31);
    let key = KeyPair::generate().unwrap();
    site.write("server.pem", params.self_signed(&key).unwrap().pem());
    site.write("server.key", key.serialize_pem());
    let check = |name: &str, more: &str| {
        let tls = format!("--tls-certificate {name}.pem --tls-key {name}.key {more}");
        site.run(&format!(
            "config check --policy main.policy --tokens tokens {tls}"
        ))
    };
    let named = "`CN=lapsed` in server.pem expired at 2020-01-31";
    check("server", "").refuses(named);
    check("fresh", "--tls-client-ca server.pem")
        .exits(0)
        .notes(named);
    site.write(
        "fresh.pem",
        site.read("fresh.pem") + &site.read("server.pem"),
    );
    check("fresh", "")
        .exits(0)
        .notes("`CN=lapsed` in fresh.pem");
    check("fresh", "--tls-client-ca /dev/zero").refuses("limit of 16 MiB");
    assert!(serve_tls(&site, "").process.err().contains(named));
}
