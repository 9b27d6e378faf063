//! Splunk's HTTP Event Collector.

use serde_json::{Value, json};

use super::http::{Client, authorization};
use super::{Fate, Fault, Transport, host_name, render};
use crate::sinks::{Notice, SinkConfig};

/// No data, bad format, no `event`, blank `event`, bad `fields`. The other codes of a 400 blame the configuration.
const BAD_PAYLOAD: [u64; 5] = [5, 6, 12, 13, 15];

pub struct Splunk(pub Client);

fn event(config: &SinkConfig, notice: &Notice) -> String {
    let seconds = notice.time().as_millisecond() as f64 / 1000.0;
    let mut about = json!({"time": seconds, "host": host_name(), "source": "reachd", "sourcetype": format!("reachd:{}", config.format())});
    config
        .index
        .iter()
        .for_each(|index| about["index"] = index.as_str().into());
    let about = about.to_string();
    format!(
        "{},\"event\":{}}}\n",
        about.trim_end_matches('}'),
        render(config, notice, about.len() + 12)
    )
}

impl Transport for Splunk {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        fates: &mut Vec<Fate>,
    ) -> Result<(), Fault> {
        let body: String = notices.iter().map(|notice| event(config, notice)).collect();
        let reply = self.0.post(
            config,
            "/services/collector/event",
            "application/json",
            &authorization(config, "Splunk")?,
            &body,
        )?;
        let code = serde_json::from_str::<Value>(&reply.body)
            .ok()
            .and_then(|reply| reply["code"].as_u64());
        match (reply.status, code) {
            // 24 and 25 warn that the queues are nearly full.
            (200, Some(0 | 24 | 25)) => fates.extend(notices.iter().map(|_| Fate::Delivered)),
            (status, _)
                if status != 413
                    && !(status == 400 && code.is_some_and(|code| BAD_PAYLOAD.contains(&code))) =>
            {
                return Err(reply.fault());
            }
            _ if notices.len() == 1 => fates.push(Fate::SetAside(reply.fault().reason)),
            // One of them is to blame, and only that one may be given up.
            _ => notices
                .chunks(notices.len().div_ceil(2))
                .try_for_each(|half| self.send(config, half, fates))?,
        }
        Ok(())
    }
}
