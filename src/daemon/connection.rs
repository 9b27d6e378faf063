//! What is known of one connection: its client's certificates, and whether anything is going on in it.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustls::pki_types::CertificateDer;
use tokio::sync::Notify;

/// Each request carries its connection as an extension.
#[derive(Default)]
pub struct Connection {
    /// As TLS has verified them, the client's own first.
    pub certificates: OnceLock<Vec<CertificateDer<'static>>>,
    all_calls: Mutex<Activity>,
    /// Those that needed a permission. Anyone can make the others.
    admitted_calls: Mutex<Activity>,
    retirement: Notify,
}

struct Activity {
    open_calls: usize,
    last_change: Instant,
}

impl Default for Activity {
    fn default() -> Self {
        Self {
            open_calls: 0,
            last_change: Instant::now(),
        }
    }
}

impl Activity {
    fn idle_time(&self) -> Duration {
        match self.open_calls {
            0 => self.last_change.elapsed(),
            _ => Duration::ZERO,
        }
    }

    fn end_call(&mut self) {
        self.open_calls -= 1;
        self.last_change = Instant::now();
    }
}

/// Keeps a connection from counting as idle.
pub struct OpenCall {
    connection: Arc<Connection>,
    is_admitted: bool,
}

impl OpenCall {
    pub fn new(connection: Arc<Connection>, is_admitted: bool) -> Self {
        connection.all_calls.lock().open_calls += 1;
        if is_admitted {
            connection.admitted_calls.lock().open_calls += 1;
        }
        Self {
            connection,
            is_admitted,
        }
    }

    /// Lets the connection take no new calls. It closes once those that are open have ended.
    pub fn retire_connection(&self) {
        self.connection.retirement.notify_one();
    }
}

impl Drop for OpenCall {
    fn drop(&mut self) {
        self.connection.all_calls.lock().end_call();
        if self.is_admitted {
            self.connection.admitted_calls.lock().end_call();
        }
    }
}

impl Connection {
    /// A request that is answered at once is a sign of life too.
    pub fn note_request(&self) {
        self.all_calls.lock().last_change = Instant::now();
    }

    /// Returns once no call has been open for this long.
    pub async fn idle_for(&self, time: Duration) {
        loop {
            let idle_time = self.all_calls.lock().idle_time();
            match time.checked_sub(idle_time) {
                Some(left) => tokio::time::sleep(left).await,
                None => return,
            }
        }
    }

    /// For how long no call that needs a permission has been open.
    pub fn time_without_admitted_call(&self) -> Duration {
        self.admitted_calls.lock().idle_time()
    }

    pub async fn retired(&self) {
        self.retirement.notified().await;
    }
}
