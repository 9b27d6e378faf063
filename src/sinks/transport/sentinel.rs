//! Microsoft Sentinel, through Azure Monitor's Logs Ingestion API.

use super::entra_token::EntraToken;
use super::http::{Header, HttpClient, JSON, Post, url};
use super::{SendError, SetupError, Transport, render};
use crate::sinks::{Notice, SinkConfig};

const API_VERSION: &str = "api-version=2023-01-01";
/// The API's limit for one call.
const MAX_REQUEST_BYTES: usize = 1_000_000;

pub struct Sentinel {
    client: HttpClient,
    token: EntraToken,
}

impl Sentinel {
    pub fn new(config: &SinkConfig) -> Result<Self, SetupError> {
        Ok(Self {
            client: HttpClient::new(config)?,
            token: EntraToken::new(config)?,
        })
    }
}

impl Transport for Sentinel {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        taken: &mut usize,
    ) -> Result<(), SendError> {
        let row = |notice| render(config, notice, 0);
        let rows: Vec<_> = notices.iter().map(row).collect();
        let body = format!("[{}]", rows.join(","));
        if body.len() > MAX_REQUEST_BYTES && notices.len() > 1 {
            return self.send_in_halves(config, notices, taken);
        }

        let base = url::configured(config)?;
        let post = Post {
            base: &base,
            target: target(config, &base),
            content_type: JSON,
            headers: vec![Header::authorization("Bearer", &self.token.get(config)?)],
            body: &body,
        };
        let reply = self.client.post(config, post)?;
        if matches!(reply.status, 401 | 403) {
            self.token.forget();
        }
        if reply.is_refusal() && notices.len() > 1 {
            return self.send_in_halves(config, notices, taken);
        }
        reply.outcome()?;
        if reply.body.trim_start().starts_with('<') {
            let reason = "the reply is not one of the Logs Ingestion API; check `url`";
            return Err(SendError::new(reason));
        }
        *taken += notices.len();
        Ok(())
    }
}

fn target(config: &SinkConfig, base: &http::Uri) -> String {
    let rule = url::segment(config.rule_id.as_deref());
    let stream = url::segment(config.stream.as_deref());
    let path = format!("/dataCollectionRules/{rule}/streams/{stream}");
    let target = url::with_path(base, &[&path], &path);
    match base.query() {
        None => format!("{target}?{API_VERSION}"),
        Some(query) if query.contains("api-version=") => target,
        Some(_) => format!("{target}&{API_VERSION}"),
    }
}
