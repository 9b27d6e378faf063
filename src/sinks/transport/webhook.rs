//! Webhooks, with one message in each request, signed as Standard Webhooks lays down.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use sha2::Sha256;

use super::http::{Header, HttpClient};
use super::{Disposition, SendError, SetupError, Transport, render};
use crate::sinks::{Format, Notice, SinkConfig};

/// Room for what `body` puts around a notice.
const ENVELOPE_BYTES: usize = 100;
const MIN_KEY_BYTES: usize = 24;

pub struct Webhook {
    client: HttpClient,
}

impl Webhook {
    pub fn new(config: &SinkConfig) -> Result<Self, SetupError> {
        if let Some(secret) = &config.secret {
            signing_key(&secret.read()?)?;
        }
        let client = HttpClient::new(config)?;
        Ok(Self { client })
    }
}

impl Transport for Webhook {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        dispositions: &mut Vec<Disposition>,
    ) -> Result<(), SendError> {
        for notice in notices {
            let body = body(config, notice);
            let headers = headers(config, notice, &body)?;
            let reply = self
                .client
                .post(config, "", "application/json", &headers, &body)?;
            dispositions.push(reply.disposition()?);
        }
        Ok(())
    }
}

/// Our own JSON goes into the standard's envelope. Other formats have their own shape.
fn body(config: &SinkConfig, notice: &Notice) -> String {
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
