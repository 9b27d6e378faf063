use std::sync::atomic::{AtomicUsize, Ordering};

use super::*;
use crate::monitor::in_scope;
use crate::policy::{Policy, RuleId, Source};
use crate::state::{Fact, Flip, Verdict};
use crate::testing::random::Author;
use crate::testing::{self, exhaustive};

fn fix_all(world: &World) -> Fix {
    find_fix(
        world,
        &world.invariants().cloned().collect::<Vec<_>>(),
        &|_| Budget::ample(),
    )
}

fn text_after(world: &World, fix: &Fix) -> String {
    mended(&world.policy().sources, &fix.edits)
        .unwrap()
        .remove(0)
        .text
}

/// Whether somebody is reachable, by exhaustive search. `None` if there are too many states.
fn is_open(world: &World, invariant: &Invariant, most_states: usize) -> Option<bool> {
    let users = in_scope(world, invariant, &world.users_by_name());
    let verdicts: Option<Vec<_>> = users
        .into_iter()
        .map(|user| exhaustive::decide(world, invariant, user, most_states))
        .collect();
    Some(
        verdicts?
            .iter()
            .any(|(verdict, _)| *verdict == Verdict::Reachable),
    )
}

fn subsets<T: Copy>(items: &[T], size: usize) -> Vec<Vec<T>> {
    let with = |at: usize| {
        subsets(&items[at + 1..], size - 1)
            .into_iter()
            .map(move |rest| [&[items[at]], &rest[..]].concat())
    };
    if size == 0 {
        vec![Vec::new()]
    } else {
        (0..items.len()).flat_map(with).collect()
    }
}

/// Some rules get a second member in their action.
fn random_policy(seed: u64) -> String {
    let mut author = Author::new(seed);
    let mut lines = author.policy();
    for line in lines
        .iter_mut()
        .filter(|line| line.starts_with("rule") && author.chance(30))
    {
        *line = line.replacen(" v0 to ", " {v0, v1} to ", 1).replacen(
            " v1 from ",
            " { v1,v0, } from ",
            1,
        );
    }
    lines.join("\n")
}

#[test]
fn a_fix_is_sufficient_and_no_fewer_rules_would_do() {
    let (mut guarded, mut several) = (0, 0);
    for seed in testing::seeds(250) {
        let world = World::from_text(&random_policy(seed));
        let (policy, invariant) = (
            world.policy(),
            &world.policy().invariants[seed as usize % 3],
        );
        let Some(was_open) = is_open(&world, invariant, 300) else {
            continue;
        };
        let fix = find_fix(&world, std::slice::from_ref(invariant), &|_| {
            Budget::ample()
        });
        assert!(
            fix.is_proven && fix.is_minimal && fix.edits.is_empty() != was_open,
            "seed {seed}"
        );

        let after = World::from_text(&text_after(&world, &fix));
        assert_eq!(
            is_open(
                &after,
                &after.policy.invariants[seed as usize % 3],
                usize::MAX
            ),
            Some(false),
            "seed {seed}"
        );
        let mut statements = after
            .policy
            .rules
            .iter()
            .map(|rule| after.policy.rule_text(rule));
        assert!(
            fix.edits
                .iter()
                .flat_map(|edit| &edit.after)
                .all(|x| statements.any(|read| same_rule(&read, x))),
            "seed {seed}"
        );

        let units = (0..policy.rules.len())
            .map(RuleId::new)
            .flat_map(|id| policy.rule(id).heads().map(move |x| (id, x.target)));
        let (units, size) = (
            units.collect::<Vec<_>>(),
            fix.edits
                .iter()
                .map(|x| x.rule_count as usize)
                .sum::<usize>(),
        );
        for dropped in size
            .checked_sub(1)
            .map(|fewer| subsets(&units, fewer))
            .unwrap_or_default()
        {
            let kept = units
                .iter()
                .filter(|unit| !dropped.contains(unit))
                .map(|(id, x)| policy.rule(*id).limited_to(&[*x]));
            let fewer = World {
                policy: Arc::new(policy.with_rules(kept.collect())),
                ..world.clone()
            };
            assert_eq!(
                is_open(&fewer, invariant, usize::MAX),
                Some(true),
                "seed {seed}: {dropped:?} would do"
            );
        }
        guarded += fix
            .edits
            .iter()
            .filter(|edit| edit.after.concat().len() > edit.before.len())
            .count();
        several += usize::from(size > 1);
    }
    assert!(guarded > 10 && several > 5, "{guarded} {several}");
}

