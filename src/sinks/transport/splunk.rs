//! Splunk's HTTP Event Collector.

use serde_json::{Value, json};

use super::http::{HttpClient, HttpReply, TOO_LARGE, authorization};
use super::{Disposition, SendError, SetupError, Transport, host_name, render};
use crate::sinks::{Notice, SinkConfig};

const PATH: &str = "/services/collector/event";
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
}

impl Splunk {
    pub fn new(config: &SinkConfig) -> Result<Self, SetupError> {
        let client = HttpClient::new(config)?;
        Ok(Self { client })
    }
}

impl Transport for Splunk {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        dispositions: &mut Vec<Disposition>,
    ) -> Result<(), SendError> {
        let body: String = notices.iter().map(|notice| line(config, notice)).collect();
        let headers = authorization(config, "Splunk")?;
        let reply = self
            .client
            .post(config, PATH, "application/json", &headers, &body)?;

        if reply.status == 200 && has_code(&reply, &ACCEPTED) {
            let total = dispositions.len() + notices.len();
            dispositions.resize(total, Disposition::Delivered);
            return Ok(());
        }
        let blames_payload =
            reply.status == TOO_LARGE || (reply.status == 400 && has_code(&reply, &BAD_PAYLOAD));
        if !blames_payload {
            return Err(reply.error());
        }
        if notices.len() > 1 {
            return self.send_in_halves(config, notices, dispositions);
        }
        dispositions.push(Disposition::SetAside(reply.error().reason));
        Ok(())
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

/// Whether Splunk's own code, in the body of the reply, is one of `codes`.
fn has_code(reply: &HttpReply, codes: &[u64]) -> bool {
    let answer: Value = serde_json::from_str(&reply.body).unwrap_or_default();
    let code = answer["code"].as_u64();
    code.is_some_and(|code| codes.contains(&code))
}
