//! What the targets under `fuzz/` call. Each function takes any bytes, and panics only on a fault of ours.
#![allow(
    clippy::panic,
    reason = "a panic is how a fuzz target reports a finding"
)]

use std::io::{self, Read};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use crate::advice::{find_fix, lint, mended};
use crate::import::directory::Directory;
use crate::import::feeds::{Feed, FeedFormat, FeedOptions, NoEvent, Realm};
use crate::import::{Imported, csv, entra, keycloak, ldif};
use crate::policy::Source;
use crate::state::{Event, World};
use crate::store::{Head, backup};
use crate::text::{Decoded, Encoding, Lines, is_unsafe};
use crate::wire::json::{Json, read_event, write_line};

/// Small, so that the fuzzer's inputs can pass it.
const LINE_BYTES: usize = 1024;

/// A policy is refused in a safe message, or it prints as text that parses and prints the same.
pub fn policy(bytes: &[u8]) {
    let Some(text) = decode(bytes) else { return };
    match load(&text) {
        Ok(world) => {
            let printed = world.to_policy_text();
            assert_eq!(
                load_ours(&printed).to_policy_text(),
                printed,
                "the printed policy prints differently"
            );
            advise(&world);
        }
        Err(message) => assert_safe(&message),
    }
}

/// Lint's warnings are safe, and a mended policy parses.
fn advise(world: &World) {
    let budget = crate::clock::budget(Duration::from_millis(50), 64);
    let invariants: Vec<_> = world.invariants().cloned().collect();
    lint(world, &invariants.iter().collect::<Vec<_>>(), &budget)
        .in_full()
        .iter()
        .for_each(|warning| assert_safe(warning));
    let fix = find_fix(world, &invariants, &|_| budget.clone());
    let Some(sources) = mended(&world.policy().sources, &fix.edits) else {
        panic!("the edits do not fit the policy")
    };
    if let Err(message) = load(&sources[0].text) {
        assert!(
            message.contains("limit"),
            "the mended policy does not parse: {message}"
        );
    }
}

/// Lines do not depend on how the bytes arrive. Each is refused in a safe message, or is an event that prints safely.
pub fn events(bytes: &[u8]) {
    let whole = lines(bytes);
    let (first, rest) = bytes.split_at(bytes.len().min(1));
    let (second, third) = rest.split_at(rest.len() / 2);
    assert_eq!(
        whole,
        lines(first.chain(second).chain(third)),
        "the lines depend on the size of the reads"
    );
    for line in whole {
        let shown = match line.map_err(Into::into).and_then(|line| read_event(&line)) {
            Ok(event) => {
                let mut json = Vec::new();
                assert!(write_line(&mut json, &Json(&event)).is_ok());
                String::from_utf8_lossy(&json)
                    .trim_end_matches('\n')
                    .to_owned()
            }
            Err(unreadable) => unreadable.reason,
        };
        assert!(
            !shown.contains(is_unsafe),
            "an unsafe character in {shown:?}"
        );
    }
}

/// An ARBAC problem is refused in a safe message, or it becomes a policy that parses.
pub fn arbac(bytes: &[u8]) {
    let Some(text) = decode(bytes) else { return };
    let budgets = || crate::clock::budget(Duration::from_millis(50), 64);
    match crate::import::arbac::import(&[Source::new("input", text)], &budgets) {
        Ok(Imported { policy, .. }) => drop(load_ours(&policy)),
        Err(message) => assert_safe(&message),
    }
}

/// A realm as an import, and as the `--imported` of a feed.
pub fn keycloak(bytes: &[u8]) {
    snapshot(bytes, |sources| {
        if let Err(error) = Realm::default().read(&sources[0].text) {
            assert_safe(&error.to_string());
        }
        keycloak::import(sources, &[])
    });
}

pub fn entra(bytes: &[u8]) {
    snapshot(bytes, |sources| entra::import(sources, &[]));
}

