//! Receivers that take one message in a request: webhooks and Alertmanager.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::http::{Client, authorization};
use super::{Fate, Fault, Transport, render};
use crate::sinks::{Format, Notice, SinkConfig};

const ENVELOPE_BYTES: usize = 100;

pub struct Webhook(Client);

/// The `webhook-signature` of Standard Webhooks.
fn sign(secret: &str, id: &str, timestamp: &str, body: &str) -> Result<String, &'static str> {
    const BAD_KEY: &str = "a webhook's secret is `whsec_` and then 24 to 64 random bytes in base64";
    let key = BASE64
        .decode(secret.strip_prefix("whsec_").unwrap_or(secret))
        .ok()
        .filter(|key| key.len() >= 24);
    let mac = Hmac::<Sha256>::new_from_slice(&key.ok_or(BAD_KEY)?).map_err(|_| BAD_KEY)?;
    Ok(format!(
        "v1,{}",
        BASE64.encode(
            mac.chain_update([id, timestamp, body].join("."))
                .finalize()
                .into_bytes()
        )
    ))
}

impl Webhook {
    pub fn new(config: &SinkConfig) -> Result<Self, String> {
        for secret in config.secret.iter() {
            sign(&secret.read()?, "", "", "")?;
        }
        Client::new(config).map(Self)
    }
}

impl Transport for Webhook {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        fates: &mut Vec<Fate>,
    ) -> Result<(), Fault> {
        for notice in notices {
            let mut body = render(config, notice, ENVELOPE_BYTES);
            if config.format() == Format::Json {
                body = format!(
                    r#"{{"type":"reachd.{}","timestamp":"{}","data":{body}}}"#,
                    notice.kind(),
                    notice.time()
                );
            }
            let (id, timestamp) = (notice.uid(), jiff::Timestamp::now().as_second().to_string());
            let mut headers = Vec::new();
            if let Some(secret) = &config.secret {
                headers.push((
                    "webhook-signature",
                    sign(&secret.read()?, &id, &timestamp, &body)?,
                ));
            }
            headers.extend([("webhook-id", id), ("webhook-timestamp", timestamp)]);
            fates.push(
                self.0
                    .post(config, "", "application/json", &headers, &body)?
                    .fate()?,
            );
        }
        Ok(())
    }
}

pub struct Alertmanager(pub Client);

impl Transport for Alertmanager {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        fates: &mut Vec<Fate>,
    ) -> Result<(), Fault> {
        for notice in notices {
            let (body, headers) = (
                format!("[{}]", render(config, notice, 2)),
                authorization(config, "Bearer")?,
            );
            fates.push(
                self.0
                    .post(
                        config,
                        "/api/v2/alerts",
                        "application/json",
                        &headers,
                        &body,
                    )?
                    .fate()?,
            );
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_signature_is_that_of_the_standards_own_example() {
        let (secret, id) = (
            "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw",
            "msg_p5jXN8AQM9LWM0D4loKWxJek",
        );
        let signature = super::sign(secret, id, "1614265330", r#"{"test": 2432232314}"#);
        assert_eq!(
            signature.unwrap(),
            "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="
        );
    }
}
