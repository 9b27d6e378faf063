use serde_json::Value;

use super::*;
use crate::testing::Trickle;
use crate::text::Encoding;

const VALUE: PageKey = PageKey {
    depth: 1,
    name: "value",
};
const EVENTS: PageKey = PageKey {
    depth: 2,
    name: "events",
};

/// The field `n`, if the text is an object that has it.
fn parse_number(text: &str) -> Result<Option<u64>, SplitError> {
    let record = serde_json::from_str::<Value>(text).unwrap_or_default();
    Ok(record["n"].as_u64())
}

fn split_source(source: impl Read, page_keys: &'static [PageKey]) -> String {
    let mut records = JsonRecords::new(Decoded::new(source, Encoding::default()), page_keys);
    let mut shown = Vec::new();
    while let Some((line, record)) = records.next(parse_number).unwrap() {
        shown.push(match record {
            Ok(Some(number)) => format!("{line}:{number}"),
            _ => format!("{line}:!"),
        });
    }
    shown.join(" ")
}

/// `line:n` for each record, with `!` for a bad one. How the bytes arrive must not matter.
fn split(text: &str, page_keys: &'static [PageKey]) -> String {
    let whole = split_source(text.as_bytes(), page_keys);
    let trickled = split_source(Trickle(text.as_bytes()), page_keys);
    assert_eq!(whole, trickled);
    whole
}

#[test]
fn every_layout_gives_the_same_records() {
    let lines = "{\"n\":1}\r\n\r\n\u{feff}{\"n\":2,\"s\":\"}\\\"\\\\\"}\r{\"n\":3}";
    assert_eq!(split(lines, &[]), "1:1 3:2 4:3");
    let arrays = "[{\"n\":1},\n{\"n\":2}]\n[]\n[{\"n\":3}]";
    assert_eq!(split(arrays, &[]), "1:1 2:2 4:3");
    let pretty = "{\n\"a\": [\n{},\n{}\n],\n\"n\":\n1\n}\n{\n  \"n\": 2\n}";
    assert_eq!(split(pretty, &[]), "1:1 9:2");
}

#[test]
fn pages_are_opened() {
    let joined = r#"{"a":[1],"value":[{"n":1},{"n":2}],"next":{}}{"value":[]}{"n":3}"#;
    assert_eq!(split(joined, &[VALUE, EVENTS]), "1:1 1:2 1:3");
    let nested = r#"[{"data":{"events":[{"n":1}]},"id":"x"},{"n":2,"value":"v"}]"#;
    assert_eq!(split(nested, &[VALUE, EVENTS]), "1:1 1:2");
}

#[test]
fn a_broken_record_spoils_only_itself() {
    for broken in [
        "{",
        "{\"n\":",
        "{\"n",
        "{\"a\":[",
        "{\"n\":1,",
        "[1]",
        "[[",
        "}",
        "title",
        "{\"n\" 1}",
    ] {
        let text = format!("{broken}\n{{\"n\":1}}\nx\n{{\"n\":2}}\n");
        assert_eq!(split(&text, &[]), "1:! 2:1 3:! 4:2", "{broken}");
    }
    assert_eq!(split("{\n  \"n\": 1,\n{\n  \"n\": 2\n}", &[]), "1:! 3:2");
}

#[test]
fn a_record_over_the_limit_spoils_only_itself() {
    let padding = "x".repeat(limits::EVENT_LINE_BYTES);
    let text = format!("[{{\"n\":1,\"s\":\"{padding}\"}},7,{{\"n\":2}}]");
    let mut records = JsonRecords::new(Decoded::new(text.as_bytes(), Encoding::default()), &[]);
    let measure = |text: &str| Ok::<_, SplitError>(text.len());
    let mut lengths = Vec::new();
    while let Some((_, length)) = records.next(measure).unwrap() {
        lengths.push(length.ok());
    }
    assert_eq!(lengths, [None, Some(2), Some(7)]);
}

#[test]
fn a_list_that_is_cut_off_is_reported() {
    assert_eq!(split("[\n{\"n\":1},", &[]), "2:1 1:!");
    assert_eq!(split("{\"value\":[{\"n\":1}],\"next", &[VALUE]), "1:1 1:!");
}
