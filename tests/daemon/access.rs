//! TLS, tokens and permissions.

use std::os::unix::fs::PermissionsExt;

use prost::Message;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tonic::Code;

use crate::grpc::{Feed, assert_fails, drain, membership, v1};
use crate::harness::{Daemon, SERVE, Site, files_under};
use crate::samples::{ROOM_EVENTS, ROOMS};

/// Also saves it in the file `NAME.token`.
pub fn token(site: &Site, name: &str, permissions: &str) -> String {
    let secret = site
        .run(&format!(
            "token create {name} --permissions {permissions} --tokens tokens"
        ))
        .exits(0)
        .out;
    site.write(&format!("{name}.token"), &secret);
    secret.trim().into()
}

pub fn bearing<T>(secret: Option<&str>, message: T) -> tonic::Request<T> {
    let mut request = tonic::Request::new(message);
    if let Some(secret) = secret {
        request
            .metadata_mut()
            .insert("authorization", format!("Bearer {secret}").parse().unwrap());
    }
    request
}

/// Saves `AUTHORITY.pem`, and `NAME.pem` and `NAME.key` for each holder.
pub fn certify(site: &Site, authority: &str, holders: &[&str]) {
    let named = |name: &str| {
        let mut params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        params.distinguished_name.push(DnType::CommonName, name);
        params
    };
    let mut params = named(authority);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    site.write(&format!("{authority}.pem"), issuer.pem());
    for holder in holders {
        let key = KeyPair::generate().unwrap();
        site.write(
            &format!("{holder}.pem"),
            named(holder).signed_by(&key, &issuer).unwrap().pem(),
        );
        site.write(&format!("{holder}.key"), key.serialize_pem());
    }
}

pub fn serve_tls(site: &Site, flags: &str) -> Daemon {
    let mut daemon = site.serve(&format!(
        "--tls-certificate server.pem --tls-key server.key {flags}"
    ));
    daemon.url = daemon.url.replace("http:", "https:");
    daemon
}

/// Makes any call with an empty message.
async fn code_of(daemon: &Daemon, path: &str, secret: Option<&str>) -> Code {
    let mut client = tonic::client::Grpc::new(daemon.channel().await);
    client.ready().await.unwrap();
    let codec = tonic_prost::ProstCodec::<(), ()>::default();
    let call = client
        .server_streaming(bearing(secret, ()), path.parse().unwrap(), codec)
        .await;
    call.map_or_else(|status| status.code(), |_| Code::Ok)
}

#[tokio::test]
async fn every_call_of_the_descriptor_needs_exactly_the_permission_that_its_comment_names() {
    let site = Site::new(ROOMS);
    let secrets = ["read", "ingest", "administer"].map(|name| (name, token(&site, name, name)));
    let daemon = site.serve("--tokens tokens");
    let descriptors = &include_bytes!(concat!(env!("OUT_DIR"), "/reachd.v1.bin"))[..];
    let source = include_str!("../../proto/reachd/v1/service.proto");
    let mut calls = Vec::new();
    let descriptors = prost_types::FileDescriptorSet::decode(descriptors).unwrap();
    for file in descriptors.file {
        for service in &file.service {
            for method in &service.method {
                let declaration = format!("`.\n  rpc {}(", method.name());
                let (comment, _) = source.split_once(&declaration).unwrap();
                let (_, needed) = comment.rsplit_once("Needs `").unwrap();
                let path = format!("/{}.{}/{}", file.package(), service.name(), method.name());
                calls.push((path, needed));
            }
        }
    }
    assert!(calls.len() >= 14);
    for version in ["v1", "v1alpha"] {
        let path = format!("/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo");
        calls.push((path, "read"));
    }
    for (path, needed) in calls {
        for stranger in [None, Some("reachd_wrong"), Some("")] {
            assert_eq!(
                code_of(&daemon, &path, stranger).await,
                Code::Unauthenticated,
                "{path}"
            );
        }
        for (permission, secret) in &secrets {
            let code = code_of(&daemon, &path, Some(secret)).await;
            assert!(
                ![Code::Unauthenticated, Code::Unimplemented].contains(&code),
                "{path}: {code}"
            );
            assert_eq!(
                code != Code::PermissionDenied,
                *permission == needed,
                "{path} with {permission}"
            );
        }
    }
    assert_eq!(
        code_of(&daemon, "/grpc.health.v1.Health/Check", None).await,
        Code::Ok
    );
    assert_eq!(
        code_of(&daemon, "/reachd.v1.ReachdService/Other", None).await,
        Code::Unimplemented
    );
}

