use super::*;
use crate::policy::RuleId;
use crate::testing::random::Author;
use crate::testing::{self, exhaustive};

const NAMES: &str = "attribute key = {a, b, c} role R group Senior inherits Junior group Junior user ann user bob\n";

fn warnings(statements: &str) -> Vec<String> {
    let world = World::from_text(&format!("{NAMES}{statements}"));
    lint(
        &world,
        &world.invariants().collect::<Vec<_>>(),
        &Budget::ample(),
    )
    .in_lines()
}

#[track_caller]
fn warns(statements: &str, wanted: &[&str]) {
    let found = warnings(statements);
    assert!(
        found.len() == wanted.len() && found.iter().zip(wanted).all(|(x, part)| x.contains(part)),
        "{found:#?}"
    );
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
fn no_rule_that_some_user_can_come_to_use_is_said_never_to_fire() {
    let mut warned = 0;
    for seed in testing::seeds(300) {
        let text = Author::new(seed).policy().join("\n");
        let world = World::from_text(&text);
        let (policy, possible) = (
            world.policy(),
            Possible::new(&world, &Budget::ample()).unwrap(),
        );
        let anyone = Invariant {
            roles: (0..3).map(crate::policy::RoleId::new).collect(),
            ..(*policy.invariants[0]).clone()
        };
        let idle: Vec<_> = (0..policy.rules.len())
            .filter(|at| possible.obstacles[*at].is_some())
            .map(RuleId::new)
            .collect();
        warned += idle.len();
        for user in world.live_users().filter(|_| !idle.is_empty()) {
            let mut state = exhaustive::start(&world, user);
            let mut random = fastrand::Rng::with_seed(seed);
            for _ in 0..60 {
                let moves = exhaustive::moves(policy, &anyone, &state);
                for (flip, rule) in moves
                    .iter()
                    .flat_map(|flip| idle.iter().map(move |id| (flip, policy.rule(*id))))
                {
                    let is_its_own = rule.heads().any(|head| head == flip.head())
                        && flip.subject().is_none_or(|x| rule.covers(x));
                    assert!(
                        !(is_its_own
                            && exhaustive::holds(policy, &state, flip.subject(), &rule.when)),
                        "seed {seed}, line {}",
                        rule.line
                    );
                }
                let Some(flip) = random.choice(moves) else {
                    break;
                };
                state = exhaustive::after(&state, flip);
            }
        }
    }
    assert!(warned > 100, "{warned}");
}