/// The printer and the edited text may group a conjunction differently.
fn same_rule(a: &str, b: &str) -> bool {
    let plain = |text: &str| text.replace(['(', ')'], "").replace("true and ", "");
    plain(a) == plain(b)
}

#[test]
fn removals_end_the_violation_and_no_fewer_would() {
    let mut seen = 0;
    for seed in testing::seeds(400) {
        let world = World::from_text(&random_policy(seed));
        for Removal {
            invariant,
            users,
            changes,
            ..
        } in fix_all(&world).removals
        {
            let (goal, user) = (
                &world.find_invariant(&invariant).unwrap().never,
                world.find_user(&users[0]).unwrap(),
            );
            let helps = |facts: &[Fact]| {
                let state = facts
                    .iter()
                    .fold(exhaustive::start(&world, user), |x, fact| {
                        exhaustive::after(
                            &x,
                            Flip {
                                fact: *fact,
                                to: false,
                            },
                        )
                    });
                !exhaustive::holds(world.policy(), &state, None, goal)
            };
            let own: Vec<_> = world.user(user).holdings.facts().collect();
            let least =
                (0..=own.len()).find(|size| subsets(&own, *size).iter().any(|set| helps(set)));
            let facts: Vec<_> = changes
                .iter()
                .map(|change| world.find_fact(change).unwrap())
                .collect();
            assert_eq!(
                least,
                Some(facts.len()).filter(|count| *count > 0),
                "seed {seed}"
            );
            assert!(least.is_none() || helps(&facts), "seed {seed}");
            seen += 1;
        }
    }
    assert!(seen > 100, "{seen}");
}

#[test]
fn the_losses_are_exactly_what_was_in_harmless_reach_and_is_no_longer() {
    let mut seen = 0;
    for seed in testing::seeds(250) {
        let world = World::from_text(&random_policy(seed));
        let invariant = &world.policy().invariants[0];
        let fix = find_fix(&world, std::slice::from_ref(invariant), &|_| {
            Budget::ample()
        });
        let (after, never) = (
            World::from_text(&text_after(&world, &fix)),
            world.policy().condition_text(&invariant.never),
        );
        let ask = |world: &World, goal: String, user| {
            let question = world
                .read_question(&format!("invariant q: never {goal}"))
                .unwrap();
            let question = Invariant {
                roles: invariant.roles.clone(),
                ..question
            };
            exhaustive::decide(world, &question, user, 150).map(|(verdict, _)| verdict)
        };
        let (policy, words) = (world.policy(), world.vocabulary());
        let tests = words
            .values()
            .map(crate::policy::Test::Has)
            .chain(words.groups().map(crate::policy::Test::In));
        for wanted in tests
            .map(|test| policy.condition_text(&policy.test(test, false)))
            .filter(|_| !fix.edits.is_empty())
        {
            for user in world.live_users() {
                let Some(had) = ask(&world, format!("{wanted} and not ({never})"), user) else {
                    continue;
                };
                let Some(has) = ask(&after, wanted.clone(), user) else {
                    continue;
                };
                let is_named = fix.losses.iter().any(|x| {
                    x.condition == wanted && x.users.iter().any(|x| x == world.user_name(user))
                });
                assert_eq!(
                    is_named,
                    had == Verdict::Reachable && has == Verdict::Safe,
                    "seed {seed}: {wanted}"
                );
                seen += usize::from(is_named);
            }
        }
    }
    assert!(seen > 20, "{seen}");
}

#[test]
fn a_budget_that_ends_early_never_claims_too_much() {
    let doors: String = (0..6)
        .map(|n| {
            format!("rule R can add key z to user if key has k{n} rule R can add key k{n} to user ")
        })
        .collect();
    let world = World::from_text(&format!(
        "attribute key = {{z, k0, k1, k2, k3, k4, k5}} role R user u {doors} invariant i: never key has z"
    ));
    let invariants = [world.policy().invariants[0].clone()];
    let mut claims = std::collections::BTreeSet::new();
    for polls in 0..200 {
        let asked = Arc::new(AtomicUsize::new(0));
        let fix = find_fix(&world, &invariants, &|percent| {
            let asked = asked.clone();
            Budget::new(1 << 30, move || {
                asked.fetch_add(1, Ordering::Relaxed) >= polls * percent as usize / 50
            })
        });
        let after = World::from_text(&text_after(&world, &fix));
        assert!(
            !fix.is_proven
                || is_open(&after, &after.policy.invariants[0], usize::MAX) == Some(false),
            "{polls}"
        );
        assert!(!fix.is_minimal || fix.edits.len() == 6, "{polls}");
        claims.insert((fix.is_proven, fix.is_minimal));
    }
    assert_eq!(
        Vec::from_iter(claims),
        [(false, false), (true, false), (true, true)]
    );
}