#[test]
fn tokens_are_replaced_without_a_restart_and_no_secret_is_shown_or_stored() {
    let site = Site::new(ROOMS);
    let old = token(&site, "feed", "ingest,read");
    let daemon = site.serve("--tokens tokens --log-level debug");
    site.write("events", ROOM_EVENTS);
    daemon.run("ingest events").refuses("--token-file");
    daemon.run("ingest events --token-file feed.token").exits(0);
    daemon
        .run("reload --token-file feed.token")
        .refuses("token:feed lacks the permission `administer`");
    assert_eq!(
        daemon.table("log --after 3 --token-file feed.token", "caller"),
        ["token:feed"]
    );

    let new = token(&site, "feed", "read");
    let with = |secret: &str, line: &str| {
        site.spawn(&format!("export REACHD_TOKEN={secret}"), line)
            .end()
    };
    let status = format!("status --server {}", daemon.url);
    let mut shown = vec![
        with(&old, &status).refuses("no valid token"),
        with(&new, &status).exits(0),
    ];
    shown.push(with(&new, "status --help").exits(0));
    shown.push(
        site.run("token list --tokens tokens")
            .exits(0)
            .prints("feed: read"),
    );
    shown.push(daemon.run(&format!("status --token-file {new}")).exits(2));
    site.run("token revoke feed --tokens tokens").exits(0);
    shown.push(with(&new, &status).refuses("no valid token"));
    let stored = files_under(&site.path("data"))
        .into_iter()
        .chain([site.path("tokens")]);
    let stored: Vec<_> = stored
        .flat_map(|file| std::fs::read(file).unwrap())
        .collect();

    for misplaced in [
        format!("tokens = '{new}'"),
        new.clone(),
        format!("{new} = 1"),
        format!("[tokens.a]\npermissions = ['{new}']"),
    ] {
        site.write("tokens", misplaced);
        shown.push(with(&new, &status).refuses("no valid token"));
        shown.push(site.run("token list --tokens tokens").refuses("tokens:"));
    }
    shown.push(site.run(&format!("{SERVE} --tokens {new}")).exits(2));
    let all = format!("{shown:?}{}", daemon.process.err());
    for secret in [old, new] {
        assert!(!all.contains(&secret), "{all}");
        assert!(!String::from_utf8_lossy(&stored).contains(&secret), "{all}");
    }
}

#[tokio::test]
async fn a_revoked_token_does_not_live_on_in_an_open_stream() {
    let site = Site::new(ROOMS);
    let secret = token(&site, "feed", "ingest,read");
    token(&site, "other", "ingest");
    let daemon = site.serve("--tokens tokens");
    let mut client = daemon.client().await;
    let (requests, to_send) = tokio::sync::mpsc::channel(1);
    let call = client
        .ingest(bearing(
            Some(&secret),
            tokio_stream::wrappers::ReceiverStream::new(to_send),
        ))
        .await;
    let mut feed = Feed {
        requests,
        responses: call.unwrap().into_inner(),
    };
    let watch = client
        .watch_alerts(bearing(Some(&secret), v1::WatchAlertsRequest::default()))
        .await;
    site.run("token revoke feed --tokens tokens").exits(0);
    assert_fails(
        feed.send(vec![membership("", v1::Op::Assign, "bob")]).await,
        Code::Unauthenticated,
        "UNAUTHENTICATED",
    );
    site.write("events", ROOM_EVENTS);
    daemon
        .run("ingest events --token-file other.token")
        .exits(0);
    assert_fails(drain(watch).await, Code::Unauthenticated, "UNAUTHENTICATED");
}

