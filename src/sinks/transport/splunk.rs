//! Splunk's HTTP Event Collector.
//!
//! A token with indexer acknowledgement answers with an `ackId`. Its events count once Splunk says that they are indexed.

use std::time::{Duration, Instant};

use serde_json::json;

use super::http::{Header, HttpClient, HttpReply, JSON, Post, TOO_LARGE, headers, url};
use super::patience::Patience;
use super::{SendError, SetupError, Transport, host_name, render};
use crate::backoff::Backoff;
use crate::sinks::{Notice, SinkConfig};

const EVENT_PATH: &str = "/services/collector/event";
const ACK_PATH: &str = "/services/collector/ack";
/// What Splunk's pages give as the collector's URL.
const ENDPOINTS: [&str; 5] = [
    "/services/collector",
    EVENT_PATH,
    "/services/collector/event/1.0",
    "/services/collector/raw",
    "/services/collector/raw/1.0",
];
const ACK_POLLS: Backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(5));
/// The code for a token without acknowledgement.
const ACK_DISABLED: u64 = 14;
/// Success, and two warnings that the queues are nearly full.
const ACCEPTED: [u64; 3] = [0, 24, 25];
/// No data, bad format, no `event`, blank `event`, bad `fields`.
///
/// The other codes of a 400 blame the configuration.
const BAD_PAYLOAD: [u64; 5] = [5, 6, 12, 13, 15];
/// Room for the key `event` and the end of the line.
const EVENT_KEY_BYTES: usize = 12;

pub struct Splunk {
    client: HttpClient,
    /// A token with acknowledgement demands one, and any other token ignores it.
    channel: String,
    ack_patience: Patience,
}

impl Splunk {
    pub fn new(config: &SinkConfig) -> Result<Self, SetupError> {
        Ok(Self {
            client: HttpClient::new(config)?,
            channel: random_guid(),
            ack_patience: Patience::new(config.timeout()),
        })
    }

    fn post(
        &mut self,
        config: &SinkConfig,
        path: &str,
        body: &str,
    ) -> Result<HttpReply, SendError> {
        let mut headers = headers::authorization(config, "Splunk")?;
        headers.push(Header::new(
            "x-splunk-request-channel",
            self.channel.clone(),
        ));
        let base = url::configured(config)?;
        let post = Post {
            base: &base,
            target: url::with_path(&base, &ENDPOINTS, path),
            content_type: JSON,
            headers,
            body,
        };
        self.client.post(config, post)
    }

    /// Returns once Splunk has indexed the request with this id.
    fn await_ack(&mut self, config: &SinkConfig, ack_id: u64) -> Result<(), SendError> {
        let question = json!({"acks": [ack_id]}).to_string();
        let began = Instant::now();
        let mut polls = ACK_POLLS;
        loop {
            let reply = self.post(config, ACK_PATH, &question)?;
            let is_indexed = reply.json()["acks"][ack_id.to_string()] == true;
            if is_indexed || code(&reply) == Some(ACK_DISABLED) {
                self.ack_patience.answered_after(began.elapsed());
                return Ok(());
            }
            let is_busy = matches!(reply.status, 429 | 503);
            if !reply.is_success() && !is_busy {
                return Err(reply.error());
            }
            if began.elapsed() >= self.ack_patience.limit() {
                let seconds = self.ack_patience.ran_out().as_secs();
                return Err(SendError::new(format!(
                    "Splunk took the events, and did not acknowledge them within {seconds} s; \
                     a load balancer must send each channel to one server"
                )));
            }
            std::thread::sleep(polls.next_pause());
        }
    }
}

impl Transport for Splunk {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        taken: &mut usize,
    ) -> Result<(), SendError> {
        let body: String = notices.iter().map(|notice| line(config, notice)).collect();
        let reply = self.post(config, EVENT_PATH, &body)?;
        if is_accepted(&reply) {
            if let Some(ack_id) = ack_id(&reply) {
                self.await_ack(config, ack_id)?;
            }
            *taken += notices.len();
            return Ok(());
        }
        let has_bad_payload = code(&reply).is_some_and(|code| BAD_PAYLOAD.contains(&code));
        let blames_payload = reply.status == TOO_LARGE || (reply.status == 400 && has_bad_payload);
        if !blames_payload {
            return Err(reply.error());
        }
        if notices.len() > 1 {
            return self.send_in_halves(config, notices, taken);
        }
        Err(reply.refusal())
    }
}

/// The notice under the key `event`, beside Splunk's metadata.
fn line(config: &SinkConfig, notice: &Notice) -> String {
    let seconds = notice.time().as_millisecond() as f64 / 1000.0;
    let mut metadata = json!({
        "time": seconds,
        "host": host_name(),
        "source": "reachd",
        "sourcetype": format!("reachd:{}", config.format()),
    });
    if let Some(index) = &config.index {
        metadata["index"] = index.as_str().into();
    }
    let metadata = metadata.to_string();
    let event = render(config, notice, metadata.len() + EVENT_KEY_BYTES);
    // The event is JSON text already, so it is spliced into the object.
    let open_object = metadata.trim_end_matches('}');
    format!("{open_object},\"event\":{event}}}\n")
}

/// Splunk's own code, in the body of the reply.
fn code(reply: &HttpReply) -> Option<u64> {
    reply.json()["code"].as_u64()
}

/// Gateways that speak the collector's protocol answer without a code. A page, such as a portal's, is no such answer.
fn is_accepted(reply: &HttpReply) -> bool {
    if !reply.is_success() {
        return false;
    }
    if let Some(code) = code(reply) {
        return ACCEPTED.contains(&code);
    }
    match reply.json().as_object() {
        Some(answer) => !answer.contains_key("error"),
        None => {
            let text = reply.body.trim().trim_matches('"').to_ascii_lowercase();
            matches!(text.as_str(), "" | "ok" | "success" | "accepted")
        }
    }
}

/// Splunk's pages spell the key in two ways, and show the id both as a number and as text.
fn ack_id(reply: &HttpReply) -> Option<u64> {
    let answer = reply.json();
    let id = answer.get("ackId").or(answer.get("ackID"))?;
    id.as_u64().or_else(|| id.as_str()?.parse().ok())
}

/// A UUID of version 4. It is no secret.
fn random_guid() -> String {
    format!(
        "{:08x}-{:04x}-4{:03x}-{:04x}-{:012x}",
        fastrand::u32(..),
        fastrand::u16(..),
        fastrand::u16(..1 << 12),
        fastrand::u16(0x8000..0xc000),
        fastrand::u64(..1 << 48),
    )
}
