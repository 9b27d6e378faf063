//! The bulk API of Elasticsearch and OpenSearch, whose items fail one by one inside a successful reply.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::http::{HttpClient, HttpReply, TOO_LARGE, authorization};
use super::{Disposition, SendError, SetupError, Transport, render};
use crate::sinks::{Notice, SinkConfig};

/// The characters of an index's name that are escaped in a URL.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
/// These come with the status 400 too, and are the index's fault and not the alert's.
const INDEX_ERRORS: [&str; 2] = ["index_closed_exception", "invalid_index_name_exception"];

pub struct Elasticsearch {
    client: HttpClient,
}

impl Elasticsearch {
    pub fn new(config: &SinkConfig) -> Result<Self, SetupError> {
        let client = HttpClient::new(config)?;
        Ok(Self { client })
    }

    fn post(&self, config: &SinkConfig, notices: &[Notice]) -> Result<HttpReply, SendError> {
        let index = config.index.as_deref().unwrap_or_default();
        let path = format!("/{}/_bulk", utf8_percent_encode(index, ESCAPED));
        let mut body = String::new();
        for notice in notices {
            // With an id of our own, a retry cannot store a notice twice.
            let action = json!({"create": {"_id": notice.uid()}});
            let document = render(config, notice, 0);
            body += &format!("{action}\n{document}\n");
        }
        let headers = authorization(config, "ApiKey")?;
        self.client
            .post(config, &path, "application/x-ndjson", &headers, &body)
    }
}

impl Transport for Elasticsearch {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        dispositions: &mut Vec<Disposition>,
    ) -> Result<(), SendError> {
        let reply = self.post(config, notices)?;
        if reply.status == TOO_LARGE {
            if notices.len() > 1 {
                return self.send_in_halves(config, notices, dispositions);
            }
            dispositions.push(reply.disposition()?);
            return Ok(());
        }
        if !reply.is_success() {
            return Err(reply.error());
        }
        let answer: Value = serde_json::from_str(&reply.body).unwrap_or_default();
        let items = match answer["items"].as_array() {
            Some(items) if items.len() == notices.len() => items,
            _ => {
                let reason = "the reply is not one of the bulk API; check `url`";
                return Err(SendError::new(reason));
            }
        };
        for item in items {
            dispositions.push(item_disposition(&item["create"], &reply)?);
        }
        Ok(())
    }
}

/// What became of one document, by its item in the reply.
fn item_disposition(item: &Value, reply: &HttpReply) -> Result<Disposition, SendError> {
    let status = item["status"].as_u64();
    let status = status
        .and_then(|status| u16::try_from(status).ok())
        .unwrap_or(500);
    // A conflict means that an earlier try has stored it.
    if matches!(status, 200..300 | 409) {
        return Ok(Disposition::Delivered);
    }
    let error_type = item["error"]["type"].as_str().unwrap_or_default();
    let error_reason = item["error"]["reason"].as_str().unwrap_or_default();
    let reason = reply.explain(status, &format!("{error_type}: {error_reason}"));
    match status {
        // Credentials, a missing index and throttling are not the document's fault.
        401 | 403 | 404 | 429 => Err(SendError::new(reason)),
        400..500 if !INDEX_ERRORS.contains(&error_type) => Ok(Disposition::SetAside(reason)),
        _ => Err(SendError::new(reason)),
    }
}
