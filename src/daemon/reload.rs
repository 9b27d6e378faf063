//! Puts changed policy files in force.
//!
//! A watch on a file goes silent after a rename over it, and a ConfigMap swap never names the file. So the folders
//! are watched, any event is only a hint to look, and a slow poll covers file systems that send none.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::errors::Error;
use super::{ITSELF, Shared};
use crate::files::{Fingerprint, read_policy, refuse_empty};
use crate::ids::HashMap;
use crate::policy::Source;
use crate::state::World;
use crate::text::{Encoding, printable};
use crate::wire::v1;

const POLL: Duration = Duration::from_secs(2);
/// How long changed files must stay as they are before they are read by themselves.
const QUIET: Duration = Duration::from_millis(300);
/// A program that keeps a file open without writing to it for this long is taken to be done.
const ABANDONED: Duration = Duration::from_secs(60);
/// How long a reload that was asked for waits for a writer.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Default)]
struct Activity {
    hint: Notify,
    /// Files that have been written to and not closed yet.
    open: Mutex<HashMap<PathBuf, Instant>>,
}

pub struct Reloader {
    paths: Vec<PathBuf>,
    activity: Arc<Activity>,
    watcher: Mutex<Option<RecommendedWatcher>>,
    /// What was last read. The lock also keeps reloads in order.
    last_read: tokio::sync::Mutex<Vec<Option<Fingerprint>>>,
    pub error: Mutex<String>,
}

pub fn read(paths: &[PathBuf]) -> Result<Arc<[Source]>, String> {
    let sources = read_policy(paths, Encoding::default()).map_err(|error| error.to_string())?;
    refuse_empty(&sources).map_err(|error| error.to_string())?;
    Ok(sources)
}

impl Activity {
    fn note(&self, event: notify::Event) {
        let mut open = self.open.lock();
        open.retain(|_, written| written.elapsed() < ABANDONED);
        match event.kind {
            // Only inotify tells when a file is closed.
            EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                open.extend(event.paths.into_iter().map(|path| (path, Instant::now())));
            }
            EventKind::Access(AccessKind::Close(AccessMode::Write))
            | EventKind::Modify(ModifyKind::Name(_))
            | EventKind::Remove(_) => open.retain(|path, _| !event.paths.contains(path)),
            EventKind::Access(_) => return,
            _ => {}
        }
        self.hint.notify_one();
    }
}

impl Reloader {
    /// Starts to watch, then reads the files for the first time.
    pub fn new(paths: &[PathBuf]) -> Result<(Self, Arc<[Source]>), String> {
        let activity = Arc::new(Activity::default());
        let noted = activity.clone();
        let watcher =
            notify::recommended_watcher(move |event: notify::Result<_>| event.into_iter().for_each(|x| noted.note(x)))
                .inspect_err(
                    |error| tracing::warn!(%error, "the policy files cannot be watched, and are polled instead"),
                );
        let last_read = paths
            .iter()
            .map(|path| Fingerprint::of(path))
            .collect::<Vec<_>>()
            .into();
        let reloader = Self {
            paths: paths.into(),
            activity,
            watcher: watcher.ok().into(),
            last_read,
            error: Mutex::default(),
        };
        reloader.watch_folders();
        Ok((reloader, read(paths)?))
    }

    /// The folder of each file, and of the file that it is a link to.
    fn watch_folders(&self) {
        let Some(watcher) = &mut *self.watcher.lock() else {
            return;
        };
        let both = |path: &PathBuf| [std::path::absolute(path), path.canonicalize()];
        for folder in self
            .paths
            .iter()
            .flat_map(both)
            .filter_map(|path| path.ok()?.parent()?.canonicalize().ok())
        {
            if let Err(error) = watcher.watch(&folder, RecursiveMode::NonRecursive) {
                tracing::warn!(%error, "a policy folder cannot be watched, and is polled instead");
            }
        }
    }

    fn fingerprints(&self) -> Vec<Option<Fingerprint>> {
        self.paths
            .iter()
            .map(|path| Fingerprint::of(path))
            .collect()
    }

    fn being_written(&self) -> Option<&Path> {
        let open = self.activity.open.lock();
        let is_open = |path: PathBuf| {
            open.get(&path)
                .is_some_and(|written| written.elapsed() < ABANDONED)
        };
        self.paths
            .iter()
            .find(|path| path.canonicalize().is_ok_and(is_open))
            .map(PathBuf::as_path)
    }

    pub async fn reload(
        &self,
        shared: &Shared,
        caller: String,
    ) -> Result<v1::ReloadResponse, Error> {
        let mut last_read = self.last_read.lock().await;
        let began = Instant::now();
        let sources = loop {
            let (before, paths) = (self.fingerprints(), self.paths.clone());
            if self.being_written().is_none() {
                let sources = tokio::task::spawn_blocking(move || read(&paths))
                    .await
                    .map_err(|_| Error::Stopping)?;
                if before == self.fingerprints() && self.being_written().is_none() {
                    *last_read = before;
                    break sources;
                }
            }
            if began.elapsed() > PATIENCE {
                break Err(
                    "a policy file is still being written; it is read once its writer closes it"
                        .into(),
                );
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        };
        self.watch_folders();
        let adopt = move |writer: &mut super::writer::Writer| {
            let adopted = writer.load_policy(&caller, sources.map_err(Error::BadPolicy)?);
            Ok((
                adopted.map_err(|refusal| Error::BadPolicy(refusal.to_string()))?,
                writer.world.clone(),
            ))
        };
        let result = shared.writer.run(adopt).await;
        *self.error.lock() = result
            .as_ref()
            .err()
            .map(Error::to_string)
            .unwrap_or_default();
        match &result {
            Ok((done, _)) if done.changed => {
                tracing::info!(seq = done.seq, "a new policy is in force")
            }
            Ok(_) => {}
            Err(error) => {
                tracing::error!(errors = ?error.to_string(), "the policy files were not reloaded")
            }
        }
        let (mut done, world) = result?;
        done.warnings.extend(lint(shared, world).await);
        log(&done.warnings);
        Ok(done)
    }
}

fn log(warnings: &[String]) {
    warnings
        .iter()
        .for_each(|warning| tracing::warn!("{}", printable(warning)));
}

async fn lint(shared: &Shared, world: World) -> Vec<String> {
    let budget = crate::clock::budget(crate::limits::LINT_TIME, shared.config.solver.memory_mib);
    let lint = move || {
        crate::advice::lint(&world, &world.invariants().collect::<Vec<_>>(), &budget).in_lines()
    };
    tokio::task::spawn_blocking(lint).await.unwrap_or_default()
}

/// After the first analysis, so as not to slow it.
pub async fn lint_at_start(shared: Arc<Shared>) {
    if shared.ready().await.is_ok()
        && let Ok(world) = shared.writer.run(|writer| Ok(writer.world.clone())).await
    {
        log(&lint(&shared, world).await);
    }
}

pub async fn watch(shared: Arc<Shared>) {
    let reloader = &shared.reloader;
    while !shared.is_stopping() {
        let _ = tokio::time::timeout(POLL, reloader.activity.hint.notified()).await;
        let now = reloader.fingerprints();
        if now == *reloader.last_read.lock().await {
            continue;
        }
        tokio::time::sleep(QUIET).await;
        if now == reloader.fingerprints()
            && reloader.being_written().is_none()
            && now != *reloader.last_read.lock().await
        {
            let _ = reloader.reload(&shared, ITSELF.into()).await;
        }
    }
}
