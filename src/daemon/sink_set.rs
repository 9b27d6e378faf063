//! The daemon's sinks, by name, with their threads.
//!
//! Invariant: a name has one state and one thread for as long as the daemon runs, even if a reload takes the sink out
//! and another puts it back. So no two threads ever move one cursor.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::JoinHandle;

use parking_lot::Mutex;

use super::sink_state::SinkState;
use crate::sinks::SinkConfig;
use crate::store::{Store, StoreError};

#[derive(Default)]
pub struct SinkSet {
    members: Mutex<BTreeMap<String, Member>>,
    /// Why the sinks of the configuration file, as it is on disk, are not in force.
    refusal: Mutex<Option<String>>,
    /// Held from reading the configuration until it is in force, so that an older one cannot win.
    pub reloading: Mutex<()>,
}

struct Member {
    state: Arc<SinkState>,
    worker: Option<JoinHandle<()>>,
}

impl SinkSet {
    pub fn open(store: &Store, configs: &BTreeMap<String, SinkConfig>) -> Result<Self, StoreError> {
        let sinks = Self::default();
        for (name, config) in configs {
            sinks.admit(store, name, config)?;
        }
        Ok(sinks)
    }

    /// The state of the sink with this name, which is read from the store if the name is new.
    pub fn admit(
        &self,
        store: &Store,
        name: &str,
        config: &SinkConfig,
    ) -> Result<Arc<SinkState>, StoreError> {
        if let Some(member) = self.members.lock().get(name) {
            return Ok(member.state.clone());
        }
        let state = Arc::new(SinkState::open(store, name, config)?);
        let member = Member {
            state: state.clone(),
            worker: None,
        };
        self.members.lock().insert(name.into(), member);
        Ok(state)
    }

    /// Starts the sink's thread, unless it has one.
    pub fn ensure_worker(
        &self,
        name: &str,
        spawn: impl FnOnce() -> std::io::Result<JoinHandle<()>>,
    ) -> std::io::Result<()> {
        if let Some(member) = self.members.lock().get_mut(name)
            && member.worker.is_none()
        {
            member.worker = Some(spawn()?);
        }
        Ok(())
    }

    /// Those that are configured now, by name.
    pub fn in_force(&self) -> Vec<Arc<SinkState>> {
        let members = self.members.lock();
        let states = members.values().map(|member| member.state.clone());
        states.filter(|state| !state.is_removed()).collect()
    }

    pub fn wake(&self) {
        for member in self.members.lock().values() {
            if let Some(worker) = &member.worker {
                worker.thread().unpark();
            }
        }
    }

    pub fn have_finished(&self) -> bool {
        let members = self.members.lock();
        let mut workers = members.values().flat_map(|member| &member.worker);
        workers.all(JoinHandle::is_finished)
    }

    pub fn refusal(&self) -> Option<String> {
        self.refusal.lock().clone()
    }

    pub fn set_refusal(&self, refusal: Option<String>) {
        *self.refusal.lock() = refusal;
    }
}
