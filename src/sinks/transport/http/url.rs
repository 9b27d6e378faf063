//! A receiver's URL.

use http::Uri;
use http::uri::Authority;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::sinks::SinkConfig;
use crate::sinks::error::SetupError;

const ESCAPED_IN_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// The sink's `url`, read afresh if it is a secret.
pub fn configured(config: &SinkConfig) -> Result<Uri, SetupError> {
    match &config.url {
        Some(url) => parse("url", &url.read()?),
        None => Err(SetupError::InvalidUrl { key: "url" }),
    }
}

/// `key` is where the text stands in the configuration.
pub fn parse(key: &'static str, text: &str) -> Result<Uri, SetupError> {
    let url: Uri = text.parse().map_err(|_| SetupError::InvalidUrl { key })?;
    let is_web = matches!(url.scheme_str(), Some("http" | "https"));
    if !is_web || url.host().is_none_or(str::is_empty) {
        return Err(SetupError::InvalidUrl { key });
    }
    if authority(&url).contains('@') {
        return Err(SetupError::PasswordInUrl { key });
    }
    Ok(url)
}

/// The host and port, which are all of a URL that a message may show.
pub fn authority(url: &Uri) -> &str {
    url.authority().map_or("", Authority::as_str)
}

/// A name, as one segment of a path.
pub fn segment(name: Option<&str>) -> String {
    utf8_percent_encode(name.unwrap_or_default(), ESCAPED_IN_SEGMENT).to_string()
}

/// The URL with `path` added to its own, and its query kept.
///
/// People often give an endpoint in place of the base. The first of `endpoints` that ends the URL is taken off.
pub fn with_path(url: &Uri, endpoints: &[&str], path: &str) -> String {
    let own = url.path().trim_end_matches('/');
    let base = endpoints.iter().find_map(|end| own.strip_suffix(end));
    let base = base.unwrap_or(own);
    let scheme = url.scheme_str().unwrap_or_default();
    let query = url.query().map(|query| format!("?{query}"));
    let query = query.unwrap_or_default();
    format!("{scheme}://{}{base}{path}{query}", authority(url))
}
