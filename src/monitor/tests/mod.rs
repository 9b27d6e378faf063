mod waivers;
mod what_if;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use super::*;
use crate::policy::Source;
use crate::state::{Change, Event, Fact, Flip, Holder, Step, UserRef, Verdict};
use crate::testing::random::Author;
use crate::testing::{self, exhaustive};

type Verdicts = BTreeMap<(String, String), Verdict>;

/// A writer and a monitor, without a disk between them.
struct Bench {
    writer: World,
    monitor: Monitor,
    alerts: Vec<Alert>,
    budgets: Budgets,
    last: Option<Entry>,
}

impl Bench {
    fn new(budgets: Budgets) -> Self {
        let monitor = Monitor::resume(
            World::default(),
            &RecordedVerdicts::default(),
            None,
            0,
            budgets.clone(),
        )
        .0;
        Self {
            writer: World::default(),
            monitor,
            alerts: Vec::new(),
            budgets,
            last: None,
        }
    }

    fn ample() -> Self {
        Self::new(Arc::new(|_| Budget::ample()))
    }

    /// Gives the entry's alerts. An entry that the writer refuses is not logged.
    fn log(&mut self, mut body: Body) -> Vec<Alert> {
        if let Body::Event(event, outcome) = &mut body {
            self.writer.use_primary_names(event);
            *outcome = self.writer.admit(event, &mut Vec::new());
        } else if self.writer.apply(&body, &mut Vec::new()).is_err() {
            return Vec::new();
        }
        let entry = Entry {
            seq: self.monitor.seq + 1,
            time: jiff::Timestamp::UNIX_EPOCH,
            caller: "test".into(),
            body,
        };
        let before = self.alerts.len();
        self.monitor
            .analyse(self.last.insert(entry), &mut self.alerts)
            .unwrap();
        self.alerts[before..].to_vec()
    }

    fn policy(&mut self, text: &str) -> Vec<Alert> {
        self.log(policy(text))
    }

    fn event(&mut self, json: &str) -> Vec<Alert> {
        self.log(event(crate::wire::json::read_event(json).unwrap()))
    }

    /// With the verdicts that the alerts imply, as after a crash.
    fn restart(&mut self) {
        let (world, mut recorded) = (self.monitor.world.clone(), RecordedVerdicts::default());
        self.alerts
            .iter()
            .filter_map(Alert::transition)
            .for_each(|moved| recorded.record(&world, moved));
        let (monitor, corrections) = Monitor::resume(
            world,
            &recorded,
            self.last.as_ref(),
            self.monitor.alert_id,
            self.budgets.clone(),
        );
        assert_eq!(corrections, []);
        self.monitor = monitor;
    }

    fn verdicts(&self) -> Verdicts {
        let world = &self.monitor.world;
        let of = |watch: &InvariantMonitor| -> Vec<_> {
            let row = |user| {
                Some((
                    (
                        watch.invariant().name.clone(),
                        world.user_name(user).to_owned(),
                    ),
                    watch.verdict(user)?,
                ))
            };
            (0..world.seen_user_count())
                .map(UserId::new)
                .filter_map(row)
                .collect()
        };
        self.monitor
            .invariant_monitors()
            .iter()
            .flat_map(of)
            .collect()
    }

    /// Tries each `unknown` again with a budget that suffices.
    fn retry(&mut self, invariant: &str) -> Vec<Alert> {
        let Some(detached) = self.monitor.next_unknown(invariant, &mut Round::default()) else {
            return Vec::new();
        };
        let answer = detached.solve(&Budget::ample());
        let settlement = self.monitor.offer(detached, answer).unwrap();
        self.log(settlement)
    }
}

fn policy(text: &str) -> Body {
    Body::Policy([Source::new("test.policy", text)].into())
}

fn event(event: Event) -> Body {
    Body::Event(event, crate::state::Outcome::Invalid)
}

