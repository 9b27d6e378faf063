//! HTTP sinks behind the proxy that the environment names.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::harness::{Ran, Site};
use crate::receiver::Receiver;
use crate::samples::ROOMS;

/// The system reads this as 127.0.0.1 without a look-up, and reachd does not take it for loopback.
const HOST: &str = "127.1";

/// A proxy that joins every client to one receiver, and keeps what each asked for.
struct Proxy {
    address: String,
    asked: Arc<Mutex<Vec<String>>>,
}

impl Proxy {
    fn new(receiver: &Receiver, handshake: fn(&mut TcpStream) -> String) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            address: listener.local_addr().unwrap().to_string(),
            asked: Arc::default(),
        };
        let asked = proxy.asked.clone();
        let target = receiver.url.replace("http://", "");
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                asked.lock().push(handshake(&mut client));
                let server = TcpStream::connect(&target).unwrap();
                std::thread::scope(|scope| {
                    scope.spawn(|| io::copy(&mut &client, &mut &server));
                    let _ = io::copy(&mut &server, &mut &client);
                    let _ = client.shutdown(Shutdown::Write);
                });
            }
        });
        proxy
    }
}

fn take(stream: &mut TcpStream, count: u8) -> Vec<u8> {
    let mut bytes = vec![0; count.into()];
    stream.read_exact(&mut bytes).unwrap();
    bytes
}

/// Gives the request's whole head.
fn http_connect(client: &mut TcpStream) -> String {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        head.extend(take(client, 1));
    }
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
    String::from_utf8(head).unwrap()
}

/// RFC 1928, for a target that is given by name. Gives that name.
fn socks5(client: &mut TcpStream) -> String {
    let method_count = take(client, 2)[1];
    take(client, method_count);
    client.write_all(&[5, 0]).unwrap();
    let request = take(client, 5);
    assert_eq!(request[..4], [5, 1, 0, 3]);
    let name = take(client, request[4]);
    take(client, 2);
    client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).unwrap();
    String::from_utf8(name).unwrap()
}

fn send_sample(receiver: &Receiver, host: &str, variables: &str) -> Ran {
    let sink = receiver
        .sink("it", "webhook", "")
        .replace("127.0.0.1", host);
    let site = Site::new(ROOMS).configure(&sink);
    site.spawn(
        &format!("export {variables}"),
        "sink test it --config reachd.toml",
    )
    .end()
}

#[test]
fn an_http_proxy_is_used_with_its_password() {
    let receiver = Receiver::willing();
    let proxy = Proxy::new(&receiver, http_connect);
    let variables = format!(
        "ALL_PROXY= HTTPS_PROXY=http://Aladdin:open%20sesame@{}",
        proxy.address
    );
    send_sample(&receiver, HOST, &variables).exits(0);
    let head = proxy.asked.lock().remove(0);
    assert!(head.starts_with("CONNECT 127.1:"), "{head}");
    assert!(
        head.contains("Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="),
        "{head}"
    );
    assert!(
        !receiver.requests()[0]
            .headers
            .contains_key("proxy-authorization")
    );
}

#[test]
fn a_socks_proxy_is_used() {
    let receiver = Receiver::willing();
    let proxy = Proxy::new(&receiver, socks5);
    send_sample(
        &receiver,
        HOST,
        &format!("ALL_PROXY=socks5h://{}", proxy.address),
    )
    .exits(0);
    assert_eq!(*proxy.asked.lock(), [HOST]);
    assert_eq!(receiver.requests().len(), 1);
}

#[test]
fn loopback_and_each_host_of_no_proxy_are_reached_directly() {
    let receiver = Receiver::willing();
    let proxy = Proxy::new(&receiver, http_connect);
    for (host, exempt) in [(HOST, "a.example, 127.1"), ("127.0.0.1", "")] {
        let variables = format!("HTTP_PROXY={} NO_PROXY='{exempt}'", proxy.address);
        send_sample(&receiver, host, &variables).exits(0);
    }
    assert!(proxy.asked.lock().is_empty());
    assert_eq!(receiver.requests().len(), 2);
}

#[test]
fn a_proxy_that_is_misspelt_or_down_is_reported_and_not_bypassed() {
    let receiver = Receiver::willing();
    // Bound and not listening, so it refuses.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let address = closed.local_addr().unwrap();
    for (scheme, wanted) in [
        ("sock5", "HTTPS_PROXY"),
        ("http", "through the proxy"),
        ("socks5", "through the proxy"),
    ] {
        let variables = format!("HTTPS_PROXY={scheme}://me:hidden@{address}");
        let ran = send_sample(&receiver, HOST, &variables).refuses(wanted);
        assert!(!ran.err.contains("hidden"), "{ran:?}");
    }
    assert!(receiver.requests().is_empty());
}