const KEYS: &str = "attribute key = {a, b, c, \"d e\"} attribute status = {temp} role R group A group B user u in A with status = temp\n";

#[track_caller]
fn mends(rules: &str, never: &str, wanted: &str) {
    let policy = |rules| format!("{KEYS}{rules}invariant i: never {never}");
    let world = World::from_text(&policy(rules));
    let text = text_after(&world, &fix_all(&world));
    assert_eq!(text, policy(wanted));
    Policy::parse([Source::new("mended", text)].into(), &Default::default()).unwrap();
}

#[test]
fn a_guard_is_added_in_place() {
    let never = "status has temp and key has a";
    mends(
        "rule R can add key a to user  # why\n",
        never,
        "rule R can add key a to user if not status has temp  # why\n",
    );
    mends(
        "rule R can add key a to user if true\n",
        never,
        "rule R can add key a to user if not status has temp\n",
    );
    mends(
        "rule R can add key a to user\r\n  if in A  # one\r\n  or in B\r\n",
        never,
        "rule R can add key a to user\r\n  if (in A  # one\r\n  or in B) and not status has temp\r\n",
    );
}

#[test]
fn only_the_member_at_fault_is_touched() {
    mends(
        "  rule keys: R can add key {a, b, c} to user # all\n",
        "status has temp and key has b",
        "  rule keys: R can add key {a, c} to user # all\n  rule keys-2: R can add key b to user if not status has temp\n",
    );
    mends(
        "rule R can add key {a, \"d e\"} to user\n",
        "key has \"d e\"",
        "rule R can add key {a} to user\n",
    );
    mends(
        "rule R can add key a to group B, A if true\n",
        "key has a",
        "rule R can add key a to group B if true\n",
    );
}

#[test]
fn a_dropped_rule_leaves_its_comments() {
    mends(
        "# above\n  rule R can add key a to user\n",
        "key has a",
        "# above\n",
    );
    mends(
        "rule R can add key a # inside\n to user # after\n",
        "key has a",
        "# inside\n# after\n",
    );
    mends(
        "rule R can add key a to user rule R can assign B\n",
        "key has a",
        "rule R can assign B\n",
    );
}

#[test]
fn a_guard_on_an_earlier_rule_is_preferred_to_dropping_the_last() {
    let rules = |guard| {
        format!(
            "rule R can add key a to user if not key has b\nrule R can add key b to user{guard}\nrule R can add key c to user if key has {{a, b}}\n"
        )
    };
    mends(&rules(""), "key has c", &rules(" if not key has a"));
}

#[test]
fn a_guard_that_nobody_could_meet_is_not_passed_off_as_one() {
    let first = "rule R can add key a to user if not key has b and not key has c\n";
    mends(
        &format!("{first}rule R can add key b to group A\n"),
        "key has {a, b}",
        first,
    );
}

#[test]
fn a_removal_that_harms_another_invariant_is_avoided_or_named() {
    let removal = |first: &str| {
        let second = "invariant j: never key has b and not key has a";
        let world = World::from_text(&format!(
            "{KEYS} user v with key = {{a, b, c}} invariant i: never {first} {second}"
        ));
        let Removal {
            changes, worsens, ..
        } = fix_all(&world).removals.remove(0);
        (changes[0].fields().value.to_owned(), worsens)
    };
    assert_eq!(removal("key has {a, c}"), ("c".into(), vec![]));
    assert_eq!(removal("key has a"), ("a".into(), vec!["j".into()]));
}

#[test]
fn words_that_a_struck_name_stood_between_stay_apart() {
    mends(
        "rule R can add key a to group\"A\", B\r",
        "key has a",
        "rule R can add key a to group B\r",
    );
    mends(
        "rule R can add key a to group B,\"A\"if true\n",
        "key has a",
        "rule R can add key a to group B if true\n",
    );
}
