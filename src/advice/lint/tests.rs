//! What lint warns of, and what it leaves alone.

use super::*;
use crate::policy::{RoleId, Rule};
use crate::state::Flip;
use crate::testing::random::Author;
use crate::testing::{self, exhaustive};

const NAMES: &str = "attribute key = {a, b, c} role R group Senior inherits Junior group Junior user ann user bob\n";

fn warnings(statements: &str) -> Vec<String> {
    let world = World::from_text(&format!("{NAMES}{statements}"));
    let invariants: Vec<_> = world.invariants().collect();
    lint(&world, &invariants, &Budget::ample()).in_lines()
}

/// Asserts that there is one warning for each of `wanted`, and that it has those words.
#[track_caller]
fn warns(statements: &str, wanted: &[&str]) {
    let found = warnings(statements);
    assert_eq!(found.len(), wanted.len(), "{found:#?}");
    for (warning, words) in found.iter().zip(wanted) {
        assert!(warning.contains(words), "{found:#?}");
    }
}

#[test]
fn a_rule_that_contradicts_itself_can_never_fire() {
    let held = "user cy in Senior with key = {a, b}";
    for rule in [
        "add key c to user if key has a and not key has a",
        "add key c to user if key directly has a and not (key has a or key has b)",
        "add key c to user if in Senior and not in Junior",
        "add key c to user if key is a and key has b",
        "add key c to user if false",
        "add key a to user if key directly has a",
        "delete key a from user if not key has a",
        "remove Senior if not in Junior",
    ] {
        warns(
            &format!("rule R can {rule} {held}"),
            &["test.policy:2: this rule can never fire: its condition"],
        );
    }
    warns(
        &format!("rule R can add key a to user if key has a and not directly in Junior {held}"),
        &[],
    );
}

#[test]
fn a_rule_that_needs_what_nothing_grants_can_never_fire_and_nor_can_those_after_it() {
    let chain = "rule R can add key c to user if key has b\nrule R can add key b to user if key has a or in Junior\n";
    warns(
        chain,
        &[
            ":2: this rule can never fire: it needs `key has b`",
            ":3: this rule can never fire: it needs `key has a`",
        ],
    );
    warns(&format!("{chain} rule R can assign Senior"), &[]);
    warns(&format!("{chain} user cy with key = a"), &[]);
    warns(
        "rule R can add key b to group if key has a user cy with key = a",
        &["a group's `key has a`"],
    );
}

#[test]
fn an_invariant_that_is_safe_for_lack_of_a_rule_is_pointed_out() {
    let base = "invariant i: never key has {a, b} rule R can add key a to user";
    warns(
        base,
        &["`i` is safe only because no rule can grant `key has b`;"],
    );
    warns(
        &format!("{base} if not key has b user cy with key = b"),
        &["no rule can grant `key has b`"],
    );
    warns(&format!("{base} user cy with key = b"), &[]);
    warns(
        &format!("{base} role HR trusted rule HR can add key b to user"),
        &[],
    );
    warns(
        "invariant i: never key has {a, b} role HR trusted rule HR can add key a to user",
        &[],
    );
    warns(
        "invariant i: never key has a and not key has a",
        &["no state can meet"],
    );
}

#[test]
fn a_role_that_can_be_handed_to_a_helper_is_pointed_out() {
    let base =
        "role Boss trusted held if in Senior rule Boss can add key a to user if not in Senior
                invariant i: never key has a";
    warns(
        &format!("{base} rule R can assign Senior"),
        &[
            "role `Boss`, but the roles that it counts can hand it to `bob`, who could then help `ann`",
        ],
    );
    warns(
        &format!("{base} role HR trusted rule HR can assign Senior"),
        &[],
    );
    warns(&format!("{base} by Boss rule R can assign Senior"), &[]);
}

#[test]
fn the_warning_about_helpers_covers_several_roles_chains_and_a_role_that_was_handed_over() {
    let base = "group Leads group Owners group Vault role Lead trusted held if in Leads
                role Owner trusted held if in Owners invariant i: never in Vault and key has a for ann";
    let open = "rule Owner can assign Vault if not in Owners";
    for (rest, words) in [
        (
            "rule R can assign {Leads, Owners} rule Lead can add key a to user if not in Leads",
            "can hand them to `bob`, who could then help `ann` reach the forbidden state; add `helpers 1`",
        ),
        (
            "user cy in Senior rule R can add key a to user rule R can assign Leads if in Senior
             rule Lead can assign Owners if not in Senior",
            "add `helpers 2`",
        ),
        (
            "user cy in Owners, Senior rule R can add key a to user rule R can assign Owners if in Senior",
            "can hand it to `cy`",
        ),
    ] {
        warns(&format!("{base} {open} {rest}"), &[words]);
        warns(&format!("{base} helpers 0 {open} {rest}"), &[]);
    }
}

/// Whether this very rule allows the flip in the state.
fn allows(policy: &Policy, rule: &Rule, flip: Flip, state: &exhaustive::State) -> bool {
    rule.heads().any(|head| head == flip.head())
        && flip.subject().is_none_or(|group| rule.covers(group))
        && exhaustive::holds(policy, state, flip.subject(), &rule.when)
}

/// Lets every role make random requests for the user, and asserts that the idle rules allow none on the way.
fn assert_idle_on_a_random_walk(world: &World, user: UserId, idle: &[&Rule], seed: u64) {
    let policy = world.policy();
    let by_any_role = Invariant {
        roles: (0..3).map(RoleId::new).collect(),
        ..Invariant::clone(&policy.invariants[0])
    };
    let mut state = exhaustive::start(world, user);
    let mut random = fastrand::Rng::with_seed(seed);
    for _ in 0..60 {
        let moves = exhaustive::moves(policy, &by_any_role, &state);
        for &flip in &moves {
            for rule in idle {
                let fires = allows(policy, rule, flip, &state);
                assert!(!fires, "seed {seed}, line {}", rule.line);
            }
        }
        let Some(flip) = random.choice(moves) else {
            return;
        };
        state = exhaustive::after(&state, flip);
    }
}

#[test]
fn no_rule_that_some_user_can_come_to_use_is_said_never_to_fire() {
    let mut warned = 0;
    for seed in testing::seeds(300) {
        let world = World::from_text(&Author::new(seed).policy().join("\n"));
        let possible = Possible::new(&world, &Budget::ample()).unwrap();
        let mut idle = Vec::new();
        for (rule, obstacle) in world.policy().rules.iter().zip(&possible.obstacles) {
            if obstacle.is_some() {
                idle.push(rule);
            }
        }
        if idle.is_empty() {
            continue;
        }
        warned += idle.len();
        for user in world.live_users() {
            assert_idle_on_a_random_walk(&world, user, &idle, seed);
        }
    }
    assert!(warned > 100, "{warned}");
}
