//! Holds the imports in `src/` to the table of modules in `docs/architecture.md`. Test code is exempt.
#![allow(
    clippy::unwrap_used,
    clippy::panic,
    reason = "a helper fails its test by panicking"
)]

mod modules;
mod rules;
mod table;

use std::path::Path;
use std::sync::LazyLock;

use modules::Module;
use table::Table;

const NONE: [&str; 0] = [];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn table() -> Table {
    Table::read(&std::fs::read_to_string(root().join("docs/architecture.md")).unwrap())
}

/// Reading all of `src/` takes a moment, so the tests share it.
static SOURCES: LazyLock<Vec<Module>> = LazyLock::new(|| {
    let read_file = |file: &str| std::fs::read_to_string(root().join("src").join(file)).ok();
    let modules = modules::read_crate(&read_file);
    assert!(modules.len() > 100, "only {} modules", modules.len());
    modules
});

#[test]
fn each_module_uses_only_what_the_table_allows() {
    assert_eq!(rules::against_the_table(&SOURCES, &table()), NONE);
}

#[test]
fn the_core_does_no_io_and_reads_no_clock() {
    assert_eq!(rules::impurities_of_the_core(&SOURCES, &table()), NONE);
}

#[test]
fn only_the_commands_know_clap() {
    assert_eq!(rules::clap_outside_cli(&SOURCES), NONE);
}

#[test]
fn no_two_siblings_import_each_other() {
    assert_eq!(rules::mutual_imports(&SOURCES), NONE);
}

/// A crate in which `state/a.rs` has this text, and `state/b.rs` imports it.
fn crate_with(text: &str) -> Vec<Module> {
    modules::read_crate(&|file| match file {
        "lib.rs" => Some("mod state;".into()),
        "state/mod.rs" => Some("mod a; mod b; #[cfg(test)] mod tests;".into()),
        "state/a.rs" => Some(text.into()),
        "state/b.rs" => Some("use super::a::Thing;".into()),
        _ => None,
    })
}

fn fault_count(text: &str) -> usize {
    let modules = crate_with(text);
    let faults = [
        rules::against_the_table(&modules, &table()),
        rules::impurities_of_the_core(&modules, &table()),
        rules::clap_outside_cli(&modules),
        rules::mutual_imports(&modules),
    ];
    faults.concat().len()
}

#[test]
fn a_forbidden_import_is_found_however_it_is_written() {
    for text in [
        "use crate::daemon::Shared;",
        "use crate::{ids, reach::{Budget as Allowance}};",
        "use super::super::monitor::*;",
        "fn f() { println!(\"{}\", crate::prose::plan()); }",
        "use std::{fmt, fs};",
        "fn f() -> ::tokio::Task {}",
        "use std::time::Instant;",
        "fn f() { Timestamp::now(); }",
        "use crate::clock;",
        "#[derive(clap::Args)] struct Flags;",
        "use super::b::Other;",
        "mod inner { use crate::state::b; }",
        "#[cfg(test)] use std::fmt; use sled::Db;",
        "#[cfg(not(test))] use sled::Db;",
    ] {
        assert_eq!(fault_count(text), 1, "{text}");
    }
}

#[test]
fn allowed_imports_comments_and_test_code_pass() {
    for text in [
        "use crate::{ids::HashMap, policy::Policy}; use std::time::Duration;",
        "/// Unlike [`crate::daemon`].\nconst WORDS: &str = \"tokio::spawn\";",
        "#[cfg(test)] mod tests { use crate::daemon::Shared; }",
    ] {
        assert_eq!(fault_count(text), 0, "{text}");
    }
}
