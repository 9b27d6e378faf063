//! RFC 5424 messages over TCP, TLS or UDP.
//!
//! A write to a peer that has gone still succeeds. So each batch has its own connection, and counts once the peer has
//! closed its side too: a peer that dies with bytes unread resets the connection instead. Over UDP the only sign of a
//! failure is a host's answer that nobody listens on the port.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, TcpStream, ToSocketAddrs, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, RootCertStore};

use super::{CONNECT_TIMEOUT, SendError, SetupError, Transport, host_name, render, tls};
use crate::policy::Severity;
use crate::sinks::config::Framing;
use crate::sinks::{Notice, SinkConfig};
use crate::text::shorten;

/// The facility "log audit".
const DEFAULT_FACILITY: u8 = 13;
/// RFC 5424 has `sequenceId` wrap to 1 after this.
const MAX_SEQUENCE_ID: u64 = (1 << 31) - 1;
/// How long to wait for the peer to close its side.
const LINGER: Duration = Duration::from_secs(2);
/// UDP has no flow control, and a burst at full speed would overflow the receiver's buffer.
const DATAGRAM_GAP: Duration = Duration::from_millis(1);
/// How long to wait for word that nobody listens on a UDP port.
const DATAGRAM_LINGER: Duration = Duration::from_millis(200);

pub struct Syslog {
    address: String,
    /// The name that the peer's certificate must have, under TLS.
    peer_name: ServerName<'static>,
    tls: Option<Arc<ClientConfig>>,
    own_host_name: String,
}

impl Syslog {
    pub fn new(config: &SinkConfig) -> Result<Self, SetupError> {
        let address = config.address.clone().unwrap_or_default();
        let peer_name = peer_name(&address).ok_or(SetupError::InvalidAddress)?;
        let tls = match config.tls {
            Some(true) => Some(Arc::new(tls_config(config)?)),
            _ => None,
        };
        Ok(Self {
            address,
            peer_name,
            tls,
            own_host_name: host_name(),
        })
    }

    /// The notice with its header. It is one line, as every format is.
    fn message(&self, config: &SinkConfig, notice: &Notice) -> String {
        let header = self.header(config, notice);
        let message = render(config, notice, header.len());
        // A receiver would make a stray second record of what lies past its limit.
        let message = shorten(&message, config.max_bytes() - header.len());
        format!("{header}{message}")
    }

    fn header(&self, config: &SinkConfig, notice: &Notice) -> String {
        let severity = match notice.severity() {
            None => 6,
            Some(Severity::Low) => 5,
            Some(Severity::Medium) => 4,
            Some(Severity::High) => 3,
            Some(Severity::Critical) => 2,
        };
        let priority = config.facility.unwrap_or(DEFAULT_FACILITY) * 8 + severity;
        let structured_data = match notice.alert() {
            Some(alert) => {
                let sequence_id = alert.id.saturating_sub(1) % MAX_SEQUENCE_ID + 1;
                format!("[meta sequenceId=\"{sequence_id}\"]")
            }
            None => "-".into(),
        };
        let time = notice.time();
        let host = &self.own_host_name;
        let kind = notice.kind();
        format!("<{priority}>1 {time:.3} {host} reachd - {kind} {structured_data} ")
    }

    /// Tries the name's addresses in turn, until one works.
    fn at_first_address<T>(&self, attempt: impl Fn(SocketAddr) -> io::Result<T>) -> io::Result<T> {
        let mut last_error = io::Error::other("the name has no address");
        for address in self.address.to_socket_addrs()? {
            match attempt(address) {
                Ok(result) => return Ok(result),
                Err(error) => last_error = error,
            }
        }
        Err(last_error)
    }

    fn send_stream(&self, bytes: &[u8], timeout: Duration) -> io::Result<()> {
        let mut socket =
            self.at_first_address(|address| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT))?;
        socket.set_write_timeout(Some(timeout))?;
        socket.set_read_timeout(Some(timeout))?;
        match &self.tls {
            None => {
                socket.write_all(bytes)?;
                socket.shutdown(Shutdown::Write)?;
                socket.set_read_timeout(Some(LINGER))?;
                await_close(&mut socket)?;
            }
            Some(tls) => {
                let mut session = ClientConnection::new(tls.clone(), self.peer_name.clone())
                    .map_err(io::Error::other)?;
                let mut stream = rustls::Stream::new(&mut session, &mut socket);
                stream.write_all(bytes)?;
                stream.conn.send_close_notify();
                stream.flush()?;
                stream.sock.set_read_timeout(Some(LINGER))?;
                await_close(&mut stream)?;
            }
        }
        // A reset that came after the peer's close shows only here.
        match socket.take_error()? {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }
}

impl Transport for Syslog {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        taken: &mut usize,
    ) -> Result<(), SendError> {
        let message = |notice| self.message(config, notice);
        let messages: Vec<_> = notices.iter().map(message).collect();
        let sent = if config.is_udp() {
            self.at_first_address(|address| send_datagrams(address, &messages))
        } else {
            let frames = frames(config.framing.unwrap_or_default(), &messages);
            self.send_stream(frames.as_bytes(), config.timeout())
        };
        sent.map_err(|error| SendError::new(format!("cannot send to {}: {error}", self.address)))?;
        *taken += notices.len();
        Ok(())
    }
}

fn frames(framing: Framing, messages: &[String]) -> String {
    let frame = |message: &String| match framing {
        Framing::OctetCounting => format!("{} {message}", message.len()),
        Framing::Newline => format!("{message}\n"),
    };
    messages.iter().map(frame).collect()
}

/// One message to a datagram, as RFC 5426 has it.
fn send_datagrams(address: SocketAddr, messages: &[String]) -> io::Result<()> {
    let socket = match address {
        SocketAddr::V4(_) => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?,
        SocketAddr::V6(_) => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0))?,
    };
    // Only a connected socket hears that the port is closed.
    socket.connect(address)?;
    for message in messages {
        socket.send(message.as_bytes())?;
        std::thread::sleep(DATAGRAM_GAP);
    }
    socket.set_read_timeout(Some(DATAGRAM_LINGER))?;
    match socket.recv(&mut [0; 1]) {
        Err(error) if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
            Err(error)
        }
        _ => Ok(()),
    }
}

/// The host of `HOST:PORT`, if the address has that form.
fn peer_name(address: &str) -> Option<ServerName<'static>> {
    let (host, port) = address.rsplit_once(':')?;
    port.parse::<u16>().ok()?;
    let host = host.trim_matches(['[', ']']);
    ServerName::try_from(host.to_owned()).ok()
}

fn tls_config(config: &SinkConfig) -> Result<ClientConfig, SetupError> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(tls::authorities(config.ca())?);
    tls::client_config(roots, tls::Identity::of(config)?.as_ref())
}

fn await_close(stream: &mut impl Read) -> io::Result<()> {
    match stream.read(&mut [0; 64]) {
        Ok(0) => Ok(()),
        Ok(_) => Err(io::Error::other(
            "the peer answered, which no syslog receiver does; check the port and `tls`",
        )),
        Err(error) => match error.kind() {
            // Some receivers keep their side open, and some close it without TLS's farewell.
            ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::UnexpectedEof => Ok(()),
            _ => Err(error),
        },
    }
}
