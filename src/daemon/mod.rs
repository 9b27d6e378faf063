//! The daemon's wiring: one writer, one analyser, and the calls and files that feed them.
//!
//! ```text
//! client ─▶ writer: judge, append, sync, acknowledge ─▶ log ─▶ analyser ─▶ alerts ─▶ watchers
//! ```

mod access;
mod analyser;
mod delivery;
mod errors;
mod http;
mod metrics;
mod reload;
mod retry;
mod server;
mod service;
mod sources;
pub mod tokens;
mod waivers;
mod writer;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;

use crate::config::Config;
use crate::monitor::{Budgets, Monitor, RecordedVerdicts};
use crate::state::World;
use crate::store::{DedupIndex, Store, StoreError};
use analyser::Progress;
use errors::Error;
use metrics::Metrics;
use reload::Reloader;
use writer::Writer;

/// The caller of entries that the daemon makes by itself.
const ITSELF: &str = "reachd";
/// How long open calls, then the analyser, then the sinks get to finish when the daemon stops.
const GRACE: Duration = Duration::from_secs(2);

pub type Failure = Box<dyn std::error::Error + Send + Sync>;

/// What all parts of the daemon share.
pub struct Shared {
    config: Config,
    store: Store,
    writer: writer::Handle,
    reloader: Reloader,
    /// The analyser holds the lock for a few milliseconds at a time.
    monitor: RwLock<Monitor>,
    progress: watch::Sender<Progress>,
    stopping: watch::Sender<bool>,
    /// Woken when the log grows.
    analyser: Mutex<Option<std::thread::Thread>>,
    analysis_ended: watch::Sender<bool>,
    log_id: String,
    sinks: Vec<delivery::Gauge>,
    /// Woken when there are new alerts.
    couriers: Mutex<Vec<std::thread::JoinHandle<()>>>,
    metrics: Arc<Metrics>,
}

impl Shared {
    /// From now on nothing is acknowledged, and the daemon reports that it is not serving.
    fn fail(&self, cause: &dyn std::fmt::Display) {
        let cause = cause.to_string();
        if self.progress.send_if_modified(|progress| {
            progress.failure.is_none() && progress.failure.replace(cause.clone()).is_none()
        }) {
            tracing::error!("no longer serving: {}", crate::text::printable(&cause));
        }
    }

    fn is_stopping(&self) -> bool {
        *self.stopping.borrow()
    }

    async fn stopped(&self) {
        let _ = self
            .stopping
            .subscribe()
            .wait_for(|stopping| *stopping)
            .await;
    }

    fn wake_analyser(&self) {
        self.analyser
            .lock()
            .iter()
            .for_each(std::thread::Thread::unpark);
    }

    fn wake_couriers(&self) {
        self.couriers
            .lock()
            .iter()
            .for_each(|courier| courier.thread().unpark());
    }

    /// Waits until all that has been acknowledged is analysed.
    async fn caught_up(&self) -> Result<Progress, Error> {
        self.analysed(self.store.log.head().seq).await
    }

    /// Waits only for the analysis of the start. After a failure the verdicts no longer follow the events, so it fails.
    async fn ready(&self) -> Result<(), Error> {
        self.analysed(0)
            .await?
            .failure
            .map_or(Ok(()), |cause| Err(Error::Failed(cause)))
    }

    async fn analysed(&self, head: u64) -> Result<Progress, Error> {
        let mut updates = self.progress.subscribe();
        let reached = |progress: &Progress| progress.is_ready && progress.seq >= head;
        tokio::select! {
            biased;
            progress = updates.wait_for(|progress| reached(progress) || progress.failure.is_some()) => {
                let progress = progress.map_err(|_| Error::Stopping)?.clone();
                if reached(&progress) { Ok(progress) } else { Err(Error::Failed(progress.failure.unwrap_or_default())) }
            }
            () = self.stopped() => Err(Error::Stopping),
        }
    }

    fn spawn(
        self: &Arc<Self>,
        name: &'static str,
        work: impl FnOnce(&Arc<Self>) -> Result<(), StoreError> + Send + 'static,
    ) -> std::io::Result<std::thread::JoinHandle<()>> {
        let shared = self.clone();
        std::thread::Builder::new()
            .name(name.into())
            .spawn(move || {
                match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(&shared))) {
                    Ok(Ok(())) => {}
                    Ok(Err(error)) => shared.fail(&error),
                    Err(_) => shared.fail(&format_args!(
                        "the {name} stopped on an internal fault; start reachd again"
                    )),
                }
            })
    }
}

fn short_budgets(config: &Config, metrics: &Arc<Metrics>) -> Budgets {
    let (solver, metrics) = (config.solver, metrics.clone());
    Arc::new(move |halvings| {
        let timer = metrics::SolverTimer(metrics.clone(), std::time::Instant::now());
        let time = Duration::from_millis(solver.budget_ms.into()) / (1 << halvings);
        crate::clock::budget(time, solver.memory_mib).until(move || {
            let _lives_as_long_as_the_budget = &timer;
            false
        })
    })
}

