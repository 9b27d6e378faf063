//! An access token from Microsoft Entra ID, by OAuth's client credentials flow.

use std::time::Duration;

use http::Uri;
use jiff::Timestamp;

use super::http::{HttpClient, Post, url};
use super::{SendError, SetupError};
use crate::sinks::SinkConfig;
use crate::sinks::format::BodySyntax;

/// Both are those of Azure's public cloud.
const DEFAULT_LOGIN_URL: &str = "https://login.microsoftonline.com";
const DEFAULT_AUDIENCE: &str = "https://monitor.azure.com";

pub struct EntraToken {
    client: HttpClient,
    login_url: Uri,
    /// The token, and when to ask for the next.
    current: Option<(String, Timestamp)>,
}

impl EntraToken {
    /// Asks for nothing yet.
    pub fn new(config: &SinkConfig) -> Result<Self, SetupError> {
        let login_url = config.login_url.as_deref().unwrap_or(DEFAULT_LOGIN_URL);
        let login_url = url::parse("login_url", login_url)?;
        Ok(Self {
            client: HttpClient::for_url(config, &login_url)?,
            login_url,
            current: None,
        })
    }

    /// A token is used for half of its life.
    pub fn get(&mut self, config: &SinkConfig) -> Result<String, SendError> {
        let now = Timestamp::now();
        if let Some((token, renewal)) = &self.current
            && now < *renewal
        {
            return Ok(token.clone());
        }
        let (token, lifetime) = self.request(config).map_err(|error| SendError {
            reason: format!("cannot sign in to Microsoft Entra ID: {error}"),
            ..error
        })?;
        let renewal = now.checked_add(lifetime / 2).unwrap_or(now);
        self.current = Some((token.clone(), renewal));
        Ok(token)
    }

    /// For a token that the receiver has turned down.
    pub fn forget(&mut self) {
        self.current = None;
    }

    fn request(&mut self, config: &SinkConfig) -> Result<(String, Duration), SendError> {
        let tenant = url::segment(config.tenant_id.as_deref());
        let path = format!("/{tenant}/oauth2/v2.0/token");
        let post = Post {
            base: &self.login_url,
            target: url::with_path(&self.login_url, &[&path], &path),
            content_type: "application/x-www-form-urlencoded",
            headers: Vec::new(),
            body: &form(config)?,
        };
        let reply = self.client.post_as_given(config, post)?;
        if !reply.is_success() {
            return Err(reply.error());
        }
        let answer = reply.json();
        let Some(token) = answer["access_token"].as_str() else {
            return Err(SendError::new("the reply has no token; check `login_url`"));
        };
        let seconds = answer["expires_in"].as_u64().unwrap_or_default();
        Ok((token.into(), Duration::from_secs(seconds)))
    }
}

fn form(config: &SinkConfig) -> Result<String, SetupError> {
    let secret = config.secret.as_ref().map(|secret| secret.read());
    let secret = secret.transpose()?.unwrap_or_default();
    let audience = config.audience.as_deref().unwrap_or(DEFAULT_AUDIENCE);
    let scope = format!("{audience}/.default");
    let fields = [
        ("grant_type", "client_credentials"),
        ("client_id", config.client_id.as_deref().unwrap_or_default()),
        ("client_secret", &secret),
        ("scope", &scope),
    ];
    let pairs = fields.map(|(name, value)| format!("{name}={}", BodySyntax::Form.escape(value)));
    Ok(pairs.join("&"))
}
