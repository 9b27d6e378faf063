//! The policy files on disk: notices that they have changed, and reads them only when nobody is writing them.
//!
//! A watch on a file goes silent after a rename over it, and a ConfigMap swap never names the file. So the folders
//! are watched, any event is only a hint to look, and a slow poll covers file systems that send none.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;
use tokio::sync::{MutexGuard, Notify};

use crate::files::{EmptyPolicy, Fingerprint, Unreadable, read_policy, refuse_empty};
use crate::ids::HashMap;
use crate::policy::Source;
use crate::state::Refusal;
use crate::text::Encoding;

const POLL: Duration = Duration::from_secs(2);
/// How long changed files must stay as they are before they are read by themselves.
const QUIET: Duration = Duration::from_millis(300);
/// A program that keeps a file open without writing to it for this long is taken to be done.
const ABANDONED: Duration = Duration::from_secs(60);
/// How long a reload that was asked for waits for a writer.
const PATIENCE: Duration = Duration::from_secs(5);

/// Why policy files are not put in force.
#[derive(Debug, thiserror::Error)]
pub enum PolicyError {
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error(transparent)]
    Empty(#[from] EmptyPolicy),
    #[error("a policy file is still being written; it is read once its writer closes it")]
    BeingWritten,
    #[error("the policy files could not be read, since the daemon is stopping")]
    Interrupted,
    #[error(transparent)]
    Refused(Refusal),
}

/// Reads the files as they are now.
pub fn read(paths: &[PathBuf]) -> Result<Arc<[Source]>, PolicyError> {
    let sources = read_policy(paths, Encoding::default())?;
    refuse_empty(&sources)?;
    Ok(sources)
}

/// One for each file; `None` for one that is missing.
type Fingerprints = Vec<Option<Fingerprint>>;

fn fingerprints(paths: &[PathBuf]) -> Fingerprints {
    paths.iter().map(|path| Fingerprint::of(path)).collect()
}

/// What the file system has reported.
#[derive(Default)]
struct Activity {
    hint: Notify,
    /// Files that have been written to and not closed yet, each with the time of its last write.
    open: Mutex<HashMap<PathBuf, Instant>>,
}

impl Activity {
    fn note(&self, event: notify::Event) {
        let mut open = self.open.lock();
        open.retain(|_, written| written.elapsed() < ABANDONED);
        match event.kind {
            // Only inotify tells when a file is closed.
            EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                for path in event.paths {
                    open.insert(path, Instant::now());
                }
            }
            EventKind::Access(AccessKind::Close(AccessMode::Write))
            | EventKind::Modify(ModifyKind::Name(_))
            | EventKind::Remove(_) => open.retain(|path, _| !event.paths.contains(path)),
            EventKind::Access(_) => return,
            _ => {}
        }
        self.hint.notify_one();
    }

    fn is_open(&self, path: &Path) -> bool {
        let Ok(path) = path.canonicalize() else {
            return false;
        };
        let written = self.open.lock().get(&path).copied();
        written.is_some_and(|written| written.elapsed() < ABANDONED)
    }
}

fn start_watcher(activity: Arc<Activity>) -> Option<RecommendedWatcher> {
    let watcher = notify::recommended_watcher(move |event: notify::Result<_>| {
        if let Ok(event) = event {
            activity.note(event);
        }
    });
    if let Err(error) = &watcher {
        tracing::warn!(%error, "the policy files cannot be watched, and are polled instead");
    }
    watcher.ok()
}

pub struct PolicyFiles {
    paths: Vec<PathBuf>,
    activity: Arc<Activity>,
    watcher: Mutex<Option<RecommendedWatcher>>,
    /// What was last read. The lock also keeps reloads in order.
    last_read: tokio::sync::Mutex<Fingerprints>,
    /// Why the files on disk are not the policy in force.
    refusal: Mutex<Option<String>>,
}

/// The right to read the files. The next reload begins when it is dropped.
pub struct ReloadTurn<'a> {
    files: &'a PolicyFiles,
    last_read: MutexGuard<'a, Fingerprints>,
}

impl PolicyFiles {
    /// Starts to watch, then reads the files for the first time.
    pub fn watch(paths: &[PathBuf]) -> Result<(Self, Arc<[Source]>), PolicyError> {
        let activity = Arc::new(Activity::default());
        let files = Self {
            paths: paths.into(),
            watcher: Mutex::new(start_watcher(activity.clone())),
            activity,
            last_read: fingerprints(paths).into(),
            refusal: Mutex::default(),
        };
        files.watch_folders();
        Ok((files, read(paths)?))
    }

    /// The folder of each file, and of the file that it is a link to.
    fn watch_folders(&self) {
        let Some(watcher) = &mut *self.watcher.lock() else {
            return;
        };
        let folder_of = |file: PathBuf| file.parent()?.canonicalize().ok();
        for path in &self.paths {
            let files = [std::path::absolute(path), path.canonicalize()];
            for folder in files.into_iter().flatten().filter_map(folder_of) {
                if let Err(error) = watcher.watch(&folder, RecursiveMode::NonRecursive) {
                    tracing::warn!(%error, "a policy folder cannot be watched, and is polled instead");
                }
            }
        }
    }

    /// Whether the files are as in `before`, and nobody has one open for writing.
    fn are_settled(&self, before: &Fingerprints) -> bool {
        *before == fingerprints(&self.paths)
            && !self.paths.iter().any(|path| self.activity.is_open(path))
    }

    /// Waits for a hint or the next poll, and tells whether the files have changed and come to rest.
    pub async fn have_changed(&self) -> bool {
        let _ = tokio::time::timeout(POLL, self.activity.hint.notified()).await;
        let now = fingerprints(&self.paths);
        if now == *self.last_read.lock().await {
            return false;
        }
        tokio::time::sleep(QUIET).await;
        self.are_settled(&now) && now != *self.last_read.lock().await
    }

    pub async fn take_turn(&self) -> ReloadTurn<'_> {
        ReloadTurn {
            files: self,
            last_read: self.last_read.lock().await,
        }
    }

    /// The message of the last reload, if that failed.
    pub fn refusal(&self) -> Option<String> {
        self.refusal.lock().clone()
    }

    pub fn set_refusal(&self, message: Option<String>) {
        *self.refusal.lock() = message;
    }
}

impl ReloadTurn<'_> {
    /// Reads the files as of one moment, so that half of an edit is never put in force.
    pub async fn read(&mut self) -> Result<Arc<[Source]>, PolicyError> {
        let sources = self.read_when_settled().await;
        // A link may lead into another folder by now.
        self.files.watch_folders();
        sources
    }

    async fn read_when_settled(&mut self) -> Result<Arc<[Source]>, PolicyError> {
        let began = Instant::now();
        loop {
            let before = fingerprints(&self.files.paths);
            if self.files.are_settled(&before) {
                let paths = self.files.paths.clone();
                let reading = tokio::task::spawn_blocking(move || read(&paths));
                let sources = reading.await.map_err(|_| PolicyError::Interrupted)?;
                if self.files.are_settled(&before) {
                    *self.last_read = before;
                    return sources;
                }
            }
            if began.elapsed() > PATIENCE {
                return Err(PolicyError::BeingWritten);
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }
}