/// Checks all that a start would, short of the port and the data folder, and gives the world of the policy files.
pub fn rehearse(config: &Config) -> Result<World, Failure> {
    config.validate()?;
    server::Server::prepare(config)?;
    delivery::prepare(config)?;
    Ok(World::of(reload::read(&config.policy)?)?)
}

/// Waits for at most the grace period.
async fn wait_until(is_done: impl Fn() -> bool) {
    let began = std::time::Instant::now();
    while !is_done() && began.elapsed() < GRACE {
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

pub struct Daemon {
    pub address: SocketAddr,
    shared: Arc<Shared>,
    server: tokio::task::JoinHandle<()>,
    analyser: std::thread::JoinHandle<()>,
    /// Until they are started.
    sinks: Vec<crate::sinks::Sink>,
}

impl Daemon {
    /// Returns once calls are accepted. The first analysis goes on behind them.
    pub async fn start(config: Config) -> Result<Self, Failure> {
        config.validate()?;
        let server = server::Server::prepare(&config)?;
        let sinks = delivery::prepare(&config)?;
        let (reloader, sources) = Reloader::new(&config.policy)?;
        let (listener, probe_listener) = server.bind().await?;
        let address = listener.local_addr()?;

        let store = Store::open(&config.data)?;
        let past = store.recover(store.analysed()?)?;
        let mut world = past.world.clone();
        let policy_seq = store
            .replay(&mut world, past.seq, store.log.head().seq)?
            .unwrap_or(past.policy_seq);
        let (mut writer, handle) =
            Writer::new(&store, world, policy_seq, DedupIndex::load(&store)?)?;
        writer.adopt_at_start(&store, sources)?;

        let metrics = Arc::default();
        let idle = Monitor::resume(
            World::default(),
            &RecordedVerdicts::default(),
            None,
            0,
            short_budgets(&config, &metrics),
        )
        .0;
        let gauges = config
            .sinks
            .iter()
            .map(|(name, sink)| delivery::Gauge::open(&store, name, sink));
        let shared = Arc::new(Shared {
            sinks: gauges.collect::<Result<_, _>>()?,
            log_id: store.log_id()?,
            couriers: Mutex::default(),
            analysis_ended: watch::Sender::new(false),
            metrics,
            config,
            store,
            writer: handle,
            reloader,
            monitor: RwLock::new(idle),
            progress: watch::Sender::default(),
            stopping: watch::Sender::new(false),
            analyser: Mutex::default(),
        });
        let analyser = shared.spawn("analyser", |shared| analyser::run(shared, past))?;
        *shared.analyser.lock() = Some(analyser.thread().clone());
        shared.spawn("writer", |shared| writer.run(shared))?;
        shared.spawn("retrier", retry::run)?;
        tokio::spawn(reload::watch(shared.clone()));
        tokio::spawn(reload::lint_at_start(shared.clone()));
        tokio::spawn(sources::watch(shared.clone()));
        tokio::spawn(waivers::watch(shared.clone()));
        let server = server.serve(listener, probe_listener, shared.clone())?;
        tracing::info!(%address, entries = shared.store.log.head().seq, "serving");
        Ok(Self {
            address,
            shared,
            server,
            analyser,
            sinks,
        })
    }

    /// Apart from `start`, so that a sink on standard output does not get ahead of the caller's own first line.
    pub fn start_sinks(&mut self) -> std::io::Result<()> {
        for (number, sink) in self.sinks.drain(..).enumerate() {
            let courier = self
                .shared
                .spawn("sink", move |shared| delivery::run(shared, number, sink))?;
            self.shared.couriers.lock().push(courier);
        }
        Ok(())
    }

    /// What SIGHUP does.
    pub fn reload(&self) {
        let shared = self.shared.clone();
        tokio::spawn(async move { drop(shared.reloader.reload(&shared, ITSELF.into()).await) });
    }

    /// Finishes what was accepted. Analysis that is left over is taken up at the next start.
    pub async fn stop(self) -> Result<(), Failure> {
        tracing::info!("stopping");
        self.shared.stopping.send_replace(true);
        let _ = tokio::time::timeout(GRACE, self.server).await;
        self.shared.writer.close().await;
        self.shared.wake_analyser();
        wait_until(|| self.analyser.is_finished()).await;
        self.shared.analysis_ended.send_replace(true);
        self.shared.wake_couriers();
        wait_until(|| {
            self.shared
                .couriers
                .lock()
                .iter()
                .all(std::thread::JoinHandle::is_finished)
        })
        .await;
        let failure = self.shared.progress.borrow().failure.clone();
        failure.map_or(Ok(()), |cause| Err(cause.into()))
    }
}
