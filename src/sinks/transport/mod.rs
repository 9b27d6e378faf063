//! Ways to a receiver. Each sends once, and only classifies what happened.

mod alertmanager;
mod elasticsearch;
mod entra_token;
mod file;
pub mod http;
mod patience;
mod sentinel;
mod splunk;
mod syslog;
mod tls;
mod webhook;

use std::time::Duration;

use super::config::SinkType;
use super::error::{SendError, SetupError};
use super::{Notice, SinkConfig, format};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
/// RFC 5424's limit.
const MAX_HOST_NAME_BYTES: usize = 255;

/// What came of one try.
pub struct Attempt {
    /// How many of the notices, from the first, the receiver has taken.
    pub taken: usize,
    /// Why it has not taken the next one.
    pub error: Option<SendError>,
}

trait Transport: Send {
    /// Counts the notices that are taken, in order, and stops at the first that is not.
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        taken: &mut usize,
    ) -> Result<(), SendError>;

    /// Sends a batch that was refused as a whole in two halves.
    ///
    /// This narrows the refusal down to one notice, as only that one may be set aside.
    fn send_in_halves(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        taken: &mut usize,
    ) -> Result<(), SendError> {
        for half in notices.chunks(notices.len().div_ceil(2)) {
            self.send(config, half, taken)?;
        }
        Ok(())
    }
}

/// A configured receiver, ready to be sent to.
pub struct Sink {
    pub config: SinkConfig,
    transport: Box<dyn Transport>,
}

impl Sink {
    /// Checks all that can be checked without sending.
    pub fn new(config: SinkConfig) -> Result<Self, SetupError> {
        config.validate()?;
        let transport: Box<dyn Transport> = match config.r#type {
            SinkType::File | SinkType::Stdout => Box::new(file::FileOrStdout),
            SinkType::Syslog => Box::new(syslog::Syslog::new(&config)?),
            SinkType::Webhook => Box::new(webhook::Webhook::new(&config)?),
            SinkType::Alertmanager => Box::new(alertmanager::Alertmanager::new(&config)?),
            SinkType::Splunk => Box::new(splunk::Splunk::new(&config)?),
            SinkType::Elasticsearch => Box::new(elasticsearch::Elasticsearch::new(&config)?),
            SinkType::Sentinel => Box::new(sentinel::Sentinel::new(&config)?),
        };
        Ok(Self { config, transport })
    }

    /// How many notices to send before the cursor is stored. A crash repeats at most that many.
    pub fn batch_size(&self) -> usize {
        match self.config.r#type {
            SinkType::Webhook | SinkType::Alertmanager => 1,
            _ => 200,
        }
    }

    /// Whether the receiver forgets open findings unless it is reminded.
    pub fn needs_reminders(&self) -> bool {
        self.config.r#type == SinkType::Alertmanager
    }

    /// Tries once.
    pub fn send(&mut self, notices: &[Notice]) -> Attempt {
        let mut taken = 0;
        let error = self.transport.send(&self.config, notices, &mut taken).err();
        Attempt { taken, error }
    }

    /// Tries one notice, once.
    pub fn send_one(&mut self, notice: &Notice) -> Result<(), SendError> {
        let notices = std::slice::from_ref(notice);
        self.transport.send(&self.config, notices, &mut 0)
    }
}

/// The notice in the sink's format, leaving `envelope_bytes` of its limit free.
fn render(config: &SinkConfig, notice: &Notice, envelope_bytes: usize) -> String {
    let max_bytes = config.max_bytes().saturating_sub(envelope_bytes);
    format::render(notice, config.format(), max_bytes)
}

/// This machine's name, in the characters that a syslog header allows, or `-` for none.
fn host_name() -> String {
    let mut name = gethostname::gethostname().to_string_lossy().into_owned();
    name.retain(|c| c.is_ascii_graphic());
    name.truncate(MAX_HOST_NAME_BYTES);
    if name.is_empty() { "-".into() } else { name }
}
