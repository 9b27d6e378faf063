//! A client that is generated from `proto/`, and shares no code with the commands.

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Response, Status, Streaming};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
use tonic_types::StatusExt;

use crate::harness::{Daemon, PATIENCE};

#[allow(
    clippy::all,
    clippy::allow_attributes_without_reason,
    reason = "generated"
)]
pub mod v1 {
    tonic::include_proto!("reachd.v1");
}

pub type Client = v1::reachd_service_client::ReachdServiceClient<Channel>;

impl Daemon {
    pub async fn channel(&self) -> Channel {
        Endpoint::from_shared(self.url.clone())
            .unwrap()
            .timeout(PATIENCE)
            .connect()
            .await
            .unwrap()
    }

    pub async fn client(&self) -> Client {
        Client::new(self.channel().await)
    }

    pub async fn health(&self, service: &str) -> ServingStatus {
        let request = HealthCheckRequest {
            service: service.into(),
        };
        HealthClient::new(self.channel().await)
            .check(request)
            .await
            .unwrap()
            .into_inner()
            .status()
    }
}

pub async fn next<T>(stream: &mut Streaming<T>) -> Result<Option<T>, Status> {
    tokio::time::timeout(PATIENCE, stream.message())
        .await
        .unwrap()
}

pub async fn drain<T>(call: Result<Response<Streaming<T>>, Status>) -> Result<Vec<T>, Status> {
    let mut stream = call?.into_inner();
    let mut all = Vec::new();
    while let Some(message) = next(&mut stream).await? {
        all.push(message);
    }
    Ok(all)
}

pub async fn alerts(client: &mut Client) -> Vec<v1::Alert> {
    let call = client
        .watch_alerts(v1::WatchAlertsRequest {
            after_id: 0,
            stop_at_end: true,
        })
        .await;
    drain(call)
        .await
        .unwrap()
        .into_iter()
        .flat_map(|batch| batch.alerts)
        .collect()
}

#[track_caller]
pub fn assert_fails<T: std::fmt::Debug>(
    result: Result<T, Status>,
    code: Code,
    reason: &str,
) -> Status {
    let status = result.unwrap_err();
    let found = status.get_details_error_info().map(|info| info.reason);
    assert_eq!(status.code(), code, "{status:?}");
    assert_eq!(found.as_deref(), Some(reason), "{status:?}");
    status
}

pub fn question(condition: &str) -> Option<v1::Question> {
    Some(v1::Question {
        never: Some(v1::question::Never::Condition(condition.into())),
        ..Default::default()
    })
}

/// Under the rooms policy, `Assign` is authorized and `Remove` is not.
pub fn membership(id: &str, op: v1::Op, user: &str) -> v1::Event {
    let change = v1::Change {
        op: op.into(),
        user: user.into(),
        group: "G1".into(),
        ..Default::default()
    };
    v1::Event {
        id: id.into(),
        changes: vec![change],
        ..Default::default()
    }
}

/// An open `Ingest` call.
pub struct Feed {
    pub requests: mpsc::Sender<v1::IngestRequest>,
    pub responses: Streaming<v1::IngestResponse>,
}

impl Feed {
    pub async fn open(client: &mut Client) -> Result<Self, Status> {
        let (requests, to_send) = mpsc::channel(1);
        Ok(Self {
            requests,
            responses: client
                .ingest(ReceiverStream::new(to_send))
                .await?
                .into_inner(),
        })
    }

    pub async fn send(&mut self, events: Vec<v1::Event>) -> Result<Vec<v1::Receipt>, Status> {
        let _ = self.requests.send(v1::IngestRequest { events }).await;
        Ok(next(&mut self.responses)
            .await?
            .ok_or_else(|| Status::aborted("the stream ended"))?
            .receipts)
    }
}
