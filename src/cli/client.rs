//! The connection to a daemon.

use std::path::PathBuf;
use std::time::Duration;

use tonic::metadata::{Ascii, MetadataValue};
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Status};

use super::CommandResult;
use super::error::ConnectError;
use crate::certificates::read_pem_file;
use crate::files::Unreadable;
use crate::text::{Encoding, read_file, root_cause};
use crate::wire::v1::reachd_service_client::ReachdServiceClient;

const CONNECT_TIME: Duration = Duration::from_secs(10);
const KEEPALIVE: Duration = Duration::from_secs(30);
const MAX_TOKEN_FILE_BYTES: usize = 1 << 20;

/// A gRPC client that sends the token with each call.
pub type Client = ReachdServiceClient<InterceptedService<Channel, Bearer>>;

/// The flags of every command that talks to a daemon.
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

/// The `authorization` header, if there is a token.
#[derive(Clone)]
pub struct Bearer(Option<MetadataValue<Ascii>>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(header) = &self.0 {
            request
                .metadata_mut()
                .insert("authorization", header.clone());
        }
        Ok(request)
    }
}

impl Remote {
    /// A daemon that needs neither TLS nor a token.
    pub fn at(server: String) -> Self {
        Self {
            server,
            ..Self::default()
        }
    }

    /// Connects at once, so that a daemon that is away is told apart from a call that fails.
    pub async fn connect(&self) -> Result<Client, ConnectError> {
        let url = self.url();
        let endpoint = self.endpoint(&url)?;
        let bearer = self.bearer()?;
        let cause = match tokio::time::timeout(CONNECT_TIME, endpoint.connect()).await {
            Ok(Ok(channel)) => {
                let client = ReachdServiceClient::with_interceptor(channel, bearer);
                // A plan has no bound on its length.
                return Ok(client.max_decoding_message_size(usize::MAX));
            }
            Ok(Err(error)) => root_cause(&error),
            Err(_elapsed) => "no answer".into(),
        };
        Err(ConnectError::Unreachable { url, cause })
    }

    fn url(&self) -> String {
        if self.server.contains("://") {
            self.server.clone()
        } else {
            format!("http://{}", self.server)
        }
    }

    fn endpoint(&self, url: &str) -> Result<Endpoint, ConnectError> {
        // Messages quote the address, so it must not hold a password.
        if url.contains('@') {
            return Err(ConnectError::BadAddress);
        }
        let endpoint = Endpoint::from_shared(url.to_owned())
            .map_err(|_| ConnectError::BadAddress)?
            .connect_timeout(CONNECT_TIME)
            .http2_keep_alive_interval(KEEPALIVE);
        let has_certificates = self.ca.is_some() || self.client_certificate.is_some();
        match endpoint.uri().scheme_str() {
            Some("https") => endpoint.tls_config(self.tls()?).map_err(ConnectError::Tls),
            Some("http") if has_certificates => Err(ConnectError::CertificatesWithoutTls),
            Some("http") => Ok(endpoint),
            _ => Err(ConnectError::BadAddress),
        }
    }

    fn tls(&self) -> Result<ClientTlsConfig, Unreadable> {
        let mut config = ClientTlsConfig::new();
        config = match &self.ca {
            Some(authority) => {
                config.ca_certificate(Certificate::from_pem(read_pem_file(authority)?))
            }
            None => config.with_native_roots(),
        };
        if let Some(certificate) = &self.client_certificate
            && let Some(key) = &self.client_key
        {
            config = config.identity(Identity::from_pem(
                read_pem_file(certificate)?,
                read_pem_file(key)?,
            ));
        }
        Ok(config)
    }

    /// No flag takes the token itself, since flags show in process listings.
    fn bearer(&self) -> Result<Bearer, ConnectError> {
        let text = match &self.token_file {
            Some(path) => read_file(path, Encoding::default(), MAX_TOKEN_FILE_BYTES)
                .map_err(ConnectError::UnreadableToken)?,
            None => std::env::var("REACHD_TOKEN").unwrap_or_default(),
        };
        let token = text.trim();
        if token.is_empty() {
            return Ok(Bearer(None));
        }
        let mut header: MetadataValue<_> = format!("Bearer {token}")
            .parse()
            .map_err(|_| ConnectError::BadToken)?;
        header.set_sensitive(true);
        Ok(Bearer(Some(header)))
    }
}

/// Runs a command that is only a client, on this thread.
pub fn block_on(command: impl Future<Output = CommandResult>) -> CommandResult {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let result = runtime.block_on(command);
    runtime.shutdown_background();
    result
}