/// By exhaustive search where that is small, and otherwise by the solver, with nothing kept.
fn from_scratch(world: &World) -> Verdicts {
    let mut verdicts = Verdicts::new();
    for invariant in world.invariants() {
        for user in in_scope(world, invariant, &world.users_by_name()) {
            let solved = || {
                BatchSolver::new(
                    world,
                    invariant.clone(),
                    BatchOptions::default(),
                    &Budget::ample,
                )
                .decide(user)
                .verdict
            };
            let verdict = exhaustive::decide(world, invariant, user, 12)
                .map_or_else(solved, |(verdict, _)| verdict);
            verdicts.insert(
                (invariant.name.clone(), world.user_name(user).into()),
                verdict,
            );
        }
    }
    verdicts
}

type Moves = Vec<(String, Verdict, Verdict, Vec<String>)>;

fn moves_between(before: &Verdicts, after: &Verdicts) -> Moves {
    let mut moves: BTreeMap<_, Vec<String>> = BTreeMap::new();
    for key in before
        .keys()
        .chain(after.keys())
        .collect::<std::collections::BTreeSet<_>>()
    {
        let from = before.get(key).copied().unwrap_or(Verdict::Safe);
        let to = after.get(key).copied().unwrap_or(if from == Verdict::Safe {
            from
        } else {
            Verdict::Withdrawn
        });
        if from != to {
            moves
                .entry((key.0.clone(), from, to))
                .or_default()
                .push(key.1.clone());
        }
    }
    moves
        .into_iter()
        .map(|((invariant, from, to), users)| (invariant, from, to, users))
        .collect()
}

fn moves_in(alerts: &[Alert]) -> Moves {
    let mut moves: Moves = alerts
        .iter()
        .filter_map(Alert::transition)
        .map(|x| (x.invariant.clone(), x.from, x.to, x.users.clone()))
        .collect();
    moves.sort();
    moves
}

fn assert_plans_work(world: &World, alerts: &[Alert]) {
    for moved in alerts
        .iter()
        .filter_map(Alert::transition)
        .filter(|moved| moved.to == Verdict::Reachable)
    {
        let flip = |step: &Step| Flip {
            fact: world.find_fact(&step.change).unwrap(),
            to: step.change.grants(),
        };
        let invariant = world
            .invariants()
            .find(|invariant| invariant.name == moved.invariant)
            .unwrap();
        let plan: Vec<_> = moved.plan.iter().map(flip).collect();
        assert!(
            exhaustive::plan_works(
                world,
                invariant,
                world.find_user(&moved.users[0]).unwrap(),
                &plan
            ),
            "{moved:?}"
        );
    }
}

fn edit(author: &mut Author, lines: &mut Vec<String>) {
    let at = author.random.usize(..lines.len());
    let words: Vec<String> = lines[at].split([' ', ':']).map(String::from).collect();
    let number = || words[1][1..].parse().unwrap();
    match (&*words[0], author.random.usize(..4)) {
        ("rule", 0) => drop(lines.remove(at)),
        ("rule", 1) => lines[at] = author.rule(),
        ("rule", _) => lines.push(author.rule()),
        ("role", _) => lines[at] = author.role(number()),
        ("group", _) if words[1] == "G9" => drop(lines.remove(at)),
        ("group", _) => lines[at] = author.group_statement(number()),
        ("invariant", 0) => drop(lines.remove(at)),
        ("invariant", _) => lines[at] = author.invariant(&words[1]),
        ("attribute", _) if lines[0].contains("v9") => lines[0] = lines[0].replace("v9, ", ""),
        ("attribute", _) => lines[0] = lines[0].replace('{', "{v9, "),
        _ if !lines.iter().any(|line| line.contains("G9")) => {
            lines.push("group G9 with b = v0".into())
        }
        _ if !lines.iter().any(|line| line.contains("u3")) => lines.push(author.user("u3 aka u4")),
        _ => {}
    }
}

fn next_entry(author: &mut Author, lines: &mut Vec<String>) -> Body {
    match author.random.usize(..20) {
        0..3 => {
            (0..author.random.usize(1..3)).for_each(|_| edit(author, lines));
            policy(&lines.join("\n"))
        }
        3 => Body::Register {
            name: "extra".into(),
            statement: author.invariant("extra"),
        },
        4 if author.chance(40) => Body::Unregister {
            name: "extra".into(),
        },
        5 => Body::Sync(
            (0..author.random.usize(..8))
                .map(|_| author.change())
                .collect(),
        ),
        _ => event(author.event()),
    }
}