pub fn csv(bytes: &[u8]) {
    snapshot(bytes, |sources| {
        csv::import(sources, &csv::CsvOptions::default())
    });
}

pub fn ldif(bytes: &[u8]) {
    let open = |_: &_| Ok(Decoded::new(bytes, Encoding::default()));
    assert_imported(ldif::snapshot::import(&["input".into()], open, &[]));
}

/// In each format, records do not depend on how the bytes arrive, and each is a valid event or has a safe message.
pub fn feeds(bytes: &[u8]) {
    // An XML declaration names its encoding only within the first read.
    let (first, rest) = bytes.split_at(bytes.len().min(64));
    let (second, third) = rest.split_at(rest.len() / 2);
    let is_xml = bytes.starts_with(b"<?xml");
    for format in [
        FeedFormat::Json,
        FeedFormat::Keycloak,
        FeedFormat::Ldif,
        FeedFormat::Entra,
        FeedFormat::Okta,
        FeedFormat::Windows,
    ] {
        let whole = readings(format, bytes);
        if !is_xml {
            assert_eq!(
                whole,
                readings(format, first.chain(second).chain(third)),
                "{format:?} depends on the reads"
            );
        }
    }
}

/// An export passes, or is refused in a safe message.
pub fn export(bytes: &[u8]) {
    match backup::verify(bytes, None) {
        Ok(found) => assert_safe(&found.fault.unwrap_or_default()),
        Err(error) => assert_safe(&error.to_string()),
    }
}

