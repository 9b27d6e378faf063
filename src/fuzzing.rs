//! What the targets under `fuzz/` call. Each function takes any bytes, and panics only on a fault of ours.
#![allow(clippy::panic, reason = "a panic is how a fuzz target reports a finding")]

use std::io::{self, Read};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use crate::policy::Source;
use crate::state::World;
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
            assert_eq!(load_ours(&printed).to_policy_text(), printed, "the printed policy prints differently");
        }
        Err(message) => assert_safe(&message),
    }
}

/// Lines do not depend on how the bytes arrive. Each is refused in a safe message, or is an event that prints safely.
pub fn events(bytes: &[u8]) {
    let whole = lines(bytes);
    let (first, rest) = bytes.split_at(bytes.len().min(1));
    let (second, third) = rest.split_at(rest.len() / 2);
    assert_eq!(whole, lines(first.chain(second).chain(third)), "the lines depend on the size of the reads");
    for line in whole {
        let shown = match line.map_err(Into::into).and_then(|line| read_event(&line)) {
            Ok(event) => {
                let mut json = Vec::new();
                assert!(write_line(&mut json, &Json(&event)).is_ok());
                String::from_utf8_lossy(&json).trim_end_matches('\n').to_owned()
            }
            Err(unreadable) => unreadable.reason,
        };
        assert!(!shown.contains(is_unsafe), "an unsafe character in {shown:?}");
    }
}

/// An ARBAC problem is refused in a safe message, or it becomes a policy that parses.
pub fn arbac(bytes: &[u8]) {
    let Some(text) = decode(bytes) else { return };
    let budgets = || crate::clock::budget(Duration::from_millis(50), 64);
    match crate::import::arbac::import(&[Source::new("input", text)], &budgets) {
        Ok((policy, _)) => drop(load_ours(&policy)),
        Err(message) => assert_safe(&message),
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
    let (hash, record) = (hex::encode(Head::default().after(bytes).hash), BASE64.encode(bytes));
    for (kind, number) in [("entry", "seq"), ("alert", "id")] {
        let row = format!(r#"{{"type":"{kind}","{number}":1,"hash":"{hash}","record":"{record}"}}"#);
        export([r#"{"type":"reachd_export","format":1}"#, &row].join("\n").as_bytes());
    }
}

fn decode(bytes: &[u8]) -> Option<String> {
    io::read_to_string(Decoded::new(bytes, Encoding::default())).ok()
}

fn lines(source: impl Read) -> Vec<Result<String, String>> {
    let (mut lines, mut all) = (Lines::new(Decoded::new(source, Encoding::default()), LINE_BYTES), Vec::new());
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
    load(text).unwrap_or_else(|message| panic!("we wrote a policy that we refuse:\n{text}\n{message}"))
}

fn assert_safe(text: &str) {
    assert!(!text.contains(|c| c != '\n' && is_unsafe(c)), "an unsafe character in {text:?}");
}
