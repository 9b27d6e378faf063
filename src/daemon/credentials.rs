//! What a request shows to say who sent it: a token, or a certificate that TLS has verified.

use std::sync::Arc;

use axum::extract::Request;
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use x509_parser::prelude::{FromDer, GeneralName, X509Certificate};

use super::connection::Connection;
use super::{paths, tokens};

/// A header of authorization goes before a certificate, even one that cannot be read.
pub enum Credentials {
    /// The token's hash.
    Token(String),
    UnreadableToken,
    /// The common name and the alternative names. Empty without a certificate.
    Certificate(Vec<String>),
}

impl Credentials {
    pub fn of(request: &Request) -> Self {
        let Some(header) = request.headers().get(http::header::AUTHORIZATION) else {
            return Self::Certificate(certificate_names(request).unwrap_or_default());
        };
        match token_in(header, paths::is_page(request.uri().path())) {
            Some(token) => Self::Token(tokens::hash(token.trim().as_bytes())),
            None => Self::UnreadableToken,
        }
    }
}

fn token_in(header: &http::HeaderValue, is_for_a_page: bool) -> Option<String> {
    let (scheme, secret) = header.to_str().ok()?.split_once(' ')?;
    match &*scheme.to_ascii_lowercase() {
        "bearer" => Some(secret.into()),
        // A browser can ask its user for nothing else. It then sends it unasked, so only pages take it.
        "basic" if is_for_a_page => {
            let pair = String::from_utf8(BASE64.decode(secret.trim()).ok()?).ok()?;
            let (_, password) = pair.split_once(':')?;
            Some(password.into())
        }
        _ => None,
    }
}

fn certificate_names(request: &Request) -> Option<Vec<String>> {
    let connection = request.extensions().get::<Arc<Connection>>()?;
    names_in(connection.certificates.get()?.first()?)
}

fn names_in(der: &[u8]) -> Option<Vec<String>> {
    let (_, certificate) = X509Certificate::from_der(der).ok()?;
    let mut names = Vec::new();
    for common in certificate.subject().iter_common_name() {
        names.extend(common.as_str().ok().map(String::from));
    }
    if let Some(alternatives) = certificate.subject_alternative_name().ok()? {
        for alternative in &alternatives.value.general_names {
            if let GeneralName::DNSName(name)
            | GeneralName::URI(name)
            | GeneralName::RFC822Name(name) = alternative
            {
                names.push(String::from(*name));
            }
        }
    }
    Some(names)
}
