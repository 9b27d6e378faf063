use std::collections::BTreeMap;

use super::*;
use crate::policy::Invariant;
use crate::state::{UserId, Verdict, World};
use crate::testing::random::Author;
use crate::testing::{self, exhaustive};

struct Case<'a> {
    world: &'a World,
    invariant: &'a Invariant,
    user: UserId,
}

impl Case<'_> {
    fn all(world: &World) -> Vec<Case<'_>> {
        let users = |invariant| crate::monitor::in_scope(world, invariant, &world.users_by_name());
        world
            .invariants()
            .flat_map(|invariant| {
                users(invariant).into_iter().map(move |user| Case {
                    world,
                    invariant,
                    user,
                })
            })
            .collect()
    }

    fn with<T>(&self, budget: &Budget, work: impl FnOnce(&Ground, Question<'_>) -> T) -> T {
        let authority = Authority::new(self.world.policy(), &self.invariant.roles);
        let question = Question {
            goal: &self.invariant.never,
            authority: &authority,
        };
        work(
            &Ground::new(&self.world.view(self.user), question, budget).unwrap(),
            question,
        )
    }

    fn solve(&self, tactics: Tactics, budget: &Budget) -> Answer {
        self.with(budget, |ground, question| {
            solve(
                ground,
                &self.world.view(self.user),
                question,
                tactics,
                budget,
            )
        })
    }

    fn certify(&self, proof: &Proof) -> Result<(), Flaw> {
        certify(
            self.world.policy(),
            self.invariant,
            Some(&self.world.view(self.user)),
            proof,
            &Budget::ample(),
        )
    }

    /// Checks the evidence, and gives the verdict and the method.
    fn verified(&self, tactics: Tactics, context: &str) -> Option<(Verdict, Method)> {
        match self.solve(tactics, &Budget::ample()) {
            Answer::Reachable { plan, method } => {
                assert!(
                    exhaustive::plan_works(self.world, self.invariant, self.user, &plan),
                    "{plan:?} {context}"
                );
                Some((
                    if plan.is_empty() {
                        Verdict::Violated
                    } else {
                        Verdict::Reachable
                    },
                    method,
                ))
            }
            Answer::Safe { proof, method } => {
                assert_eq!(self.certify(&proof), Ok(()), "{proof:?} {context}");
                Some((Verdict::Safe, method))
            }
            Answer::Unknown => None,
        }
    }
}

fn first(world: &World) -> Case<'_> {
    Case::all(world).remove(0)
}

fn proof_of(world: &World) -> Proof {
    match first(world).solve(Tactics::default(), &Budget::ample()) {
        Answer::Safe { proof, .. } => proof,
        other => panic!("{other:?}"),
    }
}

fn rings(count: usize) -> String {
    let all = (0..count)
        .map(|n| format!("r{n}"))
        .collect::<Vec<_>>()
        .join(", ");
    let mut text = format!(
        "attribute ring = {{{all}}} role R user u invariant goal: never ring has {{{all}}}\n"
    );
    for n in 0..count {
        let tests = (0..n)
            .map(|m| format!(" and {}ring has r{m}", if m + 1 == n { "" } else { "not " }))
            .collect::<String>();
        text += &format!(
            "rule R can add ring r{n} to user if true{tests} rule R can delete ring r{n} from user if true{tests}\n"
        );
    }
    text
}

#[test]
fn the_papers_examples_and_the_traps_have_their_known_answers() {
    // For each invariant in the order written, each user by name: safe, reachable or violated.
    let known = BTreeMap::from([
        ("paper-bob", "VVS"),
        ("paper-intro", "RS"),
        ("paper-no-negation", "RS"),
        ("paper-single-rule", "RSR"),
        ("trap-deep", "RRR"),
        ("trap-deletion", "R"),
        ("trap-exclusive-groups", "RS"),
        ("trap-helper-value", "R"),
        ("trap-long-plan", "R"),
        ("trap-names", "RSSSV"),
        ("trap-negated-conjunction", "RS"),
        ("trap-outside-group", "RSS"),
        ("trap-own-role", "SRSR"),
        ("trap-passing-through", "R"),
        ("trap-two-groups", "RS"),
        ("trap-unicode", "R"),
    ]);
    let cases = testing::cases();
    assert_eq!(cases.len(), known.len());
    for (name, text) in cases {
        let world = World::from_text(&text);
        let letter = |case: &Case<'_>| {
            case.verified(Tactics::default(), &name).unwrap().0.word()[..1].to_uppercase()
        };
        assert_eq!(
            Case::all(&world).iter().map(letter).collect::<String>(),
            known[&*name],
            "{name}"
        );
    }
}

