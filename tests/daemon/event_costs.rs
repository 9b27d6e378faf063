//! An event costs what its size suggests. The daemon runs under a cap on memory.

use serde_json::{Value, json};

use crate::harness::Daemon;

const POLICY: &str = "attribute key = {a} user ann invariant i: never key has a";
const CAP_MIB: usize = 512;

fn names(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|n| format!("{prefix}{n}")).collect()
}

fn replace(user: &str, aka: &[String], values: &[String]) -> Value {
    json!({"op": "replace", "user": user, "aka": aka, "attribute": "key", "values": values})
}

#[test]
fn a_replace_tells_its_other_names_once() {
    let daemon = Daemon::capped(POLICY, CAP_MIB);
    let event = replace("ann", &names("n", 12_000), &names("v", 12_000)).to_string();
    daemon.site.write("proposal.jsonl", &event);
    daemon.run("whatif --events proposal.jsonl").exits(3);
    assert_eq!(daemon.ingest(&event)[0]["outcome"], "unmodelled");
    assert_eq!(daemon.table("verdicts --user n11999", "user"), ["ann"]);
}

#[test]
fn a_long_name_is_not_repeated_for_each_of_many_values() {
    let daemon = Daemon::capped(POLICY, CAP_MIB);
    let long = "x".repeat(4096);
    daemon.ingest(replace(&long, &["short".into()], &names("v", 50)).to_string());
    for name in [&*long, "short"] {
        let event = replace(name, &[], &names("v", 300_000)).to_string();
        daemon.site.write("wide.jsonl", event);
        daemon
            .run("ingest wide.jsonl")
            .refuses("send each value as a change of its own");
        daemon.run("whatif --events wide.jsonl").exits(3);
    }
    assert_eq!(daemon.rows("log").len(), 2);
}
