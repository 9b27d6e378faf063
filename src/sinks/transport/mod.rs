//! Ways to a receiver. Each sends once, and only classifies what happened.

mod alertmanager;
mod elasticsearch;
mod file;
mod http;
mod splunk;
mod syslog;
mod tls;
mod webhook;

use std::time::Duration;

use super::config::SinkType;
use super::error::{SendError, SetupError};
use super::{Notice, SinkConfig, format};

/// For one HTTP request, and for each step of a syslog connection.
const TIMEOUT: Duration = Duration::from_secs(20);
/// RFC 5424's limit.
const MAX_HOST_NAME_BYTES: usize = 255;

/// What became of a notice that need not be sent again.
#[derive(Clone, Debug, PartialEq)]
pub enum Disposition {
    Delivered,
    /// The receiver will never take it, for this reason.
    SetAside(String),
}

trait Transport: Send {
    /// Adds the dispositions of the first notices, in order: of all of them, unless it fails.
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        dispositions: &mut Vec<Disposition>,
    ) -> Result<(), SendError>;

    /// Sends a batch that was refused as a whole in two halves.
    ///
    /// This narrows down the notice that is to blame, as only that one may be set aside.
    fn send_in_halves(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        dispositions: &mut Vec<Disposition>,
    ) -> Result<(), SendError> {
        for half in notices.chunks(notices.len().div_ceil(2)) {
            self.send(config, half, dispositions)?;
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

    /// Tries once. Gives the dispositions of the first notices, and why the others have none yet.
    pub fn send(&mut self, notices: &[Notice]) -> (Vec<Disposition>, Option<SendError>) {
        let mut dispositions = Vec::new();
        let sent = self
            .transport
            .send(&self.config, notices, &mut dispositions);
        (dispositions, sent.err())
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
