//! Alertmanager's API v2, with one alert in each request.

use super::http::{HttpClient, authorization};
use super::{Disposition, SendError, SetupError, Transport, render};
use crate::sinks::{Notice, SinkConfig};

const PATH: &str = "/api/v2/alerts";

pub struct Alertmanager {
    client: HttpClient,
}

impl Alertmanager {
    pub fn new(config: &SinkConfig) -> Result<Self, SetupError> {
        let client = HttpClient::new(config)?;
        Ok(Self { client })
    }
}

impl Transport for Alertmanager {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        dispositions: &mut Vec<Disposition>,
    ) -> Result<(), SendError> {
        for notice in notices {
            let body = format!("[{}]", render(config, notice, "[]".len()));
            let headers = authorization(config, "Bearer")?;
            let reply = self
                .client
                .post(config, PATH, "application/json", &headers, &body)?;
            dispositions.push(reply.disposition()?);
        }
        Ok(())
    }
}
