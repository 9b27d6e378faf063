//! The bulk API of Elasticsearch and OpenSearch, whose items fail one by one inside a successful reply.

use serde_json::{Value, json};

use super::http::{Client, authorization};
use super::{Fate, Fault, Transport, render};
use crate::sinks::{Notice, SinkConfig};

pub struct Elasticsearch(pub Client);

impl Transport for Elasticsearch {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        fates: &mut Vec<Fate>,
    ) -> Result<(), Fault> {
        let pair = |notice: &Notice| {
            format!(
                "{}\n{}\n",
                json!({"create": {"_id": notice.uid()}}),
                render(config, notice, 0)
            )
        };
        let index: String = config
            .index
            .iter()
            .flat_map(|index| index.bytes())
            .map(escape)
            .collect();
        let (body, headers) = (
            notices.iter().map(pair).collect::<String>(),
            authorization(config, "ApiKey")?,
        );
        let reply = self.0.post(
            config,
            &format!("/{index}/_bulk"),
            "application/x-ndjson",
            &headers,
            &body,
        )?;
        match (reply.status, notices.len()) {
            (413, 1) => return reply.fate().map(|fate| fates.push(fate)),
            (413, many) => {
                return notices
                    .chunks(many.div_ceil(2))
                    .try_for_each(|half| self.send(config, half, fates));
            }
            _ if !reply.is_success() => return Err(reply.fault()),
            _ => {}
        }
        let answer: Value = serde_json::from_str(&reply.body).unwrap_or_default();
        let items = answer["items"]
            .as_array()
            .filter(|items| items.len() == notices.len());
        for item in items
            .ok_or("the reply is not one of the bulk API; check `url`")?
            .iter()
            .map(|item| &item["create"])
        {
            let status = item["status"]
                .as_u64()
                .and_then(|status| u16::try_from(status).ok())
                .unwrap_or(500);
            let cause = item["error"]["type"].as_str().unwrap_or_default();
            let reason = || {
                reply.explain(
                    status,
                    &format!(
                        "{cause}: {}",
                        item["error"]["reason"].as_str().unwrap_or_default()
                    ),
                )
            };
            // These come as 400 too, and are the index's fault and not the alert's.
            let blames_the_index =
                ["index_closed_exception", "invalid_index_name_exception"].contains(&cause);
            match status {
                // 409: an earlier try has stored it.
                200..300 | 409 => fates.push(Fate::Delivered),
                400..500 if ![401, 403, 404, 429].contains(&status) && !blames_the_index => {
                    fates.push(Fate::SetAside(reason()))
                }
                _ => return Err(reason().into()),
            }
        }
        Ok(())
    }
}

fn escape(byte: u8) -> String {
    if byte.is_ascii_alphanumeric() || b"-_.".contains(&byte) {
        char::from(byte).into()
    } else {
        format!("%{byte:02X}")
    }
}
