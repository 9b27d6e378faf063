//! A damaged data folder gives all that was acknowledged, or a clear refusal. Never a panic, a hang or an empty log.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::harness::{Daemon, SERVE, Site, copy_folder, files_under};
use crate::samples::{ROOM_EVENTS, ROOMS, creations};

/// A folder that was written in two runs, so that sled has a snapshot of its own and a tail after it.
struct Original {
    site: Site,
    export: String,
}

impl Original {
    fn new() -> Self {
        let daemon = Daemon::on(ROOMS);
        daemon.ingest(creations(0..100));
        let daemon = daemon.stop().serve("--budget-ms 60000");
        for line in ROOM_EVENTS.lines() {
            daemon.ingest(line);
        }
        let export = daemon.run("export").exits(0).out;
        Self {
            site: daemon.stop(),
            export,
        }
    }

    fn files(&self) -> Vec<PathBuf> {
        let root = self.site.path("");
        files_under(&root.join("data"))
            .iter()
            .map(|file| file.strip_prefix(&root).unwrap().into())
            .collect()
    }

    /// Whether the daemon still has everything. If not, it must have said so.
    fn survives(&self, what: &str, damage: impl FnOnce(&Path)) -> bool {
        let site = Site::new(ROOMS);
        copy_folder(&self.site.path("data"), &site.path("data"));
        damage(&site.path(""));
        let before = contents(&site);
        let assert_clear = |ran: crate::harness::Ran| {
            let is_clear = ran.err.contains("data folder data is damaged")
                && ran.err.contains("reachd restore");
            assert!(ran.status == Some(2), "{what}: {ran:?}");
            assert!(is_clear, "{what}: {ran:?}");
            assert!(!ran.err.contains("panicked"), "{what}: {ran:?}");
        };
        let daemon = match site.try_start("", &format!("{SERVE} --budget-ms 60000")) {
            Ok(daemon) => daemon,
            Err(refusal) => {
                assert_clear(refusal);
                assert!(contents(&site) == before, "{what}: the start has written");
                let verified = site.run("verify --data data");
                assert!(verified.status != Some(0), "{what}: {verified:?}");
                assert!(contents(&site) == before, "{what}: verify has written");
                return false;
            }
        };
        let export = daemon.run("export");
        assert!(
            !daemon.process.err().contains("panicked"),
            "{what}: {}",
            daemon.process.err()
        );
        if export.status != Some(0) {
            assert_clear(export);
            return false;
        }
        assert!(export.out == self.export, "{what}: the log has changed");
        true
    }
}

/// Each file of the data folder, with its bytes and the time of its last change.
fn contents(site: &Site) -> Vec<(Vec<u8>, SystemTime, PathBuf)> {
    let describe = |file: PathBuf| {
        let modified = fs::metadata(&file).unwrap().modified().unwrap();
        (fs::read(&file).unwrap(), modified, file)
    };
    let files = files_under(&site.path("data"));
    files.into_iter().map(describe).collect()
}

fn edit(file: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(file).unwrap();
    change(&mut bytes);
    fs::write(file, bytes).unwrap();
}

/// sled pads its file with zeros.
fn used_bytes(file: &Path) -> usize {
    fs::read(file)
        .unwrap()
        .iter()
        .rposition(|byte| *byte != 0)
        .map_or(0, |last| last + 1)
}

#[test]
fn a_flipped_bit_anywhere_is_harmless_or_reported() {
    let original = Original::new();
    let mut random = fastrand::Rng::with_seed(5);
    let mut refusals = 0;
    for file in original.files() {
        let bytes = fs::read(original.site.path("").join(&file)).unwrap();
        let used: Vec<_> = (0..bytes.len()).filter(|at| bytes[*at] != 0).collect();
        for _ in 0..used.len().min(if file.ends_with("db") { 80 } else { 4 }) {
            let at = used[random.usize(..used.len())];
            let bit = 1 << random.u8(..8);
            let flip = |root: &Path| edit(&root.join(&file), |bytes| bytes[at] ^= bit);
            if !original.survives(&format!("{file:?}, byte {at} ^ {bit}"), flip) {
                refusals += 1;
            }
        }
    }
    assert!(refusals > 0);
}

#[test]
fn a_file_that_is_missing_or_cut_short_is_harmless_or_reported() {
    let original = Original::new();
    for file in original.files() {
        let survives = original.survives(&format!("no {file:?}"), |root| {
            fs::remove_file(root.join(&file)).unwrap()
        });
        assert!(
            survives || file.starts_with("data/log") || file.ends_with("FORMAT"),
            "{file:?}"
        );
        let used = used_bytes(&original.site.path("").join(&file));
        for length in [0, 1, used / 2, used.saturating_sub(200)] {
            let cut = |root: &Path| edit(&root.join(&file), |bytes| bytes.truncate(length));
            original.survives(&format!("{file:?} cut to {length}"), cut);
        }
    }
    assert!(!original.survives("no log", |root| {
        fs::remove_dir_all(root.join("data/log")).unwrap()
    }));
    assert!(
        !original.survives("zeros", |root| edit(&root.join("data/log/db"), |bytes| {
            bytes.fill(0)
        }))
    );
    assert!(!original.survives("half a restore", |root| {
        fs::write(root.join("data/RESTORING"), "").unwrap()
    }));
}

