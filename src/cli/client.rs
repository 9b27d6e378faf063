//! The connection to a daemon.

use std::path::{Path, PathBuf};
use std::time::Duration;

use tonic::metadata::{Ascii, MetadataValue};
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Status};

use super::Outcome;
use crate::daemon::Failure;
use crate::files::Unreadable;
use crate::text::{Encoding, read_file, root_cause};
use crate::wire::v1::reachd_service_client::ReachdServiceClient;

const CONNECT_TIME: Duration = Duration::from_secs(10);
const KEEPALIVE: Duration = Duration::from_secs(30);

pub type Client = ReachdServiceClient<InterceptedService<Channel, Bearer>>;

#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Connection")]
pub struct Remote {
    /// The daemon's address; https:// for TLS
    #[arg(
        long,
        env = "REACHD_SERVER",
        value_name = "URL",
        default_value = "http://127.0.0.1:7447",
        hide_env_values = true
    )]
    pub server: String,
    /// A file that holds a bearer token. The variable REACHD_TOKEN may hold the token itself
    #[arg(long, env = "REACHD_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The authority that signed the daemon's certificate, in PEM [default: the system's]
    #[arg(long, env = "REACHD_CA", value_name = "FILE")]
    ca: Option<PathBuf>,
    /// This client's certificate, in PEM
    #[arg(
        long,
        env = "REACHD_CLIENT_CERTIFICATE",
        value_name = "FILE",
        requires = "client_key"
    )]
    client_certificate: Option<PathBuf>,
    /// This client's key, in PEM
    #[arg(
        long,
        env = "REACHD_CLIENT_KEY",
        value_name = "FILE",
        requires = "client_certificate"
    )]
    client_key: Option<PathBuf>,
    /// One JSON object a line
    #[arg(long, help_heading = "Options")]
    pub json: bool,
}

#[derive(Clone)]
pub struct Bearer(Option<MetadataValue<Ascii>>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        self.0.iter().for_each(|header| {
            drop(
                request
                    .metadata_mut()
                    .insert("authorization", header.clone()),
            )
        });
        Ok(request)
    }
}

impl Remote {
    pub async fn connect(&self) -> Result<Client, Failure> {
        let url = if self.server.contains("://") {
            self.server.clone()
        } else {
            format!("http://{}", self.server)
        };
        let mut endpoint = Endpoint::from_shared(url.clone())
            .ok()
            .filter(|endpoint| {
                matches!(endpoint.uri().scheme_str(), Some("http" | "https")) && !url.contains('@')
            })
            .ok_or("--server must be http://HOST:PORT or https://HOST:PORT")?
            .connect_timeout(CONNECT_TIME)
            .http2_keep_alive_interval(KEEPALIVE);
        if endpoint.uri().scheme_str() == Some("https") {
            endpoint = endpoint
                .tls_config(self.tls()?)
                .map_err(|error| format!("cannot set up TLS: {}", root_cause(&error)))?;
        } else if self.ca.is_some() || self.client_certificate.is_some() {
            return Err("certificates are given, but the server's address is not https://".into());
        }
        let bearer = self.bearer()?;
        let connected = tokio::time::timeout(CONNECT_TIME, endpoint.connect()).await;
        let channel = connected
            .map_err(|_| "no answer".into())
            .and_then(|channel| channel.map_err(|error| root_cause(&error)));
        let channel = channel.map_err(|cause| {
            format!(
                "cannot reach the daemon at {url}: {cause}; {}",
                way_out(&cause)
            )
        })?;
        // A plan has no bound on its length.
        Ok(ReachdServiceClient::with_interceptor(channel, bearer)
            .max_decoding_message_size(usize::MAX))
    }

    fn tls(&self) -> Result<ClientTlsConfig, Unreadable> {
        let read = |path: &Path| std::fs::read(path).map_err(Unreadable::at(path));
        let config = match &self.ca {
            Some(authority) => {
                ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(authority)?))
            }
            None => ClientTlsConfig::new().with_native_roots(),
        };
        Ok(match (&self.client_certificate, &self.client_key) {
            (Some(certificate), Some(key)) => {
                config.identity(Identity::from_pem(read(certificate)?, read(key)?))
            }
            _ => config,
        })
    }

    /// No flag takes the token itself, since flags show in process listings.
    fn bearer(&self) -> Result<Bearer, Failure> {
        let token = match &self.token_file {
            Some(path) => read_file(path, Encoding::default(), 1 << 20)
                .map_err(|error| format!("cannot read the file of --token-file: {error}"))?,
            None => std::env::var("REACHD_TOKEN").unwrap_or_default(),
        };
        if token.trim().is_empty() {
            return Ok(Bearer(None));
        }
        let mut header: MetadataValue<_> = format!("Bearer {}", token.trim())
            .parse()
            .map_err(|_| "a token is one line of ASCII; give what `reachd token create` printed")?;
        header.set_sensitive(true);
        Ok(Bearer(Some(header)))
    }
}

/// rustls tells its causes apart only in words.
fn way_out(cause: &str) -> &'static str {
    let ways = [
        (
            "CaUsedAsEndEntity",
            "its certificate is marked as an authority; make one with basicConstraints=CA:FALSE",
        ),
        ("not valid for name", "use a name that its certificate has"),
        (
            "certificate",
            "give the authority that signed its certificate with --ca, and see that it has not expired",
        ),
        ("corrupt message", "it has no TLS, so use http://"),
    ];
    let known = ways.into_iter().find(|(sign, _)| cause.contains(sign));
    known.map_or(
        "start it with `reachd serve`, or name another with --server",
        |(_, way)| way,
    )
}

/// Runs a client command, and puts a failed call into words.
pub fn block_on(command: impl Future<Output = Outcome>) -> Outcome {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(command);
    runtime.shutdown_background();
    outcome.map_err(in_words)
}

pub fn in_words(error: Failure) -> Failure {
    match error.downcast_ref::<Status>() {
        Some(status) if status.details().is_empty() => format!(
            "the connection to the daemon failed: {}. Check that it runs, and whether it wants https:// or a client certificate",
            std::error::Error::source(status).map_or(status.message().into(), root_cause)
        )
        .into(),
        Some(status) => status.message().into(),
        None => error,
    }
}
