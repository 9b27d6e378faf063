//! `proto/` may grow, but all that the first release offered in it must stay as it was.
//!
//! Each element is described in one line that has all that a client depends on: its name, which JSON and generated code
//! use, as well as its form on the wire. Every line of the released proto must still be there.
#![allow(clippy::unwrap_used, reason = "a helper fails its test by panicking")]

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use prost_types::{
    DescriptorProto, EnumDescriptorProto, FieldDescriptorProto, ServiceDescriptorProto,
};

const MODEL: &str = "reachd/v1/model.proto";
const SERVICE: &str = "reachd/v1/service.proto";

fn folder(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// What the proto in one folder offers.
#[derive(Default)]
struct Offer {
    lines: BTreeSet<String>,
}

impl Offer {
    fn of(folder: &Path, files: &[&str]) -> Self {
        let mut offer = Self::default();
        for file in protox::compile(files, [folder]).unwrap().file {
            // Generated code is named after the file, so an element may not move to another.
            let scope = format!("{}: {}", file.name(), file.package());
            // What the compiler brings along is not ours.
            if file.package() == "google.protobuf" {
                continue;
            }
            for message in &file.message_type {
                offer.add_message(&scope, message);
            }
            for enumeration in &file.enum_type {
                offer.add_enum(&scope, enumeration);
            }
            for service in &file.service {
                offer.add_service(&scope, service);
            }
        }
        offer
    }

    fn add_message(&mut self, scope: &str, message: &DescriptorProto) {
        let name = format!("{scope}.{}", message.name());
        self.lines.insert(format!("{name} is a message"));
        for field in &message.field {
            let form = form_of(field, message);
            self.lines.insert(format!("{name}.{} {form}", field.name()));
        }
        for nested in &message.nested_type {
            self.add_message(&name, nested);
        }
        for enumeration in &message.enum_type {
            self.add_enum(&name, enumeration);
        }
    }

    fn add_enum(&mut self, scope: &str, enumeration: &EnumDescriptorProto) {
        for value in &enumeration.value {
            let name = format!("{scope}.{}.{}", enumeration.name(), value.name());
            self.lines.insert(format!("{name} = {}", value.number()));
        }
    }

    fn add_service(&mut self, scope: &str, service: &ServiceDescriptorProto) {
        let mode = |is_stream| if is_stream { "a stream of" } else { "one" };
        for method in &service.method {
            let name = format!("{scope}.{}.{}", service.name(), method.name());
            let takes = format!(
                "{} {}",
                mode(method.client_streaming()),
                method.input_type()
            );
            let gives = format!(
                "{} {}",
                mode(method.server_streaming()),
                method.output_type()
            );
            self.lines
                .insert(format!("{name} takes {takes} and gives {gives}"));
        }
    }

    /// What this one offers and `later` does not.
    fn lost_in(&self, later: &Self) -> Vec<String> {
        self.lines.difference(&later.lines).cloned().collect()
    }
}

fn form_of(field: &FieldDescriptorProto, message: &DescriptorProto) -> String {
    // An `optional` field is in a oneof of its own.
    let oneof = field
        .oneof_index
        .map(|index| message.oneof_decl[index as usize].name());
    format!(
        "= {}, {:?} {:?} {}, in JSON {:?}, in the oneof {oneof:?}",
        field.number(),
        field.label(),
        field.r#type(),
        field.type_name(),
        field.json_name(),
    )
}

#[test]
fn nothing_that_was_released_is_removed_or_changed() {
    let released = Offer::of(&folder("tests/fixtures/proto-0.1"), &[MODEL, SERVICE]);
    let current = Offer::of(&folder("proto"), &[SERVICE]);
    assert!(released.lines.len() > 300, "{}", released.lines.len());
    assert_eq!(released.lost_in(&current), [""; 0]);
}

const SAMPLE: &str = r#"
    syntax = "proto3";
    package sample;
    message Ask {
        string name = 1;
        repeated uint64 ids = 2;
        optional bool flag = 3;
        oneof at { uint64 seq = 4; Reply time = 5; }
        message Inner { Color color = 1; }
    }
    message Reply {}
    message Spare {}
    enum Color { NONE = 0; RED = 1; }
    service Desk { rpc Get(Ask) returns (Reply); rpc Watch(Ask) returns (stream Reply); }
"#;

fn offer_of(text: &str) -> Offer {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("sample.proto"), text).unwrap();
    Offer::of(folder.path(), &["sample.proto"])
}

fn lost_by_edit(from: &str, to: &str) -> Vec<String> {
    assert!(SAMPLE.contains(from), "{from}");
    offer_of(SAMPLE).lost_in(&offer_of(&SAMPLE.replace(from, to)))
}

#[test]
fn each_kind_of_break_is_found() {
    for (from, to, element) in [
        ("package sample", "package other", "sample.Ask "),
        ("message Spare {}", "", "sample.Spare "),
        ("string name = 1;", "", "Ask.name "),
        ("string name", "string title", "Ask.name "),
        ("name = 1", "name = 9", "Ask.name "),
        ("name = 1", "name = 1 [json_name = \"n\"]", "Ask.name "),
        ("string name", "bytes name", "Ask.name "),
        ("Reply time", "Spare time", "Ask.time "),
        ("repeated uint64", "uint64", "Ask.ids "),
        ("optional bool", "bool", "Ask.flag "),
        ("oneof at", "oneof when", "Ask.seq "),
        (
            "oneof at { uint64 seq = 4;",
            "uint64 seq = 4; oneof at {",
            "Ask.seq ",
        ),
        ("color = 1", "color = 2", "Ask.Inner.color "),
        ("RED = 1;", "", "Color.RED "),
        ("RED = 1", "RED = 2", "Color.RED "),
        ("rpc Get(Ask) returns (Reply);", "", "Desk.Get "),
        ("Get(Ask)", "Get(Spare)", "Desk.Get "),
        ("Get(Ask)", "Get(stream Ask)", "Desk.Get "),
        ("(stream Reply)", "(Reply)", "Desk.Watch "),
    ] {
        let lost = lost_by_edit(from, to);
        let is_named = lost.iter().any(|line| line.contains(element));
        assert!(is_named, "{from} to {to}: {lost:?}");
    }
}

#[test]
fn additions_are_no_break() {
    for (from, to) in [
        (
            "message Reply {}",
            "message Reply { string more = 1; } message New {}",
        ),
        (
            "oneof at {",
            "oneof how { bool fast = 7; } oneof at { bool now = 6;",
        ),
        ("RED = 1;", "RED = 1; BLUE = 2;"),
        (
            "service Desk {",
            "service Desk { rpc Put(Ask) returns (Reply);",
        ),
    ] {
        assert_eq!(lost_by_edit(from, to), [""; 0], "{to}");
    }
}
