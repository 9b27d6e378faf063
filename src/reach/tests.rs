//! The solver and the checker, held against known answers and against exhaustive search.

use std::collections::BTreeMap;

use super::*;
use crate::monitor::in_scope;
use crate::policy::{Invariant, RuleId};
use crate::state::{UserId, Verdict, World};
use crate::testing::random::Author;
use crate::testing::{self, exhaustive};

/// Exhaustive search passes over a case with more states than this.
const MAX_STATES: usize = 300;

/// One invariant and one of its users.
struct Case<'a> {
    world: &'a World,
    invariant: &'a Invariant,
    user: UserId,
}

impl Case<'_> {
    fn all(world: &World) -> Vec<Case<'_>> {
        let everyone = world.users_by_name();
        let mut cases = Vec::new();
        for invariant in world.invariants() {
            for user in in_scope(world, invariant, &everyone) {
                cases.push(Case {
                    world,
                    invariant,
                    user,
                });
            }
        }
        cases
    }

    fn with_ground<T>(&self, budget: &Budget, work: impl FnOnce(&Ground, Question<'_>) -> T) -> T {
        let authority = Authority::new(self.world.policy(), self.invariant);
        let question = Question {
            goal: &self.invariant.never,
            authority: &authority,
        };
        let ground = Ground::new(&self.world.view(self.user), question, budget).unwrap();
        work(&ground, question)
    }

    fn solve(&self, tactics: Tactics, budget: &Budget) -> Answer {
        let view = self.world.view(self.user);
        self.with_ground(budget, |ground, question| {
            solve(ground, &view, question, tactics, budget)
        })
    }

    /// The answer with every tactic and an ample budget.
    fn answer(&self) -> Answer {
        self.solve(Tactics::default(), &Budget::ample())
    }

    /// The verdict and the length of the shortest plan, by exhaustive search.
    fn truth(&self) -> Option<(Verdict, usize)> {
        exhaustive::decide(self.world, self.invariant, self.user, MAX_STATES)
    }

    fn plan_works(&self, plan: &[Flip]) -> bool {
        exhaustive::plan_works(self.world, self.invariant, self.user, plan)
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
                assert!(self.plan_works(&plan), "{plan:?} {context}");
                let verdict = if plan.is_empty() {
                    Verdict::Violated
                } else {
                    Verdict::Reachable
                };
                Some((verdict, method))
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
    match first(world).answer() {
        Answer::Safe { proof, .. } => proof,
        other => panic!("{other:?}"),
    }
}

fn random_policy(seed: u64) -> String {
    Author::new(seed).policy().join("\n")
}

/// The Chinese rings puzzle, whose shortest plan doubles with each ring. A ring goes on or off only while the one before
/// it is on, and all earlier ones are off.
fn rings(count: usize) -> String {
    let names: Vec<_> = (0..count).map(|ring| format!("r{ring}")).collect();
    let all = names.join(", ");
    let mut text = format!(
        "attribute ring = {{{all}}} role R user u invariant goal: never ring has {{{all}}}\n"
    );
    for ring in 0..count {
        let mut guard = String::from("true");
        for earlier in 0..ring {
            let negation = if earlier + 1 == ring { "" } else { "not " };
            guard += &format!(" and {negation}ring has r{earlier}");
        }
        text += &format!("rule R can add ring r{ring} to user if {guard} ");
        text += &format!("rule R can delete ring r{ring} from user if {guard}\n");
    }
    text
}

/// Each method alone, and all together, with each reduction on and off.
fn all_tactics() -> Vec<Tactics> {
    let mut all = Vec::new();
    for only in Method::ALL.iter().copied().map(Some).chain([None]) {
        for switched_off in 0..8 {
            all.push(Tactics {
                fold: switched_off & 1 == 0,
                eager: switched_off & 2 == 0,
                split: switched_off & 4 == 0,
                only,
            });
        }
    }
    all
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
        let mut letters = String::new();
        for case in Case::all(&world) {
            let (verdict, _) = case.verified(Tactics::default(), &name).unwrap();
            letters += &verdict.word()[..1].to_uppercase();
        }
        assert_eq!(letters, known[&*name], "{name}");
    }
}

