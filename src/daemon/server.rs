//! The listening sockets, TLS, and the services behind them.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use axum::middleware::from_fn_with_state;
use tokio::net::TcpListener;
use tokio::sync::Notify;
use tonic::service::Routes;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use super::access::{Gate, guard};
use super::listener::Port;
use super::service::{self, Service};
use super::shared::Shared;
use super::shares::Shares;
use super::start_error::StartError;
use super::supervisor::{Supervisor, supervise};
use super::tls::ServerTls;
use super::{probes, scrape};
use crate::config::Config;
use crate::limits;
use crate::wire::DESCRIPTORS;
use crate::wire::v1::reachd_service_server::{ReachdServiceServer, SERVICE_NAME};

/// A question to the health service or to reflection is only a name.
const NAME_REQUEST_BYTES: usize = 16 << 10;
const HEALTH_TICK: Duration = Duration::from_millis(100);

/// A server whose configuration is checked, and which has opened nothing yet.
pub struct Server {
    address: SocketAddr,
    probe_address: Option<SocketAddr>,
    pub tls: Option<Arc<ServerTls>>,
    gate: Arc<Gate>,
}

pub struct Listeners {
    pub calls: TcpListener,
    probes: Option<TcpListener>,
}

impl Server {
    /// Checks all that the configuration says about the network.
    pub fn prepare(config: &Config) -> Result<Self, StartError> {
        let address = resolve(&config.listen)?;
        let probe_address = config.probe_listen.as_deref().map(resolve).transpose()?;
        let is_loopback = address.ip().to_canonical().is_loopback();
        let gate = Arc::new(Gate::new(config, is_loopback)?);
        if !is_loopback && (config.tls.is_none() || gate.is_open_to_all()) {
            if !config.access.allow_insecure {
                return Err(StartError::Insecure(address));
            }
            tracing::warn!(%address, "listening without TLS or without authentication, as asked");
        }
        let tls = config.tls.as_ref().map(ServerTls::new).transpose()?;
        Ok(Self {
            address,
            probe_address,
            tls: tls.map(Arc::new),
            gate,
        })
    }

    pub async fn bind(&self) -> Result<Listeners, StartError> {
        let calls = listen(self.address, "--listen").await?;
        let probes = match self.probe_address {
            Some(address) => Some(listen(address, "--probe-listen").await?),
            None => None,
        };
        Ok(Listeners { calls, probes })
    }

    /// The task ends once the daemon stops and its open calls have ended.
    pub fn serve(
        self,
        listeners: Listeners,
        shared: Arc<Shared>,
    ) -> Result<tokio::task::JoinHandle<()>, StartError> {
        let idle_time = Duration::from_secs(shared.config.idle_seconds.get().into());
        let shortage = Arc::new(Notify::new());
        if let Some(listener) = listeners.probes {
            tracing::info!(address = %listener.local_addr()?, "answering probes");
            let port = Port {
                routes: probes::routes(shared.clone()),
                tls: None,
                idle_time,
                shortage: shortage.clone(),
            };
            tokio::spawn(port.serve(listener, std::future::pending()));
        }
        if let Some(tls) = &self.tls {
            tls.warn_of_dates();
        }
        let (health, router) = routes(&shared)?;
        let supervisor = Supervisor {
            shares: Shares::default(),
            stall_time: idle_time,
        };
        let port = Port {
            routes: router
                .layer(from_fn_with_state(supervisor, supervise))
                .layer(from_fn_with_state(self.gate, guard))
                // Or else each request would build the layers anew.
                .with_state(()),
            tls: self.tls,
            idle_time,
            shortage,
        };
        Ok(tokio::spawn(async move {
            set_health(&health, ServingStatus::Serving).await;
            let until_stopped = report_health(&shared, &health);
            port.serve(listeners.calls, until_stopped).await;
        }))
    }
}

/// All that the main port serves, and the handle that sets what gRPC's health service says.
fn routes(shared: &Arc<Shared>) -> Result<(HealthReporter, axum::Router), StartError> {
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let reflection_v1 = reflection().build_v1()?;
    let reflection_v1alpha = reflection().build_v1alpha()?;
    let (health, health_service) = tonic_health::server::health_reporter();
    let service = Service::new(shared.clone());
    let calls =
        ReachdServiceServer::new(service.clone()).max_decoding_message_size(limits::REQUEST_BYTES);
    let router = Routes::new(calls)
        .add_service(health_service.max_decoding_message_size(NAME_REQUEST_BYTES))
        .add_service(reflection_v1.max_decoding_message_size(NAME_REQUEST_BYTES))
        .add_service(reflection_v1alpha.max_decoding_message_size(NAME_REQUEST_BYTES))
        .into_axum_router()
        .merge(scrape::routes(shared.clone()))
        .merge(probes::routes(shared.clone()))
        .merge(service::pages(service));
    Ok((health, router))
}

/// Says "not serving" after a failure and while the writer is held up, and returns once the daemon stops.
async fn report_health(shared: &Shared, health: &HealthReporter) {
    let mut reported = ServingStatus::Serving;
    while !shared.is_stopping() {
        let status = if probes::takes_events(shared) {
            ServingStatus::Serving
        } else {
            ServingStatus::NotServing
        };
        if status != reported {
            set_health(health, status).await;
            reported = status;
        }
        let _ = tokio::time::timeout(HEALTH_TICK, shared.stopped()).await;
    }
    set_health(health, ServingStatus::NotServing).await;
}

async fn set_health(health: &HealthReporter, status: ServingStatus) {
    for service in ["", SERVICE_NAME] {
        health.set_service_status(service, status).await;
    }
}

async fn listen(address: SocketAddr, flag: &'static str) -> Result<TcpListener, StartError> {
    let listener = TcpListener::bind(address).await;
    listener.map_err(|cause| StartError::CannotListen {
        address,
        flag,
        cause,
    })
}

fn resolve(address: &str) -> Result<SocketAddr, StartError> {
    let first = address
        .to_socket_addrs()
        .ok()
        .and_then(|mut all| all.next());
    first.ok_or_else(|| StartError::BadAddress(address.into()))
}