#[test]
fn after_every_entry_the_verdicts_and_alerts_are_those_solved_from_scratch() {
    let mut alerts_seen = 0;
    for seed in testing::seeds(60) {
        let (mut author, mut bench, mut before) =
            (Author::new(seed), Bench::ample(), Verdicts::new());
        let mut lines = author.policy();
        for step in 0..50 {
            let body = if step == 0 {
                policy(&lines.join("\n"))
            } else {
                next_entry(&mut author, &mut lines)
            };
            let context = format!("seed {seed}, step {step}: {body:?}");
            let alerts = bench.log(body);
            if author.chance(4) {
                bench.restart();
            }
            let after = from_scratch(&bench.writer);
            assert_eq!(bench.verdicts(), after, "{context}");
            assert_eq!(
                moves_in(&alerts),
                moves_between(&before, &after),
                "{context}"
            );
            assert_plans_work(&bench.writer, &alerts);
            (before, alerts_seen) = (after, alerts_seen + moves_in(&alerts).len());
        }
        assert_eq!(
            bench.writer.to_policy_text(),
            bench.monitor.world.to_policy_text(),
            "seed {seed}"
        );
    }
    assert!(alerts_seen > 500, "{alerts_seen}");
}

#[test]
fn with_budgets_that_fail_a_verdict_is_right_or_unknown_and_retries_settle_it() {
    let mut settlements = 0;
    for seed in testing::seeds(60) {
        let is_starved = Arc::new(AtomicBool::new(false));
        let starved = is_starved.clone();
        let mut bench = Bench::new(Arc::new(move |_| {
            Budget::new(
                if starved.load(Ordering::Relaxed) {
                    0
                } else {
                    1 << 30
                },
                || false,
            )
        }));
        let (mut author, mut before) = (Author::new(seed), Verdicts::new());
        let mut lines = author.policy();
        for step in 0..50 {
            is_starved.store(author.chance(40), Ordering::Relaxed);
            let alerts = match step {
                0 => bench.policy(&lines.join("\n")),
                _ if author.chance(25) => {
                    let alerts = bench.retry(["i0", "i1", "i2"][author.random.usize(..3)]);
                    settlements += alerts.len();
                    alerts
                }
                _ => bench.log(next_entry(&mut author, &mut lines)),
            };
            if author.chance(10) {
                bench.restart();
            }
            let (after, truth) = (bench.verdicts(), from_scratch(&bench.writer));
            assert!(after.keys().eq(truth.keys()), "seed {seed}, step {step}");
            assert!(
                after
                    .iter()
                    .all(|(key, x)| *x == truth[key] || *x == Verdict::Unknown),
                "seed {seed}, step {step}"
            );
            assert_eq!(
                moves_in(&alerts),
                moves_between(&before, &after),
                "seed {seed}, step {step}"
            );
            before = after;
        }
    }
    assert!(settlements > 50, "{settlements}");
}

const TWO_WINGS: &str = "
    attribute key = {east, west, badge, pass} role R role HR trusted group Staff
    rule R can add key east to user if key has badge
    rule R can add key west to user if key has pass
    invariant east: never key has east
    invariant west: never key has west ";

fn crowd(users: usize) -> String {
    (0..users).map(|n| format!("user u{n} in Staff ")).collect()
}