#[test]
fn tls_needs_the_right_authority() {
    let site = Site::new(ROOMS);
    certify(&site, "ca", &["server"]);
    certify(&site, "other", &["stranger"]);
    let daemon = serve_tls(&site, "");
    daemon.run("status --ca ca.pem").exits(0);
    daemon.run("status --ca other.pem").refuses("certificate");
    site.run(&format!(
        "status --server {}",
        daemon.url.replace("https:", "http:")
    ))
    .refuses("https://");
    let mismatch = site.run(&format!(
        "{SERVE} --tls-certificate server.pem --tls-key stranger.key"
    ));
    let key = site.read("stranger.key");
    let key_line = key.lines().nth(1).unwrap();
    assert!(!mismatch.refuses("cannot set up TLS").err.contains(key_line));
}

#[test]
fn mutual_tls_admits_listed_clients_and_logs_their_names() {
    let site = Site::new(ROOMS);
    certify(&site, "other", &["feed"]);
    for extension in ["pem", "key"] {
        let content = site.read(&format!("feed.{extension}"));
        site.write(&format!("forged.{extension}"), content);
    }
    certify(&site, "ca", &["server", "feed", "unlisted"]);
    site.write("reachd.toml", "[access.clients]\nfeed = ['ingest', 'read']");
    site.write("events", ROOM_EVENTS);
    let daemon = serve_tls(&site, "--tls-client-ca ca.pem --config reachd.toml");
    let by = |name: &str, line: &str| {
        format!("{line} --ca ca.pem --client-certificate {name}.pem --client-key {name}.key")
    };
    daemon.run(&by("feed", "ingest events")).exits(0);
    assert_eq!(
        daemon.table(&by("feed", "log --after 3"), "caller"),
        ["certificate:feed"]
    );
    daemon
        .run(&by("feed", "export"))
        .refuses("lacks the permission `administer`");
    daemon
        .run(&by("unlisted", "status"))
        .refuses("lacks the permission `read`");
    daemon.run(&by("forged", "status")).exits(2);
    daemon.run("status --ca ca.pem").exits(2);
}

#[test]
fn an_address_beyond_loopback_needs_both_tls_and_authentication() {
    let site = Site::new("");
    certify(&site, "ca", &["server"]);
    token(&site, "feed", "read");
    for flags in [
        "",
        "--tokens tokens",
        "--tls-certificate server.pem --tls-key server.key",
    ] {
        // The policy is missing, so that even a daemon without this check would stop before it binds.
        site.run(&format!("serve --policy gone --listen 0.0.0.0:0 {flags}"))
            .refuses("not a loopback address");
    }
}

#[test]
fn the_data_folder_the_tokens_and_an_export_are_private() {
    let site = Site::new(ROOMS);
    std::fs::create_dir(site.path("data")).unwrap();
    token(&site, "feed", "read");
    site.serve("").run("export backup").exits(0);
    site.run("restore backup --data restored").exits(0);
    let mode = |name| {
        std::fs::metadata(site.path(name))
            .unwrap()
            .permissions()
            .mode()
            & 0o777
    };
    assert_eq!(
        ["data", "restored", "tokens", "backup"].map(mode),
        [0o700, 0o700, 0o600, 0o600]
    );
}

#[test]
fn edits_of_the_token_file_at_the_same_time_all_take_effect() {
    let site = Site::new(ROOMS);
    for number in 0..12 {
        token(&site, &format!("old{number}"), "read");
    }
    let mut edits = Vec::new();
    for number in 0..12 {
        for edit in [
            format!("revoke old{number}"),
            format!("create new{number:02} --permissions read"),
        ] {
            edits.push(site.spawn("", &format!("token {edit} --tokens tokens")));
        }
    }
    for edit in edits {
        edit.end().exits(0);
    }
    let left = site.run("token list --tokens tokens --json").rows();
    let wanted: Vec<_> = (0..12).map(|number| format!("new{number:02}")).collect();
    assert_eq!(crate::harness::columns(&left, "name"), wanted);
}

#[test]
fn a_token_that_is_revoked_through_a_link_is_gone_from_the_file() {
    let site = Site::new(ROOMS);
    token(&site, "feed", "read");
    std::os::unix::fs::symlink("tokens", site.path("link")).unwrap();
    site.run("token revoke feed --tokens link").exits(0);
    assert_eq!(site.run("token list --tokens tokens").exits(0).out, "");
}