/// The bytes as a record of an export. A fuzzer cannot guess the hash that stands before the record's decoder.
pub fn record(bytes: &[u8]) {
    let (hash, record) = (
        hex::encode(Head::default().after(bytes).hash),
        BASE64.encode(bytes),
    );
    for (kind, number) in [("entry", "seq"), ("alert", "id")] {
        let row =
            format!(r#"{{"type":"{kind}","{number}":1,"hash":"{hash}","record":"{record}"}}"#);
        export(
            [r#"{"type":"reachd_export","format":1}"#, &row]
                .join("\n")
                .as_bytes(),
        );
    }
}

fn snapshot(bytes: &[u8], import: impl Fn(&[Source]) -> Result<Directory, String>) {
    if let Some(text) = decode(bytes) {
        assert_imported(import(&[Source::new("input", text)]));
    }
}

/// A snapshot is refused in a safe message, or it becomes a policy that parses.
fn assert_imported(directory: Result<Directory, String>) {
    match directory.map(Directory::finish) {
        Ok(Imported { policy, summary }) => {
            load_ours(&policy);
            assert_safe(&summary);
        }
        Err(message) => assert_safe(&message),
    }
}

fn readings(format: FeedFormat, source: impl Read) -> Vec<(u64, Result<Event, String>)> {
    let (attributes, others, mut all) = (Vec::new(), Default::default(), Vec::new());
    let mut feed = Feed::new(FeedOptions {
        format,
        source: None,
        attributes,
        groups_by: None,
        realm: None,
        others,
    });
    let read = feed.read(
        Decoded::new(source, Encoding::default()),
        |line, reading| {
            let reading = reading.map_err(|miss| match miss {
                NoEvent::Skipped(reason) => reason.into(),
                NoEvent::Invalid(unreadable) => unreadable.reason,
            });
            match reading.clone() {
                Ok(mut event) => {
                    assert_eq!(event.prepare(), Ok(()), "the daemon would refuse {event:?}")
                }
                Err(message) => assert_safe(&message),
            }
            all.push((line, reading));
            true
        },
    );
    assert!(read.is_ok(), "bytes in memory could not be read: {read:?}");
    all
}

fn decode(bytes: &[u8]) -> Option<String> {
    io::read_to_string(Decoded::new(bytes, Encoding::default())).ok()
}

fn lines(source: impl Read) -> Vec<Result<String, String>> {
    let (mut lines, mut all) = (
        Lines::new(Decoded::new(source, Encoding::default()), LINE_BYTES),
        Vec::new(),
    );
    while let Ok(Some(line)) = lines.next() {
        all.push(line.text.map(String::from));
    }
    all
}

fn load(text: &str) -> Result<World, String> {
    World::of([Source::new("input", text)].into()).map_err(|refusal| refusal.to_string())
}

fn load_ours(text: &str) -> World {
    assert_safe(text);
    load(text)
        .unwrap_or_else(|message| panic!("we wrote a policy that we refuse:\n{text}\n{message}"))
}

fn assert_safe(text: &str) {
    assert!(
        !text.contains(|c| c != '\n' && is_unsafe(c)),
        "an unsafe character in {text:?}"
    );
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    type Target = fn(&[u8]);

    /// Each target with the files or folders that its inputs start from.
    const TARGETS: [(Target, &str); 10] = [
        (policy, "config/rooms.policy"),
        (events, "config/rooms-events.jsonl"),
        (arbac, "fuzz/seed.arbac"),
        (export, "tests/fixtures/format-1/export.jsonl"),
        (record, "config/rooms-invariants.policy"),
        (keycloak, "tests/fixtures/import/realm.json"),
        (entra, "tests/fixtures/import/entra"),
        (csv, "tests/fixtures/import/members.csv"),
        (ldif, "tests/fixtures/import/directory.ldif"),
        (feeds, "tests/fixtures/feeds"),
    ];
    const SIGNS: [&str; 14] = [
        "", "\"", "\\", "\n", "\r", ",", "=", "/", " ", "é", "e\u{301}", "\u{202e}", "\\u001b",
        "\u{feff}",
    ];

    /// Files of JSON come joined too, since a tenant is spread over several.
    fn samples(path: &Path) -> Vec<Vec<u8>> {
        let Ok(folder) = std::fs::read_dir(path) else {
            return vec![std::fs::read(path).unwrap()];
        };
        let mut files: Vec<_> = folder.map(|file| file.unwrap().path()).collect();
        files.sort();
        let read = |file: &std::path::PathBuf| std::fs::read(file).unwrap();
        let joined = files
            .iter()
            .filter(|file| file.extension().is_some_and(|x| x == "json"))
            .flat_map(read);
        files.iter().map(read).chain([joined.collect()]).collect()
    }

    /// Mostly it swaps words, which keeps the syntax whole and so reaches what lies behind the parser.
    fn mutate(sample: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'-';
        let mut parts: Vec<&[u8]> = sample.chunk_by(|a, b| is_word(a) && is_word(b)).collect();
        let words: Vec<_> = (0..parts.len())
            .filter(|at| is_word(&parts[*at][0]))
            .collect();
        for _ in 0..random.usize(1..6) {
            let [word, other] = [(); 2].map(|()| words[random.usize(..words.len())]);
            let (anywhere, sign) = (
                random.usize(..parts.len()),
                SIGNS[random.usize(..SIGNS.len())].as_bytes(),
            );
            match random.u8(..8) {
                0 => parts[anywhere] = sign,
                1 | 2 => parts[word] = sign,
                _ => parts[word] = parts[other],
            }
        }
        let mut bytes = parts.concat();
        if random.u8(..16) == 0 {
            bytes.truncate(random.usize(..=bytes.len()));
        }
        bytes
    }

    #[test]
    fn every_target_bears_mutated_samples() {
        for (target, path) in TARGETS {
            let samples = samples(&Path::new(env!("CARGO_MANIFEST_DIR")).join(path));
            for seed in crate::testing::seeds(150) {
                let mut random = fastrand::Rng::with_seed(seed);
                let input = mutate(&samples[random.usize(..samples.len())], &mut random);
                let outcome = std::panic::catch_unwind(|| target(&input));
                assert!(
                    outcome.is_ok(),
                    "seed {seed} of {path}:\n{}",
                    String::from_utf8_lossy(&input)
                );
            }
        }
    }
}
