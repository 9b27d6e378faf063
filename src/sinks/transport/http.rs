//! POST requests. No message shows more of a URL than its host, since a chat's URL is its secret.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use http::Uri;
use http::uri::Authority;
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::{Disposition, SendError, SetupError, TIMEOUT, tls};
use crate::sinks::SinkConfig;
use crate::sinks::config::Url;
use crate::text::{is_loopback_host, printable, shorten};

/// The status of a request whose body is too large.
pub const TOO_LARGE: u16 = 413;
const MAX_REPLY_BYTES: u64 = 8 << 20;
/// How much of a receiver's own words a message quotes.
const MAX_QUOTED_BYTES: usize = 200;

/// One header of a request.
pub struct Header {
    name: &'static str,
    value: String,
}

impl Header {
    pub fn new(name: &'static str, value: String) -> Self {
        Self { name, value }
    }
}

/// The `authorization` header, if the sink has a secret.
///
/// It holds `scheme` and the secret, or basic authentication if there is a user name.
pub fn authorization(config: &SinkConfig, scheme: &str) -> Result<Vec<Header>, SetupError> {
    let Some(secret) = &config.secret else {
        return Ok(Vec::new());
    };
    let secret = secret.read()?;
    let value = match &config.username {
        Some(user) => format!("Basic {}", BASE64.encode(format!("{user}:{secret}"))),
        None => format!("{scheme} {secret}"),
    };
    Ok(vec![Header::new("authorization", value)])
}

/// The connections to one sink's receiver.
pub struct HttpClient {
    agent: ureq::Agent,
}

impl HttpClient {
    /// Checks the URL, the secret and the authorities, and sends nothing.
    pub fn new(config: &SinkConfig) -> Result<Self, SetupError> {
        let url = configured_url(config)?;
        if let Some(secret) = &config.secret {
            secret.read()?;
        }
        // A proxy would take "this machine" for itself.
        let proxy = if is_loopback_host(url.host().unwrap_or_default()) {
            None
        } else {
            ureq::Proxy::try_from_env()
        };
        let settings = ureq::Agent::config_builder()
            .tls_config(tls_config(config)?)
            .proxy(proxy)
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_global(Some(TIMEOUT))
            .user_agent(concat!("reachd/", env!("CARGO_PKG_VERSION")))
            .build();
        Ok(Self {
            agent: settings.into(),
        })
    }

    /// Posts to `path` under the configured URL. A reply of any status is `Ok`.
    pub fn post(
        &self,
        config: &SinkConfig,
        path: &str,
        content_type: &str,
        headers: &[Header],
        body: &str,
    ) -> Result<HttpReply, SendError> {
        let url = configured_url(config)?;
        let redactor = Redactor::new(config, &url, headers);
        let cannot_reach = |error: ureq::Error| {
            let authority = url.authority().map_or("", Authority::as_str);
            let cause = redactor.quote(&error.to_string());
            SendError::new(format!("cannot reach {authority}: {cause}"))
        };

        let target = with_path(&url, path);
        let mut request = self.agent.post(target).content_type(content_type);
        for header in headers {
            request = request.header(header.name, &header.value);
        }
        let mut response = request.send(body).map_err(cannot_reach)?;
        let retry_after = retry_after(response.headers());
        let body = response
            .body_mut()
            .with_config()
            .limit(MAX_REPLY_BYTES)
            .lossy_utf8(true)
            .read_to_string()
            .map_err(cannot_reach)?;
        Ok(HttpReply {
            status: response.status().as_u16(),
            body,
            retry_after,
            redactor,
        })
    }
}

fn tls_config(config: &SinkConfig) -> Result<TlsConfig, SetupError> {
    let mut roots = Vec::new();
    for authority in tls::authorities(config.ca())? {
        roots.push(Certificate::from_der(&authority).to_owned());
    }
    Ok(TlsConfig::builder()
        .unversioned_rustls_crypto_provider(tls::crypto_provider())
        .root_certs(RootCerts::new_with_certs(&roots))
        .build())
}

