//! A proof, as `check --explain` prints it.

use serde_json::{Value, json};

use crate::policy::print::name;
use crate::policy::{ValueId, Vocabulary};
use crate::reach::Proof;
use crate::state::{Fact, Flip};

/// A proof as the clauses that every reachable state satisfies. Each test is in the policy language.
pub fn proof(proof: &Proof, vocabulary: &Vocabulary) -> Value {
    let tests = |flips: &[Flip]| -> Vec<String> {
        flips.iter().map(|flip| test(*flip, vocabulary)).collect()
    };
    let mut never_all: Vec<_> = proof.never.chunks(1).map(tests).collect();
    for nogood in &proof.nogoods {
        never_all.push(tests(nogood));
    }
    let mut only_groups = Vec::new();
    for bound in &proof.bounds {
        let (attribute, value) = vocabulary.pair(bound.value);
        let groups: Vec<_> = bound
            .groups
            .iter()
            .map(|group| vocabulary.group_name(*group))
            .collect();
        only_groups.push(json!({"attribute": attribute, "value": value, "groups": groups}));
    }
    let mut within = Vec::new();
    for envelope in &proof.envelopes {
        let cases: Vec<Vec<usize>> = envelope
            .cases
            .iter()
            .map(|case| case.ones().collect())
            .collect();
        within.push(json!({"tests": tests(&envelope.flips), "cases": cases}));
    }
    let mut parts = json!({"never_all": never_all, "only_groups": only_groups, "within": within});
    if proof.is_for_the_trusted {
        parts["trusted"] = true.into();
    }
    parts
}

fn test(flip: Flip, vocabulary: &Vocabulary) -> String {
    let not = if flip.to { "" } else { "not " };
    let group_name = |group| name(vocabulary.group_name(group));
    match flip.fact {
        Fact::Value(value) => format!("{not}{}", value_test(value, vocabulary)),
        Fact::Member(group) => format!("{not}directly in {}", group_name(group)),
        Fact::GroupValue(group, value) => {
            format!(
                "group {}: {not}{}",
                group_name(group),
                value_test(value, vocabulary)
            )
        }
    }
}

fn value_test(value: ValueId, vocabulary: &Vocabulary) -> String {
    let (attribute, value) = vocabulary.pair(value);
    format!("{} directly has {}", name(attribute), name(value))
}