#[test]
fn users_share_regions_and_one_alert() {
    let mut bench = Bench::ample();
    bench.policy(&format!("{TWO_WINGS}{}", crowd(1000)));
    assert_eq!(bench.monitor.work.solver_calls, 2);
    let alerts = bench.event(r#"{"op":"add","group":"Staff","attribute":"key","value":"badge"}"#);
    let moved: Vec<_> = alerts.iter().filter_map(Alert::transition).collect();
    assert_eq!(
        (
            moved.len(),
            moved[0].user_count,
            bench.monitor.work.solver_calls
        ),
        (1, 1000, 3)
    );
}

#[test]
fn one_proof_covers_the_members_of_many_groups_that_an_administrator_could_change() {
    let people: String = (0..50)
        .map(|n| format!("group G{n} user u{n} in G{n} rule Root can assign G{n} "))
        .collect();
    let mut bench = Bench::ample();
    bench.policy(&format!(
        "attribute key = {{root, vault}} role Root trusted held if key has root {people}
         rule Root can add key {{root, vault}} to group   invariant i: never key has vault"
    ));
    assert_eq!(bench.monitor.work.solver_calls, 1);
}

#[test]
fn a_reload_or_a_new_invariant_solves_only_what_it_touches() {
    let mut bench = Bench::ample();
    bench.policy(&format!("{TWO_WINGS}{}", crowd(10)));
    bench.policy(&format!(
        "{TWO_WINGS}{} rule HR can add key badge to user",
        crowd(11)
    ));
    assert_eq!(
        bench.monitor.work.solver_calls, 2,
        "no counted rule changed"
    );
    let alerts = bench.policy(&format!(
        "{TWO_WINGS}{} rule R can add key pass to user",
        crowd(11)
    ));
    assert_eq!(
        (moves_in(&alerts).len(), bench.monitor.work.solver_calls),
        (1, 3)
    );
    bench.log(Body::Register {
        name: "badge".into(),
        statement: "invariant badge: never key has badge".into(),
    });
    assert_eq!(bench.monitor.work.solver_calls, 4);
}

#[test]
fn regions_are_bounded_and_users_who_lose_theirs_stay_exact() {
    const KEYS: usize = 700;
    let keys = (0..KEYS).map(|n| format!("k{n}, ")).collect::<String>();
    let each = (0..KEYS)
        .map(|n| format!("user u{n} with a = k{n} rule R can add b k{n} to user if a has k{n} "));
    let goal = (0..KEYS)
        .map(|n| format!("b has k{n}"))
        .collect::<Vec<_>>()
        .join(" or ");
    let mut bench = Bench::ample();
    bench.policy(&format!(
        "attribute a = {{{keys}}} attribute b = {{{keys}}} role R {} invariant i: never {goal}",
        each.collect::<String>()
    ));
    let (world, watch) = (&bench.monitor.world, &bench.monitor.invariant_monitors()[0]);
    assert!(watch.cache().regions().count() <= 520 && watch.counts().reachable == KEYS as u64);
    let user = world
        .live_users()
        .find(|user| watch.plan(world, *user).is_none())
        .unwrap();
    assert_eq!(
        watch
            .detach(world, user)
            .plan(&Budget::ample())
            .unwrap()
            .len(),
        1
    );

    let Some(Fact::Value(key)) = world.user(user).holdings.facts().next() else {
        panic!("no key")
    };
    let change = Change::of(
        world.vocabulary(),
        world.user_name(user),
        Flip {
            fact: Fact::Value(key),
            to: false,
        },
    );
    let name = world.user_name(user).to_owned();
    assert_eq!(
        moves_in(&bench.log(event(change.into()))),
        [("i".into(), Verdict::Reachable, Verdict::Safe, vec![name])]
    );
}

#[test]
fn an_unknown_name_alerts_once_and_an_edit_of_an_invariant_always() {
    let kinds = |alerts: Vec<Alert>| {
        alerts
            .iter()
            .map(|alert| alert.kind().word())
            .collect::<Vec<_>>()
    };
    let mut bench = Bench::ample();
    bench.policy(TWO_WINGS);
    assert_eq!(
        kinds(bench.event(r#"{"op":"assign","user":"x","group":"Lost"}"#)),
        ["unmodelled"]
    );
    assert_eq!(
        kinds(bench.event(r#"{"op":"assign","user":"y","group":"Lost"}"#)),
        [""; 0]
    );
    assert_eq!(
        kinds(bench.policy(&format!("{TWO_WINGS} by HR"))),
        ["invariant"]
    );
    assert_eq!(
        kinds(bench.policy(&format!("{TWO_WINGS} by HR group Lost with key = east"))),
        ["verdict"]
    );
}
