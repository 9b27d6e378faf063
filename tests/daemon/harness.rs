//! A temporary folder to work in, commands that run there, and a daemon.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use serde_json::Value;

/// Only a hang takes this long.
pub const PATIENCE: Duration = Duration::from_secs(120);
pub const SERVE: &str = "serve --policy main.policy --data data --listen 127.0.0.1:0";

/// A line for the shell that caps a command's heap and stacks. An allocation past the cap aborts the command.
pub fn memory_cap(mib: usize) -> String {
    format!("ulimit -d {}", mib << 10)
}

/// Looks again and again until there is something to find.
#[track_caller]
pub fn wait_for<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(
            (began.elapsed() / 8).clamp(Duration::from_millis(2), Duration::from_millis(200)),
        );
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// The named fields of each row, joined by spaces. Absent ones are left out.
pub fn columns(rows: &[Value], fields: &str) -> Vec<String> {
    let line = |row: &Value| {
        let values = fields.split(' ').filter_map(|field| row.get(field));
        values.map(unquoted).collect::<Vec<_>>().join(" ")
    };
    rows.iter().map(line).collect()
}

fn unquoted(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// The files at any depth, sorted.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(files_under(&path));
        } else {
            files.push(path);
        }
    }
    files.sort();
    files
}

pub fn copy_folder(from: &Path, to: &Path) {
    for file in files_under(from) {
        let target = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(target.parent().unwrap()).unwrap();
        fs::write(target, fs::read(file).unwrap()).unwrap();
    }
}

/// A command that has ended.
#[derive(Debug)]
pub struct Ran {
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Ran {
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert!(
            self.status == Some(status),
            "wanted status {status}: {self:#?}"
        );
        assert!(
            !self.err.contains("panicked"),
            "wanted status {status}: {self:#?}"
        );
        self
    }

    /// Asserts that the text is on standard output, where results go.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(
            self.out.contains(text),
            "wanted {text:?} on standard output: {self:#?}"
        );
        self
    }

    /// Asserts that the text is on standard error, where errors, warnings and advice go.
    #[track_caller]
    pub fn notes(self, text: &str) -> Self {
        assert!(
            self.err.contains(text),
            "wanted {text:?} on standard error: {self:#?}"
        );
        self
    }

    /// Asserts that the command failed, with this text on standard error.
    #[track_caller]
    pub fn refuses(self, text: &str) -> Self {
        self.exits(2).notes(text)
    }

    /// Standard output, as lines of JSON.
    pub fn rows(&self) -> Vec<Value> {
        self.out
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}

/// Its output goes to files, so it never blocks on a pipe. It is killed when dropped.
pub struct Process {
    pub child: Child,
    out: PathBuf,
    err: PathBuf,
}

impl Process {
    pub fn out(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.out).unwrap()).into()
    }

    pub fn err(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.err).unwrap()).into()
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.child.id());
        let status = Command::new("sh").args(["-c", &kill]).status().unwrap();
        assert!(status.success());
    }

    #[track_caller]
    pub fn end(mut self) -> Ran {
        let status = wait_for("a command to end", || self.child.try_wait().unwrap()).code();
        Ran {
            status,
            out: self.out(),
            err: self.err(),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A temporary folder in which commands run. It is deleted with its last clone.
#[derive(Clone)]
pub struct Site(Arc<tempfile::TempDir>);

impl Site {
    /// The policy is saved as `main.policy`.
    pub fn new(policy: &str) -> Self {
        let site = Self(Arc::new(tempfile::tempdir().unwrap()));
        site.write("main.policy", policy);
        site
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// `line` is read by the shell, after `before`, which can set variables and limits.
    pub fn command(&self, before: &str, line: &str) -> Command {
        let mut command = Command::new("/bin/sh");
        command.args([
            "-c",
            &format!("{before}\nexec \"$0\" {line}"),
            env!("CARGO_BIN_EXE_reachd"),
        ]);
        command
            .current_dir(self.0.path())
            .env_clear()
            .env("TMPDIR", self.0.path())
            .stdin(Stdio::piped());
        command
    }

    pub fn spawn(&self, before: &str, line: &str) -> Process {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        fs::create_dir_all(self.path("output")).unwrap();
        let out = self.path(&format!("output/{number}.out"));
        let err = self.path(&format!("output/{number}.err"));
        let mut command = self.command(before, line);
        command
            .stdout(File::create(&out).unwrap())
            .stderr(File::create(&err).unwrap());
        Process {
            child: command.spawn().unwrap(),
            out,
            err,
        }
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> Ran {
        self.spawn("", line).end()
    }

    /// Gives the daemon once it listens, or the command if it ends before that.
    #[track_caller]
    pub fn try_start(&self, before: &str, line: &str) -> Result<Daemon, Ran> {
        let mut process = self.spawn(before, line);
        let address = wait_for("the daemon to start", || {
            let out = process.out();
            if let Some(line) = out.strip_suffix('\n')
                && let Some(address) = line.strip_prefix("listening on ")
            {
                return Some(Some(address.to_owned()));
            }
            let has_ended = process.child.try_wait().unwrap().is_some();
            has_ended.then_some(None)
        });
        match address {
            Some(address) => Ok(Daemon {
                site: self.clone(),
                url: format!("http://{address}"),
                process,
            }),
            None => Err(process.end()),
        }
    }

    #[track_caller]
    pub fn serve(&self, flags: &str) -> Daemon {
        self.try_start("", &format!("{SERVE} {flags}")).unwrap()
    }
}

/// A running daemon. The commands that are run through it get its `--server`.
pub struct Daemon {
    pub process: Process,
    pub url: String,
    pub site: Site,
}

impl Daemon {
    /// The budget is so wide that no verdict depends on how busy the machine is.
    #[track_caller]
    pub fn on(policy: &str) -> Self {
        Site::new(policy).serve("--budget-ms 60000")
    }

    /// The same, under a [`memory_cap`]. The cap counts stacks, so the threads must not grow with the machine's cores.
    #[track_caller]
    pub fn capped(policy: &str, mib: usize) -> Self {
        let before = format!("{}\nexport TOKIO_WORKER_THREADS=2", memory_cap(mib));
        let line = format!("{SERVE} --budget-ms 60000");
        Site::new(policy).try_start(&before, &line).unwrap()
    }

    pub fn spawn(&self, line: &str) -> Process {
        self.site
            .spawn("", &format!("{line} --server {}", self.url))
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> Ran {
        self.spawn(line).end()
    }

    #[track_caller]
    pub fn rows(&self, line: &str) -> Vec<Value> {
        self.run(&format!("{line} --json")).exits(0).rows()
    }

    /// These `columns` of the command's JSON.
    #[track_caller]
    pub fn table(&self, line: &str, fields: &str) -> Vec<String> {
        columns(&self.rows(line), fields)
    }

    #[track_caller]
    pub fn ingest(&self, events: impl AsRef<[u8]>) -> Vec<Value> {
        self.site.write("events.jsonl", events);
        self.rows("ingest events.jsonl")
    }

    /// All that a restart must keep.
    #[track_caller]
    pub fn answers(&self) -> String {
        let output = |command| self.run(&format!("{command} --json")).exits(0).out;
        ["status", "verdicts", "alerts", "state", "log", "verify"]
            .map(output)
            .concat()
    }

    #[track_caller]
    pub fn stop(self) -> Site {
        self.process.signal("TERM");
        self.process.end().exits(0);
        self.site
    }

    /// Dropping the process sends SIGKILL.
    pub fn kill(self) -> Site {
        self.site
    }
}