#[test]
fn each_method_alone_and_each_reduction_agree_with_exhaustive_search() {
    let written = testing::cases().into_iter().map(|(_, text)| text);
    let random = testing::seeds(80).map(random_policy);
    let mut settled = BTreeMap::new();
    for text in written.chain(random) {
        let world = World::from_text(&text);
        for case in Case::all(&world) {
            let Some((truth, _)) = case.truth() else {
                continue;
            };
            for tactics in all_tactics() {
                // SAT cannot end on a safe question before its last step, which takes long and shows little.
                let is_fully_reduced = tactics.fold && tactics.eager && tactics.split;
                if tactics.only == Some(Method::Sat) && truth == Verdict::Safe && !is_fully_reduced
                {
                    continue;
                }
                let name = &case.invariant.name;
                let context = format!("{name} for {:?}, {tactics:?}\n{text}", case.user);
                if let Some((verdict, method)) = case.verified(tactics, &context) {
                    assert_eq!(verdict, truth, "{context}");
                    *settled.entry((method, verdict)).or_insert(0) += 1;
                } else {
                    let must_answer =
                        matches!(tactics.only, None | Some(Method::Search | Method::Pdr));
                    assert!(!must_answer, "incomplete: {context}");
                }
            }
        }
    }
    for method in Method::ALL
        .iter()
        .filter(|method| **method != Method::Party)
    {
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
        let world = World::from_text(&random_policy(seed));
        for case in Case::all(&world) {
            let Some((Verdict::Reachable, least)) = case.truth() else {
                continue;
            };
            let view = world.view(case.user);
            let budget = Budget::ample();
            let shortest = case.with_ground(&budget, |ground, _| {
                shortest_plan(ground, &view, Tactics::default(), &budget).unwrap()
            });
            assert_eq!(shortest.len(), least, "seed {seed}: {shortest:?}");
            assert!(case.plan_works(&shortest), "seed {seed}: {shortest:?}");

            let Answer::Reachable { plan, .. } = case.answer() else {
                panic!("seed {seed}")
            };
            for spared in 0..plan.len() {
                let mut shorter = plan.clone();
                shorter.remove(spared);
                assert!(
                    !case.plan_works(&shorter),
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
    let world = World::from_text(&rings(12));
    let Answer::Reachable { plan, .. } = first(&world).answer() else {
        panic!("not reachable")
    };
    assert_eq!(plan.len(), 2730);
}

#[test]
fn time_and_memory_both_end_a_search() {
    let world = World::from_text(&rings(40));
    let little_time = Budget::ample().at_most(3000);
    let little_memory = Budget::new(1 << 20, || false);
    for budget in [little_time, little_memory] {
        let answer = first(&world).solve(Tactics::default(), &budget);
        assert!(matches!(answer, Answer::Unknown));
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
    let flips = first(&world).with_ground(&Budget::ample(), |ground, _| ground.flips().count());
    assert!(flips < 10);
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
    let case = first(&world);
    let proof = proof_of(&world);
    assert_eq!(case.certify(&proof), Ok(()));
    assert!(
        !proof.never.is_empty() && !proof.nogoods.is_empty() && !proof.bounds.is_empty(),
        "{proof:?}"
    );
    for at in 0..proof.never.len() {
        let mut weaker = proof.clone();
        weaker.never.remove(at);
        assert!(case.certify(&weaker).is_err(), "{weaker:?}");
    }
    for at in 0..proof.nogoods.len() {
        let mut weaker = proof.clone();
        weaker.nogoods.remove(at);
        assert!(case.certify(&weaker).is_err(), "{weaker:?}");
    }
    for at in 0..proof.bounds.len() {
        let mut weaker = proof.clone();
        weaker.bounds.remove(at);
        assert!(case.certify(&weaker).is_err(), "{weaker:?}");
    }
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
            Err(Flaw::LeftBy(RuleId::new(4))),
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
        let before = World::from_text(&text);
        let after = World::from_text(&format!("{text}\n{}\n{}", author.rule(), author.rule()));
        for (old, new) in Case::all(&before).iter().zip(Case::all(&after)) {
            if let Answer::Safe { proof, .. } = old.answer()
                && let Some((Verdict::Reachable, _)) = new.truth()
            {
                assert!(new.certify(&proof).is_err(), "seed {seed}");
                rejected += 1;
            }
        }
    }
    assert!(rejected > 20, "{rejected}");
}
