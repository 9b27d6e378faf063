//! Accepts connections, speaks TLS and HTTP on them, and closes those that nobody uses.
//!
//! Invariant: no connection stays open without a call for much longer than the idle time, and a failure to accept is
//! logged and followed by a pause.

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use tower::ServiceExt;

use super::connection::Connection;
use super::tls::ServerTls;
use crate::backoff::Backoff;
use crate::limits;

/// A peer that has vanished without a word is dropped after twice this time.
const KEEPALIVE: Duration = Duration::from_secs(20);
const HANDSHAKE: Duration = Duration::from_secs(10);
/// How long a client gets to close an idle connection, once it has been asked to.
const FAREWELL: Duration = Duration::from_secs(2);
/// When descriptors run out, a connection is kept only if it had an admitted call within this time, or is as new.
const SPARED_IN_A_SHORTAGE: Duration = Duration::from_secs(1);
const ACCEPT_PAUSES: Backoff = Backoff::new(Duration::from_millis(20), Duration::from_millis(500));
const BETWEEN_WARNINGS: Duration = Duration::from_secs(10);

/// How one port serves its connections.
pub struct Port {
    pub routes: Router,
    pub tls: Option<Arc<ServerTls>>,
    pub idle_time: Duration,
    /// Tells the connections of all ports that a new one could not be accepted.
    pub shortage: Arc<Notify>,
}

impl Port {
    /// Serves until `stop` is ready, and returns once the calls that were open then have ended.
    pub async fn serve(self, listener: TcpListener, stop: impl Future<Output = ()>) {
        let port = Arc::new(self);
        let stopping = watch::Sender::new(false);
        let mut connections = JoinSet::new();
        let mut last_warning = None;
        let mut stop = pin!(stop);
        loop {
            let stream = tokio::select! {
                () = &mut stop => break,
                stream = port.accept(&listener, &mut last_warning) => stream,
            };
            while connections.try_join_next().is_some() {}
            connections.spawn(port.clone().attend(stream, stopping.subscribe()));
        }
        drop(listener);
        stopping.send_replace(true);
        while connections.join_next().await.is_some() {}
    }

    async fn accept(
        &self,
        listener: &TcpListener,
        last_warning: &mut Option<Instant>,
    ) -> TcpStream {
        let mut pauses = ACCEPT_PAUSES;
        loop {
            let error = match listener.accept().await {
                Ok((stream, _)) => return stream,
                Err(error) if is_the_peers_fault(&error) => continue,
                Err(error) => error,
            };
            if last_warning.is_none_or(|last| last.elapsed() >= BETWEEN_WARNINGS) {
                *last_warning = Some(Instant::now());
                tracing::warn!(
                    "cannot accept a connection: {error}. Idle ones are closed to make room; if this goes on, raise \
                     the limit on open files (`ulimit -n`, or LimitNOFILE)"
                );
            }
            self.shortage.notify_waiters();
            tokio::time::sleep(pauses.next_pause()).await;
        }
    }

    async fn attend(self: Arc<Self>, stream: TcpStream, stopping: watch::Receiver<bool>) {
        let connection = Arc::new(Connection::default());
        // Without it small answers are only slower.
        let _ = stream.set_nodelay(true);
        let serving = async {
            match &self.tls {
                Some(tls) => self.speak_tls(tls, stream, &connection, stopping).await,
                None => self.speak_http(stream, &connection, stopping).await,
            }
        };
        tokio::select! {
            () = serving => {}
            () = self.must_make_room(&connection) => {}
        }
    }

    async fn must_make_room(&self, connection: &Connection) {
        loop {
            self.shortage.notified().await;
            if connection.time_without_admitted_call() >= SPARED_IN_A_SHORTAGE {
                return;
            }
        }
    }

    async fn speak_tls(
        &self,
        tls: &ServerTls,
        stream: TcpStream,
        connection: &Arc<Connection>,
        stopping: watch::Receiver<bool>,
    ) {
        let stream = match tokio::time::timeout(HANDSHAKE, tls.acceptor().accept(stream)).await {
            Ok(Ok(stream)) => stream,
            Ok(Err(error)) => return tracing::debug!("a TLS handshake failed: {error}"),
            Err(_elapsed) => return,
        };
        let (_, session) = stream.get_ref();
        let shown = session.peer_certificates().unwrap_or_default();
        let chain = connection.certificates.get_or_init(|| shown.to_vec());
        tokio::select! {
            () = self.speak_http(stream, connection, stopping) => {}
            () = tls.distrusts(chain) => {
                tracing::warn!("a connection was closed, since its client's certificate is no longer trusted");
            }
        }
    }

    async fn speak_http(
        &self,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        connection: &Arc<Connection>,
        mut stopping: watch::Receiver<bool>,
    ) {
        let routes = self.routes.clone();
        let extension = connection.clone();
        let service = hyper::service::service_fn(move |mut request: http::Request<Incoming>| {
            extension.note_request();
            request.extensions_mut().insert(extension.clone());
            routes.clone().oneshot(request)
        });
        let protocols = http_1_and_2();
        let mut serving = pin!(protocols.serve_connection(TokioIo::new(stream), service));
        tokio::select! {
            _ = &mut serving => return,
            () = connection.idle_for(self.idle_time) => {}
            () = connection.retired() => {}
            _ = stopping.wait_for(|is_stopping| *is_stopping) => {}
        }
        // A client that is told so opens a new connection, and loses no call.
        serving.as_mut().graceful_shutdown();
        tokio::select! {
            _ = serving => {}
            () = connection.idle_for(self.idle_time + FAREWELL) => {}
        }
    }
}

/// Whether the error is about one connection, so that the next can be accepted at once.
fn is_the_peers_fault(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset | ErrorKind::ConnectionRefused
    )
}

fn http_1_and_2() -> Builder<TokioExecutor> {
    let mut builder = Builder::new(TokioExecutor::new());
    // With a timer, a request's header must arrive within 30 seconds.
    builder.http1().timer(TokioTimer::new());
    builder
        .http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(KEEPALIVE)
        .keep_alive_timeout(KEEPALIVE)
        .max_concurrent_streams(limits::CALLS_ON_A_CONNECTION as u32);
    builder
}