fn configured_url(config: &SinkConfig) -> Result<Uri, SetupError> {
    let text = match &config.url {
        Some(Url::Hidden(secret)) => secret.read()?,
        Some(Url::Plain(text)) => text.clone(),
        None => return Err(SetupError::InvalidUrl),
    };
    let url: Uri = text.parse().map_err(|_| SetupError::InvalidUrl)?;
    let is_web = matches!(url.scheme_str(), Some("http" | "https"));
    if !is_web || url.host().is_none_or(str::is_empty) {
        return Err(SetupError::InvalidUrl);
    }
    if url.authority().map_or("", Authority::as_str).contains('@') {
        return Err(SetupError::PasswordInUrl);
    }
    Ok(url)
}

/// The URL with `path` added to its own, unless that ends in it already.
fn with_path(url: &Uri, path: &str) -> String {
    let url = url.to_string();
    if path.is_empty() {
        return url;
    }
    let query_start = url.find('?').unwrap_or(url.len());
    let (base, query) = url.split_at(query_start);
    let base = base.trim_end_matches('/').trim_end_matches(path);
    format!("{base}{path}{query}")
}

/// The pause that a reply asks for, in seconds or as an HTTP date.
fn retry_after(headers: &http::HeaderMap) -> Option<Duration> {
    let value = headers.get("retry-after")?.to_str().ok()?;
    if let Ok(seconds) = value.trim().parse() {
        return Some(Duration::from_secs(seconds));
    }
    let until = DateTimeParser::new().parse_timestamp(value).ok()?;
    let seconds = until.as_second() - Timestamp::now().as_second();
    u64::try_from(seconds).ok().map(Duration::from_secs)
}

/// Knows what of a request must not be repeated, should the receiver echo it.
struct Redactor {
    secrets: Vec<String>,
}

impl Redactor {
    fn new(config: &SinkConfig, url: &Uri, headers: &[Header]) -> Self {
        let mut secrets = Vec::new();
        for header in headers {
            if let Some((_scheme, credentials)) = header.value.split_once(' ') {
                secrets.push(credentials.into());
            }
        }
        if let Some(secret) = &config.secret
            && let Ok(secret) = secret.read()
        {
            secrets.push(secret);
        }
        for part in [url.path(), url.query().unwrap_or_default()] {
            // A bare `/` is no secret.
            if part.len() > 1 {
                secrets.push(part.into());
            }
        }
        Self { secrets }
    }

    /// Someone else's words, made fit for a message: without secrets, short and printable.
    fn quote(&self, words: &str) -> String {
        let mut words = words.to_owned();
        for secret in &self.secrets {
            words = words.replace(secret, "…");
        }
        printable(&shorten(words.trim(), MAX_QUOTED_BYTES)).into_owned()
    }
}

/// What a receiver answered.
pub struct HttpReply {
    pub status: u16,
    pub body: String,
    retry_after: Option<Duration>,
    redactor: Redactor,
}

impl HttpReply {
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// The status, what it usually means, and the receiver's own words.
    pub fn explain(&self, status: u16, words: &str) -> String {
        let hint = match status {
            300..=399 => ", a redirect, which is not followed; give the final `url`",
            401 | 403 => "; check `secret`",
            404 | 405 | 410 => "; check `url`",
            TOO_LARGE => "; lower `max_bytes`",
            _ => "",
        };
        let words = self.redactor.quote(words);
        let separator = if words.is_empty() { "" } else { ": " };
        format!("the receiver answered HTTP {status}{hint}{separator}{words}")
    }

    /// The reply as a reason to try again.
    pub fn error(&self) -> SendError {
        SendError {
            reason: self.explain(self.status, &self.body),
            retry_after: self.retry_after,
        }
    }

    /// What became of a message that was sent alone.
    pub fn disposition(&self) -> Result<Disposition, SendError> {
        match self.status {
            200..300 => Ok(Disposition::Delivered),
            400 | TOO_LARGE | 422 => Ok(Disposition::SetAside(self.error().reason)),
            _ => Err(self.error()),
        }
    }
}
