//! The listening socket, TLS, and the services behind it.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tonic::service::Routes;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Certificate, Identity, ServerTlsConfig};
use tonic_health::ServingStatus;

use super::access::{Gate, guard};
use super::service::Service;
use super::{Failure, Shared};
use crate::config::{Config, Tls};
use crate::files::Unreadable;
use crate::limits;
use crate::text::cite;
use crate::wire::DESCRIPTORS;
use crate::wire::v1::reachd_service_server::{ReachdServiceServer, SERVICE_NAME};

/// A peer that has vanished without a word is dropped after twice this time.
const KEEPALIVE: Duration = Duration::from_secs(20);
const HANDSHAKE: Duration = Duration::from_secs(10);

pub struct Server {
    address: SocketAddr,
    probe_address: Option<SocketAddr>,
    transport: tonic::transport::Server,
    gate: Arc<Gate>,
}

impl Server {
    /// Checks all that the configuration says about the network, and opens nothing yet.
    pub fn prepare(config: &Config) -> Result<Self, Failure> {
        let (address, probe_address) = (
            resolve(&config.listen)?,
            config.probe_listen.as_deref().map(resolve).transpose()?,
        );
        let is_loopback = address.ip().to_canonical().is_loopback();
        let gate = Arc::new(Gate::new(config, is_loopback)?);
        if !is_loopback && (config.tls.is_none() || gate.is_open_to_all()) {
            if !config.access.allow_insecure {
                return Err(format!(
                    "{address} is not a loopback address, so reachd needs TLS (--tls-certificate, --tls-key) and \
                     authentication (--tokens, or client certificates). To run without them, give --allow-insecure"
                )
                .into());
            }
            tracing::warn!(%address, "listening without TLS or without authentication, as asked");
        }
        let mut transport = tonic::transport::Server::builder()
            .accept_http1(true)
            .http2_keepalive_interval(Some(KEEPALIVE))
            .http2_keepalive_timeout(Some(KEEPALIVE))
            .max_concurrent_streams(Some(2 * limits::STREAMS as u32));
        if let Some(tls) = &config.tls {
            transport = transport.tls_config(read_tls(tls)?).map_err(|error| {
                let (certificate, cause) = (tls.certificate.display(), crate::text::root_cause(&error));
                format!("cannot set up TLS with {certificate}: {cause}; the files must be PEM, and the key the certificate's")
            })?;
        }
        Ok(Self {
            address,
            probe_address,
            transport,
            gate,
        })
    }

    /// The port for calls, and the one for probes.
    pub async fn bind(&self) -> Result<(TcpListener, Option<TcpListener>), String> {
        let bind = async |address: SocketAddr, flag: &str| {
            TcpListener::bind(address).await.map_err(|error| {
                format!("cannot listen on {address}: {error}; choose another with {flag}")
            })
        };
        let for_calls = bind(self.address, "--listen").await?;
        Ok((
            for_calls,
            match self.probe_address {
                Some(address) => Some(bind(address, "--probe-listen").await?),
                None => None,
            },
        ))
    }

    pub fn serve(
        mut self,
        listener: TcpListener,
        probe_listener: Option<TcpListener>,
        shared: Arc<Shared>,
    ) -> Result<tokio::task::JoinHandle<()>, Failure> {
        if let Some(listener) = probe_listener {
            tracing::info!(address = %listener.local_addr()?, "answering probes");
            tokio::spawn(axum::serve(listener, super::http::probes(shared.clone())).into_future());
        }
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let (health, health_service) = tonic_health::server::health_reporter();
        let service = Service::new(shared.clone());
        let router = Routes::new(
            ReachdServiceServer::new(service.clone())
                .max_decoding_message_size(limits::REQUEST_BYTES),
        )
        .add_service(health_service)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?)
        .into_axum_router()
        .merge(super::http::routes(shared.clone()))
        .merge(super::service::pages(service))
        .layer(axum::middleware::from_fn_with_state(self.gate, guard));
        let server = self.transport.add_routes(router.into());
        Ok(tokio::spawn(async move {
            health
                .set_service_status(SERVICE_NAME, ServingStatus::Serving)
                .await;
            let until_the_end = async {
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
            };
            let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
            if let Err(error) = server
                .serve_with_incoming_shutdown(incoming, until_the_end)
                .await
            {
                shared.fail(&error);
            }
        }))
    }
}

fn read_tls(tls: &Tls) -> Result<ServerTlsConfig, Unreadable> {
    let read = |path: &Path| std::fs::read(path).map_err(Unreadable::at(path));
    let config = ServerTlsConfig::new()
        .timeout(HANDSHAKE)
        .identity(Identity::from_pem(read(&tls.certificate)?, read(&tls.key)?));
    Ok(match &tls.client_ca {
        Some(authority) => config.client_ca_root(Certificate::from_pem(read(authority)?)),
        None => config,
    })
}

fn resolve(address: &str) -> Result<SocketAddr, String> {
    let first = address
        .to_socket_addrs()
        .ok()
        .and_then(|mut all| all.next());
    first.ok_or_else(|| {
        format!(
            "cannot listen on {}: write the address as HOST:PORT, such as 127.0.0.1:7447",
            cite(address)
        )
    })
}
