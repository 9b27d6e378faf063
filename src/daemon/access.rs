//! Who may make which call. Every request passes `guard`, and one that is not listed there is refused.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use http::StatusCode;
use tonic::Status;
use tonic::transport::server::{TcpConnectInfo, TlsConnectInfo};
use x509_parser::prelude::{FromDer, GeneralName, X509Certificate};

use super::errors::Error;
use super::service::PAGES;
use super::tokens::{self, TokenFile};
use crate::config::{Config, Permission};
use crate::text::printable;

enum Need {
    Nothing,
    Permission(Permission),
}

fn need(request: &Request) -> Option<Need> {
    let path = request.uri().path();
    if !is_grpc(request) {
        return match path {
            "/livez" | "/readyz" => Some(Need::Nothing),
            _ if path == "/metrics" || PAGES.contains(&path) => {
                Some(Need::Permission(Permission::Read))
            }
            _ => None,
        };
    }
    let permission = match path.strip_prefix('/')?.split_once('/')? {
        // Probes carry no credentials, and learn only whether the daemon serves.
        ("grpc.health.v1.Health", "Check" | "Watch") => return Some(Need::Nothing),
        ("grpc.reflection.v1.ServerReflection" | "grpc.reflection.v1alpha.ServerReflection", _) => {
            Permission::Read
        }
        ("reachd.v1.ReachdService", call) => match call {
            "Ingest" => Permission::Ingest,
            "RegisterInvariant" | "RemoveInvariant" | "Reload" | "Sync" | "Export"
            | "GrantWaiver" | "RevokeWaiver" => Permission::Administer,
            "ListInvariants" | "Query" | "GetSubject" | "GetStatus" | "ListVerdicts"
            | "WatchAlerts" | "GetState" | "ListEntries" | "Verify" | "WhatIf" | "SuggestFix"
            | "ListWaivers" | "GetReport" => Permission::Read,
            _ => return None,
        },
        _ => return None,
    };
    Some(Need::Permission(permission))
}

/// A web page can make a browser post to loopback, but not over HTTP/2 with this content type.
fn is_grpc(request: &Request) -> bool {
    let content_type = request.headers().get(http::header::CONTENT_TYPE);
    request.version() == http::Version::HTTP_2
        && content_type.is_some_and(|x| x.as_bytes().starts_with(b"application/grpc"))
}

/// A web page can also point a name of its own at loopback, and then read what it fetches.
fn names_this_machine(request: &Request) -> bool {
    let header = request
        .headers()
        .get(http::header::HOST)
        .and_then(|host| host.to_str().ok()?.parse().ok());
    let authority: Option<http::uri::Authority> = request.uri().authority().cloned().or(header);
    authority.is_none_or(|authority| crate::text::is_loopback_host(authority.host()))
}

fn refusal(request: &Request, error: Error) -> Response {
    let status = match error {
        _ if is_grpc(request) => return Status::from(error).into_http(),
        Error::Unauthenticated => StatusCode::UNAUTHORIZED,
        Error::NoSuchCall => {
            return (
                StatusCode::NOT_FOUND,
                "there is no such page; the overview is at /\n",
            )
                .into_response();
        }
        _ => StatusCode::FORBIDDEN,
    };
    let is_page = PAGES.contains(&request.uri().path());
    let challenge = if is_page {
        r#"Basic realm="reachd: any name, and a token as the password""#
    } else {
        "Bearer"
    };
    (
        status,
        [(http::header::WWW_AUTHENTICATE, challenge)],
        format!("{error}\n"),
    )
        .into_response()
}

pub struct Gate {
    is_on_loopback: bool,
    tokens: Option<TokenFile>,
    clients: BTreeMap<String, Vec<Permission>>,
}

/// Who is making a call that was let in.
#[derive(Clone)]
pub struct Caller {
    pub name: String,
    gate: Arc<Gate>,
    credentials: Arc<Credentials>,
    needed: Permission,
}

#[derive(Default)]
struct Credentials {
    token_hash: Option<String>,
    certificate_names: Vec<String>,
}

impl Caller {
    pub fn of<T>(request: &tonic::Request<T>) -> Result<Self, Error> {
        request
            .extensions()
            .get()
            .cloned()
            .ok_or(Error::Unauthenticated)
    }

    /// A stream asks again as it goes, so that a revoked token does not live on in it.
    pub fn confirm(&self) -> Result<(), Error> {
        self.gate.admit(&self.credentials, self.needed).map(drop)
    }
}

