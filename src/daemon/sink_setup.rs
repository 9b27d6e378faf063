//! Puts the configured sinks in force: at the start, and again on SIGHUP.
//!
//! Every sink is set up before any is replaced, so a fault in one leaves all of them running as they were.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;

use super::delivery;
use super::shared::Shared;
use super::start_error::StartError;
use super::tokens::without_secrets;
use crate::certificates::out_of_date;
use crate::config::Config;
use crate::sinks::{SetupError, Sink};
use crate::text::printable;

/// Sinks that are ready to be sent to, by name.
pub type Prepared = BTreeMap<String, Sink>;

/// Sets up each configured sink, without sending anything.
pub fn prepare(config: &Config) -> Result<Prepared, StartError> {
    let mut sinks = Prepared::new();
    for (name, sink) in &config.sinks {
        let sink = Sink::new(sink.clone()).map_err(|cause| fault_of(name, cause))?;
        sinks.insert(name.clone(), sink);
    }
    Ok(sinks)
}

fn fault_of(name: &str, cause: SetupError) -> StartError {
    let name = name.into();
    StartError::Sink { name, cause }
}

/// Fails if a receiver would turn a sink's client certificate down for its dates.
pub fn check_dates(sinks: &Prepared) -> Result<(), StartError> {
    for (name, sink) in sinks {
        if let Some(path) = &sink.config.certificate
            && let Some(lapsed) = out_of_date(path, Timestamp::now()).into_iter().next()
        {
            return Err(fault_of(name, lapsed.into()));
        }
    }
    Ok(())
}

/// Hands each sink to the thread of its name, which keeps its cursor. The threads of other names rest.
pub fn put_in_force(shared: &Arc<Shared>, sinks: Prepared) -> Result<(), StartError> {
    // Only a warning: the daemon must go on watching, and the sink's alerts wait.
    if let Err(error) = check_dates(&sinks) {
        tracing::warn!("{error}");
    }
    let mut handovers = Vec::new();
    for (name, sink) in sinks {
        let state = shared.sinks.admit(&shared.store, &name, &sink.config)?;
        let own = state.clone();
        let spawn = || shared.spawn("sink", move |shared| delivery::run(shared, &own));
        shared.sinks.ensure_worker(&name, spawn)?;
        handovers.push((state, sink));
    }
    for state in shared.sinks.in_force() {
        if !handovers.iter().any(|(kept, _)| kept.name == state.name) {
            let backlog = state.status(&shared.store).backlog;
            tracing::warn!(sink = ?state.name, backlog, "the sink is no longer configured; its cursor is kept");
            state.hand_over(None);
        }
    }
    for (state, sink) in handovers {
        state.hand_over(Some(sink));
    }
    shared.sinks.wake();
    Ok(())
}

/// Reads the sinks of the configuration file again. A failure is logged, and shown in the status.
pub fn reload(shared: &Arc<Shared>) {
    let Some(file) = &shared.config.file else {
        return;
    };
    let _turn = shared.sinks.reloading.lock();
    let refusal = load(shared, file).err();
    let refusal = refusal.map(|error| printable(&without_secrets(&error.to_string())).into_owned());
    match &refusal {
        Some(error) => tracing::error!("the sinks were not reloaded, and run as before: {error}"),
        None => tracing::info!("the sinks are reloaded"),
    }
    shared.sinks.set_refusal(refusal);
}

fn load(shared: &Arc<Shared>, file: &Path) -> Result<(), StartError> {
    let sinks = prepare(&Config::read(file)?)?;
    put_in_force(shared, sinks)
}
