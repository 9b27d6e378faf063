//! SARIF within what GitHub takes.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::harness::Site;

/// Each of the users reaches `Goal` by a plan of their own, and each invariant forbids that.
fn policy(users: usize, invariants: usize) -> String {
    let mut text = String::from("role Admin\ngroup Goal\n");
    for n in 0..users {
        text += &format!("group Start{n}\ngroup Step{n}\nuser u{n} in Start{n}\n");
        text += &format!("rule Admin can assign Step{n} if in Start{n}\n");
    }
    let steps: Vec<_> = (0..users).map(|n| format!("in Step{n}")).collect();
    text += &format!("rule Admin can assign Goal if {}\n", steps.join(" or "));
    for n in 0..invariants {
        text += &format!("invariant i{n}: never in Goal\n");
    }
    text
}

fn run_of(policy: &str) -> Value {
    let ran = Site::new(policy).run("check main.policy --format sarif --no-lint");
    ran.exits(1).rows().remove(0)["runs"][0].take()
}

fn fingerprints(run: &Value) -> BTreeSet<String> {
    let of = |result: &Value| {
        result["partialFingerprints"]["primaryLocationLineHash"]
            .as_str()
            .unwrap()
            .into()
    };
    run["results"].as_array().unwrap().iter().map(of).collect()
}

#[test]
fn each_result_has_a_fingerprint_of_its_own_that_outlasts_an_edit() {
    let before = fingerprints(&run_of(&policy(3, 2)));
    assert_eq!(before.len(), 6);
    let after = fingerprints(&run_of(&format!("# A new first line.\n{}", policy(4, 2))));
    assert!(before.is_subset(&after));
}

#[test]
fn too_many_plans_share_results_and_no_user_goes_uncounted() {
    let run = run_of(&policy(100, 251));
    let results = run["results"].as_array().unwrap();
    assert!(results.len() <= 25_000, "{}", results.len());
    let users = |result: &Value| result["properties"]["userCount"].as_u64().unwrap();
    assert_eq!(results.iter().map(users).sum::<u64>(), 25_100);
}

#[test]
fn of_too_many_invariants_the_least_severe_are_left_out_with_a_warning() {
    let mut policy =
        String::from("group Goal\nuser u in Goal\ninvariant slight: never in Goal severity low\n");
    for n in 0..25_000 {
        policy += &format!("invariant i{n}: never in Goal\n");
    }
    let ran = Site::new(&policy).run("check main.policy --format sarif --no-lint");
    let run = ran.exits(1).notes("leaves out 1 result").rows().remove(0)["runs"][0].take();
    let rules = run["tool"]["driver"]["rules"].as_array().unwrap();
    let results = run["results"].as_array().unwrap();
    assert_eq!((rules.len(), results.len()), (25_000, 25_000));
    for result in results {
        assert_ne!(result["ruleId"], "slight");
        assert_eq!(
            result["ruleId"],
            rules[result["ruleIndex"].as_u64().unwrap() as usize]["id"]
        );
    }
}