impl Gate {
    pub fn new(config: &Config, is_on_loopback: bool) -> Result<Self, String> {
        let tokens = config
            .access
            .tokens
            .as_deref()
            .map(TokenFile::open)
            .transpose()?;
        Ok(Self {
            is_on_loopback,
            tokens,
            clients: config.access.clients.clone(),
        })
    }

    pub fn is_open_to_all(&self) -> bool {
        self.tokens.is_none() && self.clients.is_empty()
    }

    /// The caller's name.
    fn admit(&self, credentials: &Credentials, needed: Permission) -> Result<String, Error> {
        if self.is_open_to_all() {
            return Ok("anonymous".into());
        }
        let (caller, allowed) = if let Some(hash) = &credentials.token_hash {
            let tokens = self
                .tokens
                .as_ref()
                .ok_or(Error::Unauthenticated)?
                .current();
            let (name, token) = tokens.find(hash).ok_or(Error::Unauthenticated)?;
            (format!("token:{name}"), token.permissions.contains(&needed))
        } else {
            let names = &credentials.certificate_names;
            let listed = names.iter().find(|name| {
                self.clients
                    .get(*name)
                    .is_some_and(|has| has.contains(&needed))
            });
            (
                format!(
                    "certificate:{}",
                    listed.or(names.first()).ok_or(Error::Unauthenticated)?
                ),
                listed.is_some(),
            )
        };
        if allowed {
            Ok(caller)
        } else {
            Err(Error::Forbidden {
                caller: printable(&caller).into(),
                needed,
            })
        }
    }
}

impl Credentials {
    fn of(request: &Request) -> Self {
        let token_hash = request
            .headers()
            .get(http::header::AUTHORIZATION)
            .map(|header| {
                let (scheme, secret) = header
                    .to_str()
                    .ok()
                    .and_then(|text| text.split_once(' '))
                    .unwrap_or_default();
                match &*scheme.to_ascii_lowercase() {
                    "bearer" => Some(tokens::hash(secret.trim().as_bytes())),
                    // A browser can ask its user for nothing else. It then sends it unasked, so only pages take it.
                    "basic" if PAGES.contains(&request.uri().path()) => {
                        password(secret).map(|x| tokens::hash(x.trim().as_bytes()))
                    }
                    _ => None,
                }
                .unwrap_or_else(|| "none".into())
            });
        let chain = request
            .extensions()
            .get::<TlsConnectInfo<TcpConnectInfo>>()
            .and_then(TlsConnectInfo::peer_certs);
        Self {
            token_hash,
            certificate_names: chain
                .and_then(|chain| names_in(chain.first()?))
                .unwrap_or_default(),
        }
    }
}

fn password(basic: &str) -> Option<String> {
    let pair = String::from_utf8(
        base64::engine::general_purpose::STANDARD
            .decode(basic.trim())
            .ok()?,
    )
    .ok()?;
    Some(pair.split_once(':')?.1.into())
}

/// The common name and the alternative names of a certificate that TLS has verified.
fn names_in(der: &[u8]) -> Option<Vec<String>> {
    let (_, certificate) = X509Certificate::from_der(der).ok()?;
    let common = certificate
        .subject()
        .iter_common_name()
        .filter_map(|name| name.as_str().ok());
    let alternatives = certificate
        .subject_alternative_name()
        .ok()?
        .into_iter()
        .flat_map(|names| &names.value.general_names);
    let alternatives = alternatives.filter_map(|name| match name {
        GeneralName::DNSName(name) | GeneralName::URI(name) | GeneralName::RFC822Name(name) => {
            Some(*name)
        }
        _ => None,
    });
    Some(common.chain(alternatives).map(String::from).collect())
}

pub async fn guard(State(gate): State<Arc<Gate>>, mut request: Request, next: Next) -> Response {
    let needed = match need(&request) {
        Some(Need::Nothing) => return next.run(request).await,
        Some(Need::Permission(needed)) => needed,
        None => return refusal(&request, Error::NoSuchCall),
    };
    if gate.is_open_to_all()
        && gate.is_on_loopback
        && !is_grpc(&request)
        && !names_this_machine(&request)
    {
        return refusal(
            &request,
            Error::BadRequest(
                "without authentication, ask for localhost or a loopback address".into(),
            ),
        );
    }
    let credentials = Arc::new(Credentials::of(&request));
    match gate.admit(&credentials, needed) {
        Ok(name) => {
            request.extensions_mut().insert(Caller {
                name,
                gate,
                credentials,
                needed,
            });
            next.run(request).await
        }
        Err(error) => {
            tracing::warn!(call = ?request.uri().path(), "refused: {error}");
            refusal(&request, error)
        }
    }
}
