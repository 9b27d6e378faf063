//! What a receiver answered, and how a message may quote it.

use std::time::Duration;

use http::Uri;
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;

use super::headers::Header;
use crate::sinks::format::BodySyntax;
use crate::sinks::{SendError, SinkConfig};
use crate::text::{printable, shorten};

/// The status of a request whose body is too large.
pub const TOO_LARGE: u16 = 413;
/// How much of a receiver's own words a message quotes.
const MAX_QUOTED_BYTES: usize = 200;

/// The pause that a reply asks for, in seconds or as an HTTP date.
pub fn retry_after(headers: &http::HeaderMap) -> Option<Duration> {
    let value = headers.get("retry-after")?.to_str().ok()?;
    if let Ok(seconds) = value.trim().parse() {
        return Some(Duration::from_secs(seconds));
    }
    let until = DateTimeParser::new().parse_timestamp(value).ok()?;
    let seconds = until.as_second() - Timestamp::now().as_second();
    u64::try_from(seconds).ok().map(Duration::from_secs)
}

/// Knows what of a request must not be repeated, should the receiver echo it.
pub struct Redactor {
    secrets: Vec<String>,
}

impl Redactor {
    pub fn new(config: &SinkConfig, url: &Uri, headers: &[Header]) -> Self {
        let mut secrets = Vec::new();
        for header in headers.iter().filter(|header| header.is_secret) {
            secrets.push(header.value.clone());
            if let Some((_scheme, credentials)) = header.value.split_once(' ') {
                secrets.push(credentials.into());
            }
        }
        for secret in config.secrets().filter_map(|secret| secret.read().ok()) {
            secrets.extend(BodySyntax::ALL.map(|syntax| syntax.escape(&secret)));
            secrets.push(secret);
        }
        for part in [url.path(), url.query().unwrap_or_default()] {
            // A bare `/` is no secret.
            if part.len() > 1 {
                secrets.push(part.into());
            }
        }
        // One secret may be part of another.
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        Self { secrets }
    }

    /// Someone else's words, made fit for a message: without secrets, short and printable.
    pub fn quote(&self, words: &str) -> String {
        let mut words = words.to_owned();
        for secret in &self.secrets {
            words = words.replace(secret, "…");
        }
        let words: Vec<_> = words.split_whitespace().collect();
        printable(&shorten(&words.join(" "), MAX_QUOTED_BYTES)).into_owned()
    }
}

pub struct HttpReply {
    pub status: u16,
    pub body: String,
    pub retry_after: Option<Duration>,
    pub redactor: Redactor,
}

impl HttpReply {
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// Whether the status is one that a receiver gives to a message that it will never take.
    ///
    /// Receivers give the same ones to every message when the sink or they themselves are misconfigured.
    pub fn is_refusal(&self) -> bool {
        matches!(self.status, 400 | TOO_LARGE | 422)
    }

    /// The body as JSON, or `null`.
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.body).unwrap_or_default()
    }

    /// The status, what it usually means, and the receiver's own words.
    pub fn explain(&self, status: u16, words: &str) -> String {
        let hint = match status {
            300..=399 => ", a redirect, which is not followed; give the final `url`",
            401 | 403 => "; check the sink's credentials",
            404 | 405 | 410 => "; check `url`",
            TOO_LARGE => "; lower `max_bytes`",
            _ => "",
        };
        let words = self.redactor.quote(words);
        let separator = if words.is_empty() { "" } else { ": " };
        format!("the receiver answered HTTP {status}{hint}{separator}{words}")
    }

    /// The reply as a failure for which no message is to blame.
    pub fn error(&self) -> SendError {
        SendError {
            retry_after: self.retry_after,
            ..SendError::new(self.explain(self.status, &self.body))
        }
    }

    /// The reply as a failure for which the message may be to blame.
    pub fn refusal(&self) -> SendError {
        SendError {
            is_refusal: true,
            ..self.error()
        }
    }

    /// What became of the request, by its status alone.
    pub fn outcome(&self) -> Result<(), SendError> {
        if self.is_success() {
            Ok(())
        } else if self.is_refusal() {
            Err(self.refusal())
        } else {
            Err(self.error())
        }
    }
}