#[test]
fn what_a_kill_leaves_half_written_is_cleared_away() {
    let original = Original::new();
    for leftover in [
        "data/log/snap.00000000000FFFFF.generating",
        "data/.snapshot.next",
    ] {
        assert!(
            original.survives(leftover, |root| fs::write(root.join(leftover), "").unwrap()),
            "{leftover}"
        );
    }
}

#[test]
fn a_first_start_that_was_cut_short_is_made_again() {
    for leftovers in [
        &["lock"][..],
        &["lock", "log/conf"],
        &["lock", "last-entry", "log/conf", "log/db"],
    ] {
        let site = Site::new(ROOMS);
        for file in leftovers {
            site.write(&format!("data/{file}"), "");
        }
        assert_eq!(
            site.serve("--budget-ms 60000").table("log", "kind"),
            ["policy"]
        );
    }
}

#[test]
fn the_snapshot_and_the_ids_are_only_caches() {
    let daemon = Daemon::on(ROOMS);
    daemon.ingest(ROOM_EVENTS.to_owned() + &creations(0..50_000));
    daemon
        .run("invariant add grad 'in G1' --by DeptAdmin")
        .exits(0);
    let answers =
        |daemon: &Daemon| ["verdicts", "alerts", "state"].map(|command| daemon.rows(command));
    let before = answers(&daemon);
    let site = daemon.stop();
    let flip = |file: &Path| edit(file, |bytes| bytes[100] ^= 1);
    let keep = |_: &Path| {};
    let remove = |file: &Path| fs::remove_file(file).unwrap();
    let damages: [&dyn Fn(&Path); 3] = [&keep, &flip, &remove];
    for damage in damages {
        damage(&site.path("data/snapshot"));
        damage(&site.path("data/ids"));
        let daemon = site.serve("--budget-ms 60000");
        assert_eq!(answers(&daemon), before);
        assert_eq!(
            crate::harness::columns(&daemon.ingest(creations(7..8)), "seq outcome"),
            ["12 duplicate"]
        );
        daemon.stop();
    }
}

#[test]
fn verify_changes_nothing_in_a_sound_folder_and_makes_no_file_that_is_missing() {
    let site = Original::new().site;
    for name in ["lock", "last-alert", "ids"] {
        fs::remove_file(site.path("data").join(name)).unwrap();
    }
    let before = contents(&site);
    site.run("verify --data data").exits(0);
    assert!(contents(&site) == before);
}

#[test]
fn entries_behind_a_flipped_bit_can_still_be_saved_after_looking() {
    let Original { site, export } = Original::new();
    let db = site.path("data/log/db");
    let at = memchr::memmem::rfind(&fs::read(&db).unwrap(), b"alice").unwrap();
    let flip = || edit(&db, |bytes| bytes[at] ^= 1);
    flip();
    site.run("verify --data data").exits(1);
    site.run(SERVE).refuses("damaged");
    flip();
    assert_eq!(site.serve("").run("export").exits(0).out, export);
}

#[test]
fn a_side_file_whose_deletion_recovers_everything_is_named() {
    let original = Original::new();
    let is_side_file = |file: &PathBuf| file.starts_with("data/log") && !file.ends_with("db");
    let side_files: Vec<_> = original.files().into_iter().filter(is_side_file).collect();
    assert_eq!(side_files.len(), 2, "{side_files:?}");
    for file in side_files {
        let site = Site::new(ROOMS);
        copy_folder(&original.site.path("data"), &site.path("data"));
        let name = file.to_str().unwrap();
        edit(&site.path(name), |bytes| bytes[3] ^= 1);
        let advice = format!("delete {name}: that recovers everything, 104 entries and 2 alerts");
        site.run(SERVE).refuses(&advice);
        site.run("verify --data data").exits(1).prints(&advice);

        let db = site.path("data/log/db");
        let whole = fs::read(&db).unwrap();
        let half = used_bytes(&db) / 2;
        edit(&db, |bytes| bytes.truncate(half));
        let refusal = site.run(SERVE).refuses("damaged");
        assert!(!refusal.err.contains("recovers"), "{refusal:?}");
        fs::write(&db, whole).unwrap();

        fs::remove_file(site.path(name)).unwrap();
        assert_eq!(site.serve("").run("export").exits(0).out, original.export);
    }
}

#[test]
fn the_copy_of_a_start_that_was_killed_is_cleared_away() {
    let site = Original::new().site;
    site.write("data/.reachd-trial-left/db", "half a copy");
    let _daemon = site.serve("");
    let is_copy = |file: &PathBuf| file.to_string_lossy().contains("trial");
    assert!(!files_under(&site.path("data")).iter().any(is_copy));
}

#[test]
fn verify_without_room_for_its_copy_fails_and_leaves_nothing() {
    let site = Original::new().site;
    let before = contents(&site);
    let verify = site.spawn("trap '' XFSZ; ulimit -f 2", "verify --data data");
    verify.end().refuses("TMPDIR");
    assert!(contents(&site) == before);
}