#[test]
fn each_method_alone_and_each_reduction_agree_with_exhaustive_search() {
    let texts = testing::cases().into_iter().map(|(_, text)| text);
    let texts = texts.chain(testing::seeds(80).map(|seed| Author::new(seed).policy().join("\n")));
    let mut settled = BTreeMap::new();
    for text in texts {
        let world = World::from_text(&text);
        for case in Case::all(&world) {
            let Some((truth, _)) = exhaustive::decide(&world, case.invariant, case.user, 300)
            else {
                continue;
            };
            for (only, switches) in Method::ALL
                .iter()
                .copied()
                .map(Some)
                .chain([None])
                .flat_map(|x| (0..8).map(move |y| (x, y)))
            {
                let tactics = Tactics {
                    fold: switches & 1 == 0,
                    eager: switches & 2 == 0,
                    split: switches & 4 == 0,
                    only,
                };
                // SAT cannot end on a safe question before its last step, which takes long and shows little.
                if only == Some(Method::Sat) && truth == Verdict::Safe && switches != 0 {
                    continue;
                }
                let context = format!(
                    "{} for {:?}, {tactics:?}\n{text}",
                    case.invariant.name, case.user
                );
                match case.verified(tactics, &context) {
                    Some((verdict, method)) => {
                        assert_eq!(verdict, truth, "{context}");
                        *settled.entry((method, verdict)).or_insert(0) += 1;
                    }
                    None => {
                        assert!(
                            !matches!(only, None | Some(Method::Search | Method::Pdr)),
                            "incomplete: {context}"
                        )
                    }
                }
            }
        }
    }
    for method in Method::ALL {
        let times = |verdict| settled.get(&(*method, verdict)).copied().unwrap_or(0);
        assert!(
            times(Verdict::Reachable) > 20 || *method == Method::Pairs,
            "{method} found no plans: {settled:?}"
        );
        assert!(
            times(Verdict::Safe) > 20 || matches!(method, Method::Sat | Method::Algorithm2),
            "{method}: {settled:?}"
        );
    }
}

#[test]
fn shortest_plans_have_the_least_length_and_others_no_needless_step() {
    let mut plans = 0;
    for seed in testing::seeds(400) {
        let world = World::from_text(&Author::new(seed).policy().join("\n"));
        for case in Case::all(&world) {
            let Some((Verdict::Reachable, least)) =
                exhaustive::decide(&world, case.invariant, case.user, 300)
            else {
                continue;
            };
            let (view, budget) = (world.view(case.user), Budget::ample());
            let works =
                |plan: &[Flip]| exhaustive::plan_works(&world, case.invariant, case.user, plan);
            let plan = case
                .with(&budget, |ground, _| {
                    shortest_plan(ground, &view, Tactics::default(), &budget)
                })
                .unwrap();
            assert!(plan.len() == least && works(&plan), "seed {seed}: {plan:?}");
            let Answer::Reachable { plan, .. } = case.solve(Tactics::default(), &budget) else {
                panic!("seed {seed}")
            };
            for spared in 0..plan.len() {
                assert!(
                    !works(&[&plan[..spared], &plan[spared + 1..]].concat()),
                    "seed {seed}: {plan:?} has a needless step"
                );
            }
            plans += 1;
        }
    }
    assert!(plans > 100, "{plans}");
}

