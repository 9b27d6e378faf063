//! The listening sockets, TLS, and the services behind them.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tonic::service::Routes;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Certificate, Identity, ServerTlsConfig};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use super::access::{Gate, guard};
use super::service::{self, Service};
use super::shared::Shared;
use super::start_error::StartError;
use super::{probes, scrape};
use crate::config::{Config, Tls};
use crate::files::Unreadable;
use crate::limits;
use crate::wire::DESCRIPTORS;
use crate::wire::v1::reachd_service_server::{ReachdServiceServer, SERVICE_NAME};

/// A peer that has vanished without a word is dropped after twice this time.
const KEEPALIVE: Duration = Duration::from_secs(20);
const HANDSHAKE: Duration = Duration::from_secs(10);

/// A server whose configuration is checked, and which has opened nothing yet.
pub struct Server {
    address: SocketAddr,
    probe_address: Option<SocketAddr>,
    transport: tonic::transport::Server,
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
        Ok(Self {
            address,
            probe_address,
            transport: transport(config.tls.as_ref())?,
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
        mut self,
        listeners: Listeners,
        shared: Arc<Shared>,
    ) -> Result<tokio::task::JoinHandle<()>, StartError> {
        if let Some(listener) = listeners.probes {
            tracing::info!(address = %listener.local_addr()?, "answering probes");
            tokio::spawn(axum::serve(listener, probes::routes(shared.clone())).into_future());
        }
        let (health, router) = routes(&shared)?;
        let guarded = router.layer(axum::middleware::from_fn_with_state(self.gate, guard));
        let server = self.transport.add_routes(guarded.into());
        Ok(tokio::spawn(async move {
            health
                .set_service_status(SERVICE_NAME, ServingStatus::Serving)
                .await;
            let incoming = TcpIncoming::from(listeners.calls).with_nodelay(Some(true));
            let until_stopped = report_health(&shared, health);
            if let Err(error) = server
                .serve_with_incoming_shutdown(incoming, until_stopped)
                .await
            {
                shared.fail(&error);
            }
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
    let (health, health_service) = tonic_health::server::health_reporter();
    let service = Service::new(shared.clone());
    let calls =
        ReachdServiceServer::new(service.clone()).max_decoding_message_size(limits::REQUEST_BYTES);
    let router = Routes::new(calls)
        .add_service(health_service)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?)
        .into_axum_router()
        .merge(scrape::routes(shared.clone()))
        .merge(probes::routes(shared.clone()))
        .merge(service::pages(service));
    Ok((health, router))
}

/// Says "not serving" from a failure on, and returns once the daemon stops.
async fn report_health(shared: &Shared, health: HealthReporter) {
    let mut progress = shared.progress.subscribe();
    tokio::select! {
        () = shared.stopped() => {}
        _ = progress.wait_for(|progress| progress.failure.is_some()) => {}
    }
    for service in ["", SERVICE_NAME] {
        health
            .set_service_status(service, ServingStatus::NotServing)
            .await;
    }
    shared.stopped().await;
}

fn transport(tls: Option<&Tls>) -> Result<tonic::transport::Server, StartError> {
    let transport = tonic::transport::Server::builder()
        .accept_http1(true)
        .http2_keepalive_interval(Some(KEEPALIVE))
        .http2_keepalive_timeout(Some(KEEPALIVE))
        .max_concurrent_streams(Some(2 * limits::STREAMS as u32));
    let Some(tls) = tls else {
        return Ok(transport);
    };
    let with_tls = transport.tls_config(read_tls(tls)?);
    with_tls.map_err(|cause| StartError::Tls {
        certificate: tls.certificate.clone(),
        cause,
    })
}

fn read_tls(tls: &Tls) -> Result<ServerTlsConfig, Unreadable> {
    let read = |path: &Path| std::fs::read(path).map_err(Unreadable::at(path));
    let identity = Identity::from_pem(read(&tls.certificate)?, read(&tls.key)?);
    let config = ServerTlsConfig::new().timeout(HANDSHAKE).identity(identity);
    Ok(match &tls.client_ca {
        Some(authority) => config.client_ca_root(Certificate::from_pem(read(authority)?)),
        None => config,
    })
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
