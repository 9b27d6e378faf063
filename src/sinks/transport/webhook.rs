//! Webhooks, with one message in each request, signed as Standard Webhooks lays down.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use sha2::Sha256;

use super::http::{Header, HttpClient, HttpReply, JSON, Post, url};
use super::{SendError, SetupError, Transport, render};
use crate::sinks::format::{Template, Values};
use crate::sinks::{Format, Notice, SinkConfig};

/// Room for what `standard_body` puts around a notice.
const ENVELOPE_BYTES: usize = 100;
const MIN_KEY_BYTES: usize = 24;
/// A Teams connector answers 200 to a message that it did not deliver, and says so in the body.
const TEAMS_FAILURE: &str = "Webhook message delivery failed";
const TEAMS_STATUS: &str = "Microsoft Teams endpoint returned HTTP error ";

pub struct Webhook {
    client: HttpClient,
    template: Option<Template>,
}

impl Webhook {
    pub fn new(config: &SinkConfig) -> Result<Self, SetupError> {
        if let Some(secret) = &config.secret {
            signing_key(&secret.read()?)?;
        }
        let mut template = None;
        if let Some(source) = &config.template {
            let values = values(config)?;
            template = Some(Template::new(
                source.read()?,
                content_type(config),
                &values,
            )?);
        }
        let client = HttpClient::new(config)?;
        Ok(Self { client, template })
    }

    fn body(&self, config: &SinkConfig, notice: &Notice) -> Result<String, SendError> {
        let Some(template) = &self.template else {
            return Ok(standard_body(config, notice));
        };
        // A template that fails for one alert must not hold up all the others.
        template
            .render(notice, &values(config)?, config.max_bytes())
            .map_err(|error| SendError::refusal(error.to_string()))
    }

    fn send_one(&mut self, config: &SinkConfig, notice: &Notice) -> Result<(), SendError> {
        let body = self.body(config, notice)?;
        let base = url::configured(config)?;
        let post = Post {
            base: &base,
            target: base.to_string(),
            content_type: content_type(config),
            headers: headers(config, notice, &body)?,
            body: &body,
        };
        let mut reply = self.client.post(config, post)?;
        let may_be_teams = config.format() == Format::Teams || self.template.is_some();
        if may_be_teams && let Some(status) = status_from_teams(&reply, &body) {
            reply.status = status;
        }
        reply.outcome()
    }
}

impl Transport for Webhook {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        taken: &mut usize,
    ) -> Result<(), SendError> {
        for notice in notices {
            self.send_one(config, notice)?;
            *taken += 1;
        }
        Ok(())
    }
}

/// The status of a failure that a Teams connector reports as a success.
fn status_from_teams(reply: &HttpReply, sent: &str) -> Option<u16> {
    // A receiver that echoes the message may be quoting someone's name.
    let is_echo = |phrase| sent.contains(phrase) && reply.json().is_object();
    let says = |phrase| reply.body.contains(phrase) && !is_echo(phrase);
    if !reply.is_success() || !(says(TEAMS_FAILURE) || says(TEAMS_STATUS)) {
        return None;
    }
    let named = reply.body.split_once(TEAMS_STATUS);
    let status = named.and_then(|(_, rest)| rest.get(..3)?.parse().ok());
    let status = status.filter(|status| *status >= 400);
    Some(status.unwrap_or(http::StatusCode::BAD_GATEWAY.as_u16()))
}

fn content_type(config: &SinkConfig) -> &str {
    config.content_type.as_deref().unwrap_or(JSON)
}

/// The template's `values`, with their secrets read afresh.
fn values(config: &SinkConfig) -> Result<Values, SetupError> {
    let mut values = Values::new();
    for (name, setting) in &config.values {
        values.insert(name.clone(), setting.read()?);
    }
    Ok(values)
}

/// Our own JSON goes into the standard's envelope. Other formats have their own shape.
fn standard_body(config: &SinkConfig, notice: &Notice) -> String {
    let data = render(config, notice, ENVELOPE_BYTES);
    if config.format() != Format::Json {
        return data;
    }
    let kind = notice.kind();
    let time = notice.time();
    format!(r#"{{"type":"reachd.{kind}","timestamp":"{time}","data":{data}}}"#)
}

fn headers(config: &SinkConfig, notice: &Notice, body: &str) -> Result<Vec<Header>, SetupError> {
    let id = notice.uid();
    let timestamp = Timestamp::now().as_second().to_string();
    let mut headers = Vec::new();
    if let Some(secret) = &config.secret {
        let signature = sign(&secret.read()?, &id, &timestamp, body)?;
        headers.push(Header::new("webhook-signature", signature));
    }
    if let (Some(username), Some(password)) = (&config.username, &config.password) {
        headers.push(Header::basic(username, &password.read()?));
    }
    headers.push(Header::new("webhook-id", id));
    headers.push(Header::new("webhook-timestamp", timestamp));
    Ok(headers)
}

fn signing_key(secret: &str) -> Result<Hmac<Sha256>, SetupError> {
    let encoded = secret.strip_prefix("whsec_").unwrap_or(secret);
    match BASE64.decode(encoded) {
        Ok(key) if key.len() >= MIN_KEY_BYTES => {
            Hmac::new_from_slice(&key).map_err(|_| SetupError::InvalidSigningKey)
        }
        _ => Err(SetupError::InvalidSigningKey),
    }
}

/// The value of `webhook-signature`.
fn sign(secret: &str, id: &str, timestamp: &str, body: &str) -> Result<String, SetupError> {
    let mut mac = signing_key(secret)?;
    mac.update(format!("{id}.{timestamp}.{body}").as_bytes());
    let signature = BASE64.encode(mac.finalize().into_bytes());
    Ok(format!("v1,{signature}"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_signature_is_that_of_the_standards_own_example() {
        let secret = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";
        let id = "msg_p5jXN8AQM9LWM0D4loKWxJek";
        let signature = super::sign(secret, id, "1614265330", r#"{"test": 2432232314}"#);
        assert_eq!(
            signature.unwrap(),
            "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="
        );
    }
}
