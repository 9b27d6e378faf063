//! The bulk API of Elasticsearch and OpenSearch, whose items fail one by one inside a successful reply.

use serde_json::{Value, json};

use super::http::{HttpClient, HttpReply, Post, TOO_LARGE, headers, url};
use super::{SendError, SetupError, Transport, render};
use crate::sinks::{Notice, SinkConfig};

/// These come with the status 400 too, and are the index's fault and not the alert's.
const INDEX_ERRORS: [&str; 3] = [
    "index_closed_exception",
    "invalid_index_name_exception",
    "validation_exception",
];

pub struct Elasticsearch {
    client: HttpClient,
}

impl Elasticsearch {
    pub fn new(config: &SinkConfig) -> Result<Self, SetupError> {
        let client = HttpClient::new(config)?;
        Ok(Self { client })
    }

    fn post(&mut self, config: &SinkConfig, notices: &[Notice]) -> Result<HttpReply, SendError> {
        let path = format!("/{}/_bulk", url::segment(config.index.as_deref()));
        let mut body = String::new();
        for notice in notices {
            // With an id of our own, a retry cannot store a notice twice.
            let action = json!({"create": {"_id": notice.uid()}});
            let document = render(config, notice, 0);
            body += &format!("{action}\n{document}\n");
        }
        let base = url::configured(config)?;
        let post = Post {
            base: &base,
            target: url::with_path(&base, &[&path, "/_bulk"], &path),
            content_type: "application/x-ndjson",
            headers: headers::authorization(config, "ApiKey")?,
            body: &body,
        };
        self.client.post(config, post)
    }
}

impl Transport for Elasticsearch {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        taken: &mut usize,
    ) -> Result<(), SendError> {
        let reply = self.post(config, notices)?;
        if reply.status == TOO_LARGE {
            if notices.len() > 1 {
                return self.send_in_halves(config, notices, taken);
            }
            return Err(reply.refusal());
        }
        if !reply.is_success() {
            return Err(reply.error());
        }
        let answer = reply.json();
        let items = match answer["items"].as_array() {
            Some(items) if items.len() == notices.len() => items,
            _ => {
                let reason = "the reply is not one of the bulk API; check `url`";
                return Err(SendError::new(reason));
            }
        };
        for item in items {
            item_outcome(&item["create"], &reply)?;
            *taken += 1;
        }
        Ok(())
    }
}

/// What became of one document, by its item in the reply.
fn item_outcome(item: &Value, reply: &HttpReply) -> Result<(), SendError> {
    let status = item["status"].as_u64();
    let status = status
        .and_then(|status| u16::try_from(status).ok())
        .unwrap_or(500);
    // A conflict means that an earlier try has stored it.
    if matches!(status, 200..300 | 409) {
        return Ok(());
    }
    let error_type = item["error"]["type"].as_str().unwrap_or_default();
    let error_reason = item["error"]["reason"].as_str().unwrap_or_default();
    let reason = reply.explain(status, &format!("{error_type}: {error_reason}"));
    match status {
        // Credentials, a missing index and throttling are not the document's fault.
        401 | 403 | 404 | 429 => Err(SendError::new(reason)),
        400..500 if !INDEX_ERRORS.contains(&error_type) => Err(SendError::refusal(reason)),
        _ => Err(SendError::new(reason)),
    }
}