#[test]
fn a_very_long_plan_loses_its_loops() {
    let Answer::Reachable { plan, .. } =
        first(&World::from_text(&rings(12))).solve(Tactics::default(), &Budget::ample())
    else {
        panic!("not reachable")
    };
    assert_eq!(plan.len(), 2730);
}

#[test]
fn time_and_memory_both_end_a_search() {
    let world = World::from_text(&rings(40));
    for budget in [
        Budget::ample().at_most(3000),
        Budget::new(1 << 20, || false),
    ] {
        assert!(matches!(
            first(&world).solve(Tactics::default(), &budget),
            Answer::Unknown
        ));
    }
}

#[test]
fn a_group_rule_is_grounded_only_where_it_can_fire() {
    let groups: String = (0..1000)
        .map(|n| format!("group G{n} rule R can assign G{n}\n"))
        .collect();
    let world = World::from_text(&format!(
        "attribute a = {{key, prize}} role R user u group Keyed with a = key {groups}
         rule R can add a prize to group if a has key   invariant i: never a has prize"
    ));
    assert!(first(&world).with(&Budget::ample(), |ground, _| ground.flips().count()) < 10);
}

const EXCLUSIVE: &str = "
    attribute duty = {pay, approve, badge} role R user u group Payers with duty = pay group Other
    rule R can assign Payers if not duty has approve
    rule R can remove Payers
    rule R can add duty approve to user if not in Payers
    rule R can add duty pay to user if duty has badge
    invariant i: never duty has {pay, approve}";

#[test]
fn the_checker_rejects_a_proof_with_any_clause_dropped() {
    let world = World::from_text(EXCLUSIVE);
    let (case, proof) = (first(&world), proof_of(&world));
    assert_eq!(case.certify(&proof), Ok(()));
    assert!(
        !proof.never.is_empty() && !proof.nogoods.is_empty() && !proof.bounds.is_empty(),
        "{proof:?}"
    );
    let without = |drop: &dyn Fn(&mut Proof)| {
        let mut weaker = proof.clone();
        drop(&mut weaker);
        assert!(case.certify(&weaker).is_err(), "{weaker:?}");
    };
    (0..proof.never.len()).for_each(|at| without(&|proof| _ = proof.never.remove(at)));
    (0..proof.nogoods.len()).for_each(|at| without(&|proof| _ = proof.nogoods.remove(at)));
    (0..proof.bounds.len()).for_each(|at| without(&|proof| _ = proof.bounds.remove(at)));
}

#[test]
fn the_checker_rejects_a_proof_for_a_policy_with_one_more_rule() {
    let proof = proof_of(&World::from_text(EXCLUSIVE));
    for rule in [
        "add duty badge to user",
        "assign Payers",
        "add duty approve to group Other",
    ] {
        let world = World::from_text(&format!("{EXCLUSIVE} rule R can {rule}"));
        assert_eq!(
            first(&world).certify(&proof),
            Err(Flaw::LeftBy(crate::policy::RuleId::new(4))),
            "{rule}"
        );
    }
    let elsewhere = World::from_text(&EXCLUSIVE.replace("user u", "user u with duty = badge"));
    assert_eq!(first(&elsewhere).certify(&proof), Err(Flaw::MissesTheStart));
}

#[test]
fn the_checker_accepts_no_proof_for_a_policy_that_is_not_safe() {
    let mut rejected = 0;
    for seed in testing::seeds(300) {
        let mut author = Author::new(seed);
        let text = author.policy().join("\n");
        let (before, after) = (
            World::from_text(&text),
            World::from_text(&format!("{text}\n{}\n{}", author.rule(), author.rule())),
        );
        for (old, new) in Case::all(&before).iter().zip(Case::all(&after)) {
            if let Answer::Safe { proof, .. } = old.solve(Tactics::default(), &Budget::ample())
                && let Some((Verdict::Reachable, _)) =
                    exhaustive::decide(&after, new.invariant, new.user, 300)
            {
                assert!(new.certify(&proof).is_err(), "seed {seed}");
                rejected += 1;
            }
        }
    }
    assert!(rejected > 20, "{rejected}");
}
