//! The general methods. None wins everywhere, so they race under one budget.

mod cnf;
mod pairs;
mod pdr;
mod relaxed;
mod search;
mod steps;
mod witness;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::task::{Finding, Problem};
use super::{Budget, Method};
use pairs::Pairs;

/// About a tenth of a millisecond, in nodes and inputs visited.
const QUICK_SEARCH_WORK: usize = 30_000;
const GIVE_WAY: std::time::Duration = std::time::Duration::from_millis(50);
const QUICK_PDR_SIZE: usize = 600;
const QUICK_PDR_POLLS: usize = 1_000;

pub fn alone(method: Method, problem: &Problem, budget: &Budget) -> Option<Finding> {
    match method {
        Method::Search => search::search(problem, budget),
        Method::Pairs => Pairs::of(problem, budget)?.refutation(&problem.task),
        Method::Sat => steps::plan_in_steps(problem, budget, |_| {}),
        Method::Pdr => pdr::pdr(problem, Vec::new(), budget),
        _ => None,
    }
}

/// A short try on the caller's thread, which ends most everyday questions the same way on every run.
pub fn quick(problem: &Problem, budget: &Budget) -> Option<(Finding, Method)> {
    let size = problem.task.size();
    let searched = search::search(problem, &budget.at_most(QUICK_SEARCH_WORK / size));
    // PDR's few clauses cover more users than the states of an exhausted search do.
    let proven = (size <= QUICK_PDR_SIZE && !matches!(searched, Some(Finding::Plan(_))))
        .then(|| pdr::pdr(problem, Vec::new(), &budget.at_most(QUICK_PDR_POLLS)));
    proven
        .flatten()
        .map(|finding| (finding, Method::Pdr))
        .or(searched.map(|finding| (finding, Method::Search)))
}

pub fn race(problem: &Problem, budget: &Budget) -> Option<(Finding, Method)> {
    if budget.is_spent() {
        return None;
    }
    let over = Arc::new(AtomicBool::new(false));
    let watched = over.clone();
    let budget = &budget
        .until(move || watched.load(Ordering::Relaxed))
        .shared_by(3);
    let finish =
        |result: Option<(Finding, Method)>| result.inspect(|_| over.store(true, Ordering::Relaxed));
    // SAT wins at once or rarely. Without a core of its own, it lets the others go ahead between depths.
    let give_way = |steps: usize| {
        if crate::parallel::cores() < 3 {
            std::thread::park_timeout(GIVE_WAY * steps as u32);
        }
    };
    let in_steps = || {
        finish(
            steps::plan_in_steps(problem, budget, give_way).map(|finding| (finding, Method::Sat)),
        )
    };
    std::thread::scope(|scope| {
        let spawn = || std::thread::Builder::new().name("solver".into());
        let rivals = [
            spawn().spawn_scoped(scope, || finish(prove(problem, budget))),
            spawn().spawn_scoped(scope, in_steps),
        ];
        let searched =
            finish(search::search(problem, budget).map(|finding| (finding, Method::Search)));
        rivals
            .iter()
            .flatten()
            .for_each(|rival| rival.thread().unpark());
        let others: Vec<_> = rivals
            .into_iter()
            .filter_map(|rival| rival.ok()?.join().ok()?)
            .collect();
        others.into_iter().next().or(searched)
    })
}

/// PDR, strengthened by the pairs of literals that exclude each other.
fn prove(problem: &Problem, budget: &Budget) -> Option<(Finding, Method)> {
    let pairs = Pairs::of(problem, budget);
    if let Some(finding) = pairs
        .as_ref()
        .and_then(|pairs| pairs.refutation(&problem.task))
    {
        return Some((finding, Method::Pairs));
    }
    let known = pairs
        .map(|pairs| pairs.nogoods(&problem.task))
        .unwrap_or_default();
    pdr::pdr(problem, known, budget).map(|finding| (finding, Method::Pdr))
}
