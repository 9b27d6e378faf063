//! POST requests. No message shows more of a URL than its host, since a chat's URL is its secret.

use std::time::Duration;

use base64::Engine;
use http::Uri;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::{Fate, Fault, TIMEOUT, authorities};
use crate::sinks::SinkConfig;
use crate::sinks::config::Url;
use crate::text::{printable, shorten};

const REPLY_BYTES: u64 = 8 << 20;

pub struct Client(ureq::Agent);

pub struct Reply {
    pub status: u16,
    pub body: String,
    retry_after: Option<Duration>,
    /// What must not be repeated, should the receiver echo it.
    secrets: Vec<String>,
}

fn url(config: &SinkConfig) -> Result<Uri, String> {
    let text = match &config.url {
        Some(Url::Hidden(secret)) => secret.read()?,
        Some(Url::Plain(text)) => text.clone(),
        None => String::new(),
    };
    let is_web = |uri: &Uri| {
        matches!(uri.scheme_str(), Some("http" | "https"))
            && uri.host().is_some_and(|host| !host.is_empty())
    };
    match text.parse().ok().filter(is_web) {
        Some(uri)
            if uri
                .authority()
                .is_some_and(|authority| authority.as_str().contains('@')) =>
        {
            Err("`url` must not hold a password; give `username` and `secret`".into())
        }
        uri => {
            uri.ok_or_else(|| "`url` must start with http:// or https://, and name a host".into())
        }
    }
}

/// `scheme` and the secret, or basic authentication if there is a user name.
pub fn authorization(
    config: &SinkConfig,
    scheme: &str,
) -> Result<Vec<(&'static str, String)>, String> {
    let header = |secret: String| match &config.username {
        Some(user) => format!(
            "Basic {}",
            base64::engine::general_purpose::STANDARD.encode(format!("{user}:{secret}"))
        ),
        None => format!("{scheme} {secret}"),
    };
    config
        .secret
        .iter()
        .map(|secret| Ok(("authorization", header(secret.read()?))))
        .collect()
}

impl Client {
    pub fn new(config: &SinkConfig) -> Result<Self, String> {
        let uri = url(config)?;
        authorization(config, "")?;
        let roots: Vec<_> = authorities(config.ca())?
            .iter()
            .map(|der| Certificate::from_der(der).to_owned())
            .collect();
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(super::cryptography())
            .root_certs(RootCerts::new_with_certs(&roots));
        let agent = ureq::Agent::config_builder()
            .tls_config(tls.build())
            .proxy(
                ureq::Proxy::try_from_env()
                    .filter(|_| !crate::text::is_loopback_host(uri.host().unwrap_or_default())),
            )
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_global(Some(TIMEOUT))
            .user_agent(concat!("reachd/", env!("CARGO_PKG_VERSION")));
        Ok(Self(agent.build().into()))
    }

    /// `path` is added to the configured URL's path, unless that ends in it already.
    pub fn post(
        &self,
        config: &SinkConfig,
        path: &str,
        content_type: &str,
        headers: &[(&str, String)],
        body: &str,
    ) -> Result<Reply, Fault> {
        let uri = url(config)?;
        let mut secrets: Vec<String> = headers
            .iter()
            .filter_map(|(_, value)| Some(value.split_once(' ')?.1.into()))
            .collect();
        secrets.extend(config.secret.iter().filter_map(|secret| secret.read().ok()));
        secrets.extend(
            [uri.path(), uri.query().unwrap_or_default()]
                .into_iter()
                .filter(|part| part.len() > 1)
                .map(String::from),
        );
        let whole = uri.to_string();
        let target = if path.is_empty() {
            whole
        } else {
            let (base, query) = whole.split_at(whole.find('?').unwrap_or(whole.len()));
            format!(
                "{}{path}{query}",
                base.trim_end_matches('/').trim_end_matches(path)
            )
        };
        let request = headers.iter().fold(
            self.0.post(target).content_type(content_type),
            |request, (name, value)| request.header(*name, value),
        );
        let failed = |error: ureq::Error| {
            let authority = uri.authority().map_or("", |authority| authority.as_str());
            format!(
                "cannot reach {authority}: {}",
                redact(&error.to_string(), &secrets)
            )
        };
        let mut response = request.send(body).map_err(failed)?;
        let retry_after = response
            .headers()
            .get("retry-after")
            .and_then(|header| pause(header.to_str().ok()?));
        let body = response
            .body_mut()
            .with_config()
            .limit(REPLY_BYTES)
            .lossy_utf8(true)
            .read_to_string()
            .map_err(failed)?;
        Ok(Reply {
            status: response.status().as_u16(),
            body,
            retry_after,
            secrets,
        })
    }
}

/// Seconds, or an HTTP date.
fn pause(header: &str) -> Option<Duration> {
    let until = || {
        jiff::fmt::rfc2822::DateTimeParser::new()
            .parse_timestamp(header)
            .ok()
    };
    let seconds =
        header.trim().parse().ok().or_else(|| {
            u64::try_from(until()?.as_second() - jiff::Timestamp::now().as_second()).ok()
        });
    seconds.map(Duration::from_secs)
}

fn redact(text: &str, secrets: &[String]) -> String {
    let hidden = secrets
        .iter()
        .fold(text.to_owned(), |text, secret| text.replace(secret, "…"));
    printable(&shorten(hidden.trim(), 200)).into_owned()
}

impl Reply {
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// The status, what it usually means, and the receiver's own words.
    pub fn explain(&self, status: u16, words: &str) -> String {
        let hint = match status {
            300..=399 => ", a redirect, which is not followed; give the final `url`",
            401 | 403 => "; check `secret`",
            404 | 405 | 410 => "; check `url`",
            413 => "; lower `max_bytes`",
            _ => "",
        };
        let words = redact(words, &self.secrets);
        format!(
            "the receiver answered HTTP {status}{hint}{}{words}",
            if words.is_empty() { "" } else { ": " }
        )
    }

    pub fn fault(&self) -> Fault {
        Fault {
            reason: self.explain(self.status, &self.body),
            retry_after: self.retry_after,
        }
    }

    /// The fate of a message that was sent alone.
    pub fn fate(&self) -> Result<Fate, Fault> {
        match self.status {
            200..300 => Ok(Fate::Delivered),
            400 | 413 | 422 => Ok(Fate::SetAside(self.fault().reason)),
            _ => Err(self.fault()),
        }
    }
}
