//! The general methods. None wins everywhere, so they race under one budget.
//!
//! | method | finds | is best at |
//! |---|---|---|
//! | `search` | plans, and proofs for small spaces | long plans |
//! | `pairs` | proofs | facts that exclude each other |
//! | `pdr` | both | proofs with few clauses |
//! | `steps` | plans | short plans with wide choices |
//!
//! Each gives the right answer or `None`, so the first answer stands.

mod cnf;
mod pairs;
mod pdr;
mod relaxed;
mod search;
mod steps;
mod witness;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use super::task::{Problem, Solution};
use super::{Budget, Method};
use pairs::Pairs;

/// About a tenth of a millisecond, in nodes and inputs visited.
const QUICK_SEARCH_WORK: usize = 30_000;
/// The largest task on which PDR gets a quick try, and how long that is.
const QUICK_PDR_SIZE: usize = 600;
const QUICK_PDR_POLLS: usize = 1_000;
/// The threads of a race: search, PDR and SAT.
const RACERS: usize = 3;
/// How long SAT pauses on a small machine, for each step that it has ruled out.
const PAUSE_PER_STEP: Duration = Duration::from_millis(50);

/// One method with the whole budget.
pub fn alone(method: Method, problem: &Problem, budget: &Budget) -> Option<Solution> {
    match method {
        Method::Search => search::search(problem, budget),
        Method::Pairs => Pairs::of(problem, budget)?.refutation(&problem.task),
        Method::Sat => steps::plan_in_steps(problem, budget, |_| {}),
        Method::Pdr => pdr::pdr(problem, Vec::new(), budget),
        _ => None,
    }
}

/// A short try on the caller's thread, which ends most everyday questions the same way on every run.
pub fn quick(problem: &Problem, budget: &Budget) -> Option<(Solution, Method)> {
    let size = problem.task.size();
    let searched = search::search(problem, &budget.at_most(QUICK_SEARCH_WORK / size));
    let has_a_plan = matches!(searched, Some(Solution::Plan(_)));
    // PDR's few clauses cover more users than the states of an exhausted search do.
    if !has_a_plan && size <= QUICK_PDR_SIZE {
        let budget = budget.at_most(QUICK_PDR_POLLS);
        if let Some(solution) = pdr::pdr(problem, Vec::new(), &budget) {
            return Some((solution, Method::Pdr));
        }
    }
    Some((searched?, Method::Search))
}

/// All methods side by side, until one has an answer or the budget ends.
pub fn race(problem: &Problem, budget: &Budget) -> Option<(Solution, Method)> {
    if budget.is_spent() {
        return None;
    }
    let is_won = Arc::new(AtomicBool::new(false));
    let should_stop = {
        let is_won = is_won.clone();
        move || is_won.load(Ordering::Relaxed)
    };
    let budget = budget.until(should_stop).shared_by(RACERS);
    let run = |racer: fn(&Problem, &Budget) -> Option<(Solution, Method)>| {
        let answer = racer(problem, &budget)?;
        is_won.store(true, Ordering::Relaxed);
        Some(answer)
    };
    thread::scope(|scope| {
        // If the system has no thread to give, the race goes on without that method.
        let builder = || thread::Builder::new().name("solver".into());
        let rivals = [
            builder().spawn_scoped(scope, || run(by_pairs_and_pdr)),
            builder().spawn_scoped(scope, || run(by_sat)),
        ];
        let searched = run(by_search);
        // SAT may be in a pause.
        for rival in rivals.iter().flatten() {
            rival.thread().unpark();
        }
        let mut first_answer = None;
        for rival in rivals.into_iter().flatten() {
            if let Ok(answer) = rival.join() {
                first_answer = first_answer.or(answer);
            }
        }
        first_answer.or(searched)
    })
}

fn by_search(problem: &Problem, budget: &Budget) -> Option<(Solution, Method)> {
    let solution = search::search(problem, budget)?;
    Some((solution, Method::Search))
}

/// SAT wins at once or rarely. Without a core of its own, it lets the others go ahead between depths.
fn by_sat(problem: &Problem, budget: &Budget) -> Option<(Solution, Method)> {
    let give_way = |steps: usize| {
        if crate::parallel::cores() < RACERS {
            thread::park_timeout(PAUSE_PER_STEP.saturating_mul(steps as u32));
        }
    };
    let solution = steps::plan_in_steps(problem, budget, give_way)?;
    Some((solution, Method::Sat))
}

/// The pairs of literals that exclude each other, and if those are no proof yet, PDR with them as a head start.
fn by_pairs_and_pdr(problem: &Problem, budget: &Budget) -> Option<(Solution, Method)> {
    let mut known = Vec::new();
    if let Some(pairs) = Pairs::of(problem, budget) {
        if let Some(solution) = pairs.refutation(&problem.task) {
            return Some((solution, Method::Pairs));
        }
        known = pairs.nogoods(&problem.task);
    }
    let solution = pdr::pdr(problem, known, budget)?;
    Some((solution, Method::Pdr))
}
