//! RFC 5424 messages over TCP or TLS, framed by octet counting.
//!
//! A write to a peer that has gone still succeeds. So each batch has its own connection, and counts once the peer has
//! closed its side too: a peer that dies with bytes unread resets the connection instead.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, RootCertStore};

use super::{Fate, Fault, TIMEOUT, Transport, authorities, host_name, render};
use crate::policy::Severity;
use crate::sinks::{Notice, SinkConfig};

const LOG_AUDIT: u8 = 13;
const LINGER: Duration = Duration::from_secs(2);

pub struct Syslog {
    address: String,
    tls: Option<(Arc<ClientConfig>, ServerName<'static>)>,
    host: String,
}

impl Syslog {
    pub fn new(config: &SinkConfig) -> Result<Self, String> {
        let address = config.address.clone().unwrap_or_default();
        let peer = address
            .rsplit_once(':')
            .filter(|(_, port)| port.parse::<u16>().is_ok());
        let peer = peer.and_then(|(host, _)| {
            ServerName::try_from(host.trim_matches(['[', ']']).to_owned()).ok()
        });
        let peer = peer.ok_or("write `address` as HOST:PORT")?;
        let tls = (config.tls == Some(true)).then(|| {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(authorities(config.ca())?);
            let builder = ClientConfig::builder_with_provider(super::cryptography())
                .with_safe_default_protocol_versions();
            let builder = builder.map_err(|error| error.to_string())?;
            Ok::<_, String>((
                Arc::new(builder.with_root_certificates(roots).with_no_client_auth()),
                peer,
            ))
        });
        Ok(Self {
            address,
            tls: tls.transpose()?,
            host: host_name(),
        })
    }

    fn frame(&self, config: &SinkConfig, notice: &Notice) -> String {
        let severity = notice.severity().map_or(6, |severity| match severity {
            Severity::Low => 5,
            Severity::Medium => 4,
            Severity::High => 3,
            Severity::Critical => 2,
        });
        let priority = config.facility.unwrap_or(LOG_AUDIT) * 8 + severity;
        // RFC 5424 has `sequenceId` wrap to 1 after 2^31 - 1.
        let sequence = notice
            .alert()
            .map(|alert| alert.id.saturating_sub(1) % 2_147_483_647 + 1);
        let data = sequence.map_or("-".into(), |sequence| {
            format!("[meta sequenceId=\"{sequence}\"]")
        });
        let header = format!(
            "<{priority}>1 {:.3} {} reachd - {} {data} ",
            notice.time(),
            self.host,
            notice.kind()
        );
        let message = render(config, notice, header.len());
        // A receiver would make a stray second record of what lies past its limit.
        let message = crate::text::shorten(&message, config.max_bytes() - header.len());
        format!("{} {header}{message}", header.len() + message.len())
    }

    fn connect(&self) -> io::Result<TcpStream> {
        let mut connected = Err(io::Error::other("the name has no address"));
        for address in self.address.to_socket_addrs()? {
            connected = connected.or_else(|_| TcpStream::connect_timeout(&address, TIMEOUT));
        }
        let stream = connected?;
        stream.set_write_timeout(Some(TIMEOUT))?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        Ok(stream)
    }

    fn transmit(&self, bytes: &[u8]) -> io::Result<()> {
        let mut socket = self.connect()?;
        let Some((tls, peer)) = &self.tls else {
            socket.write_all(bytes)?;
            socket.shutdown(Shutdown::Write)?;
            socket.set_read_timeout(Some(LINGER))?;
            return await_close(&mut socket).and(socket.take_error()?.map_or(Ok(()), Err));
        };
        let mut session =
            ClientConnection::new(tls.clone(), peer.clone()).map_err(io::Error::other)?;
        let mut stream = rustls::Stream::new(&mut session, &mut socket);
        stream.write_all(bytes)?;
        stream.conn.send_close_notify();
        stream.flush()?;
        stream.sock.set_read_timeout(Some(LINGER))?;
        await_close(&mut stream).and(socket.take_error()?.map_or(Ok(()), Err))
    }
}

fn await_close(stream: &mut impl Read) -> io::Result<()> {
    match stream.read(&mut [0; 64]) {
        Ok(0) => Ok(()),
        Ok(_) => Err(io::Error::other(
            "the peer answered, which no syslog receiver does; check the port and `tls`",
        )),
        Err(error)
            if matches!(
                error.kind(),
                ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::UnexpectedEof
            ) =>
        {
            Ok(())
        }
        Err(error) => Err(error),
    }
}

impl Transport for Syslog {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        fates: &mut Vec<Fate>,
    ) -> Result<(), Fault> {
        let frames: String = notices
            .iter()
            .map(|notice| self.frame(config, notice))
            .collect();
        self.transmit(frames.as_bytes())
            .map_err(|error| format!("cannot send to {}: {error}", self.address))?;
        fates.resize(notices.len(), Fate::Delivered);
        Ok(())
    }
}
