//! Ways to a receiver. Each sends once, and only classifies what happened.

mod elasticsearch;
mod file;
mod http;
mod posts;
mod splunk;
mod syslog;

use std::path::Path;
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::config::SinkType;
use super::{Notice, SinkConfig};

const TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Clone, Debug, PartialEq)]
pub enum Fate {
    Delivered,
    /// The receiver will never take it, for this reason.
    SetAside(String),
}

/// Why the rest must be tried again.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub reason: String,
    pub retry_after: Option<Duration>,
}

impl<T: Into<String>> From<T> for Fault {
    fn from(reason: T) -> Self {
        Self {
            reason: reason.into(),
            retry_after: None,
        }
    }
}

trait Transport: Send {
    /// Adds the fates of the first notices, in order: of all of them, unless it fails.
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        fates: &mut Vec<Fate>,
    ) -> Result<(), Fault>;
}

pub struct Sink {
    pub config: SinkConfig,
    transport: Box<dyn Transport>,
}

impl Sink {
    /// Checks all that can be checked without sending.
    pub fn new(config: SinkConfig) -> Result<Self, String> {
        config.validate()?;
        let transport: Box<dyn Transport> = match config.r#type {
            SinkType::File | SinkType::Stdout => Box::new(file::Lines),
            SinkType::Syslog => Box::new(syslog::Syslog::new(&config)?),
            SinkType::Webhook => Box::new(posts::Webhook::new(&config)?),
            SinkType::Alertmanager => Box::new(posts::Alertmanager(http::Client::new(&config)?)),
            SinkType::Splunk => Box::new(splunk::Splunk(http::Client::new(&config)?)),
            SinkType::Elasticsearch => {
                Box::new(elasticsearch::Elasticsearch(http::Client::new(&config)?))
            }
        };
        Ok(Self { config, transport })
    }

    /// How many notices to send before the cursor is stored. A crash repeats at most that many.
    pub fn batch_size(&self) -> usize {
        if matches!(
            self.config.r#type,
            SinkType::Webhook | SinkType::Alertmanager
        ) {
            1
        } else {
            200
        }
    }

    /// Whether the receiver forgets open findings unless it is reminded.
    pub fn needs_reminders(&self) -> bool {
        self.config.r#type == SinkType::Alertmanager
    }

    /// The fates of the first notices, and why the others have none yet.
    pub fn send(&mut self, notices: &[Notice]) -> (Vec<Fate>, Option<Fault>) {
        let mut fates = Vec::new();
        let fault = self.transport.send(&self.config, notices, &mut fates).err();
        (fates, fault)
    }
}

/// The notice in the sink's format, leaving `envelope_bytes` of its limit free.
fn render(config: &SinkConfig, notice: &Notice, envelope_bytes: usize) -> String {
    super::format::render(
        notice,
        config.format(),
        config.max_bytes().saturating_sub(envelope_bytes),
    )
}

fn host_name() -> String {
    let name: String = gethostname::gethostname()
        .to_string_lossy()
        .chars()
        .filter(char::is_ascii_graphic)
        .take(255)
        .collect();
    if name.is_empty() { "-".into() } else { name }
}

/// The authorities of the file, or else of the system.
fn authorities(file: Option<&Path>) -> Result<Vec<CertificateDer<'static>>, String> {
    let Some(path) = file else {
        return Ok(rustls_native_certs::load_native_certs().certs);
    };
    let read = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    read.map_err(|error| error.to_string())
        .and_then(|all| {
            if all.is_empty() {
                Err("it holds no certificate in PEM".into())
            } else {
                Ok(all)
            }
        })
        .map_err(|cause| format!("cannot read `ca`, {}: {cause}", path.display()))
}

#[expect(
    deprecated,
    reason = "ring lacks post-quantum algorithms, but builds without cmake or a system library"
)]
fn cryptography() -> std::sync::Arc<rustls::crypto::CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}
