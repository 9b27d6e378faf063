//! Algorithms 2 and 3, for no deletion and single rules of direct conjuncts: collect what the query needs by walking
//! back through the rules, draw an edge for each "must come before", and sort the graph.
//!
//! The graph's nodes are facts, not values, so one value in two groups is two nodes; and `not (a and b)` is no
//! conjunction, so it is outside the class.
//!
//! "False" is a proof when the goal is a conjunction of literals. Then no choice was made: every plan sets each needed
//! fact, once, under its only guard, so it would have to respect every edge. Where the goal leaves a choice of sources
//! the class is NP-hard; algorithm 2 tries one choice, and its failure proves nothing.

use super::LiteralFacts;
use crate::reach::task::{Closure, Cube, Node, Problem, Solution, State, Task};

/// How many choices of groups algorithm 2 tries. Each sorts the graph anew.
const MAX_TRIES: usize = 16;

/// A problem in the class: each fact changes in one direction at most, under a conjunction of literals.
struct ConjunctiveProblem<'a> {
    task: &'a Task,
    start: &'a State,
    /// For each literal, those that its guard asks for.
    conjuncts: Vec<Vec<Node>>,
}

/// What a query needs set cannot be ordered.
struct Deadlock {
    needed: Vec<Node>,
    /// Each of these must come before another of them. Empty if what is needed contradicts the query itself.
    knot: Vec<Node>,
}

/// The graph of "must come before".
struct Precedence {
    /// For each literal, those that must be set before it.
    earlier: Vec<Vec<Node>>,
    /// For each literal, how many must be set after it.
    followers: Vec<usize>,
}

/// Memberships and values for a goal that is a conjunction.
pub fn algorithm_3(problem: &Problem, facts: &impl LiteralFacts) -> Option<Solution> {
    let wanted = problem.task.conjuncts(problem.task.goal);
    if !wanted.is_exact {
        return None;
    }
    let conjunctive = ConjunctiveProblem::of(problem)?;
    match conjunctive.order(&wanted.literals) {
        Ok(plan) => Some(Solution::Plan(plan)),
        Err(deadlock) => conjunctive.refute(deadlock, facts),
    }
}

/// Chooses the groups through which values arrive, then orders all steps as algorithm 3 does. Of groups that exclude
/// each other it keeps one, where the printed algorithm drops them all.
pub fn algorithm_2(problem: &Problem, facts: &impl LiteralFacts) -> Option<Solution> {
    let Problem { task, start } = problem;
    let conjunctive = ConjunctiveProblem::of(problem)?;
    let mut usable = task.spread(start, |_| true).reached;
    for _ in 0..MAX_TRIES {
        let wanted = choose_sources(problem, &usable)?;
        let knot = match conjunctive.order(&wanted) {
            Ok(plan) => return Some(Solution::Plan(plan)),
            Err(deadlock) => deadlock.knot,
        };
        let dispensable = knot.into_iter().take(MAX_TRIES).find(|&literal| {
            facts.is_membership(literal)
                && wanted.contains(&literal)
                && goal_holds_without(task, &usable, literal)
        })?;
        usable.remove(dispensable);
    }
    None
}

/// Usable literals that together meet the goal. What is true at the start is preferred.
fn choose_sources(Problem { task, start }: &Problem, usable: &State) -> Option<Vec<Node>> {
    if !task.holds(task.goal, usable) {
        return None;
    }
    let rank = |node| {
        if !task.holds(node, usable) {
            return None;
        }
        let needs_a_step = !task.holds(node, start);
        Some(usize::from(needs_a_step))
    };
    let mut wanted = Vec::new();
    task.support(task.goal, &rank, &mut |literal| wanted.push(literal));
    Some(wanted)
}

fn goal_holds_without(task: &Task, usable: &State, literal: Node) -> bool {
    let mut others = usable.clone();
    others.remove(literal);
    task.holds(task.goal, &others)
}

impl<'a> ConjunctiveProblem<'a> {
    /// `None` if the problem is outside the class.
    fn of(Problem { task, start }: &'a Problem) -> Option<Self> {
        let mut conjuncts = Vec::new();
        for literal in 0..task.literals() {
            if start.contains(literal) {
                // If it could be set again, its fact could change in both directions.
                if !task.is_unobtainable(literal) {
                    return None;
                }
                conjuncts.push(Vec::new());
            } else {
                let of_guard = task.conjuncts(task.guard(literal));
                if !of_guard.is_exact {
                    return None;
                }
                conjuncts.push(of_guard.literals);
            }
        }
        Some(Self {
            task,
            start,
            conjuncts,
        })
    }

    /// A plan that ends with all the wanted literals true.
    fn order(&self, wanted: &[Node]) -> Result<Vec<Node>, Deadlock> {
        // The paper's `toadd` and `ppre`: the wanted literals, those that their guards ask for, and so on.
        let mut is_needed = State::with_capacity(self.task.literals());
        let mut needed = Vec::new();
        let mut stack = wanted.to_vec();
        while let Some(literal) = stack.pop() {
            if !self.start.contains(literal) && !is_needed.put(literal) {
                needed.push(literal);
                stack.extend_from_slice(&self.conjuncts[literal]);
            }
        }
        let is_undone = |literal: &Node| self.undoing(*literal, &is_needed).is_some();
        if wanted.iter().any(is_undone) {
            let knot = Vec::new();
            return Err(Deadlock { needed, knot });
        }
        self.precedence(&needed, &is_needed).sort(needed)
    }

    /// The paper's `npre`: a literal that is true at the start lasts only until this needed step sets its opposite.
    fn undoing(&self, literal: Node, is_needed: &State) -> Option<Node> {
        let opposite = self.task.opposite(literal)?;
        (self.start.contains(literal) && is_needed.contains(opposite)).then_some(opposite)
    }

    fn precedence(&self, needed: &[Node], is_needed: &State) -> Precedence {
        let mut graph = Precedence {
            earlier: vec![Vec::new(); self.task.literals()],
            followers: vec![0; self.task.literals()],
        };
        for (literal, conjunct) in self.with_conjuncts(needed) {
            if !self.start.contains(conjunct) {
                graph.add(conjunct, literal);
            } else if let Some(undoing) = self.undoing(conjunct, is_needed)
                && undoing != literal
            {
                graph.add(literal, undoing);
            }
        }
        graph
    }

    /// Each of the literals, paired with each conjunct of its guard.
    fn with_conjuncts(&self, literals: &[Node]) -> impl Iterator<Item = (Node, Node)> {
        literals.iter().flat_map(|literal| {
            let conjuncts = self.conjuncts[*literal].iter();
            conjuncts.map(|conjunct| (*literal, *conjunct))
        })
    }

    /// The argument above as clauses. A fact that is set implies the conjuncts that were set for it, if no rule undoes
    /// them, so the goal implies all that is needed. And the knot is never all set, since none of it can come last.
    fn refute(&self, deadlock: Deadlock, facts: &impl LiteralFacts) -> Option<Solution> {
        let implications: Vec<_> = self
            .with_conjuncts(&deadlock.needed)
            .filter(|(_, conjunct)| !self.start.contains(*conjunct))
            .collect();
        let are_lasting = implications
            .iter()
            .all(|(_, conjunct)| facts.is_permanent(*conjunct));
        if !are_lasting {
            return None;
        }
        let mut nogoods = Vec::new();
        if !deadlock.knot.is_empty() {
            nogoods.push(Cube::from(deadlock.knot));
        }
        Some(Solution::Closed(Closure {
            nogoods,
            implications,
            cases: Vec::new(),
        }))
    }
}

impl Precedence {
    fn add(&mut self, first: Node, second: Node) {
        self.earlier[second].push(first);
        self.followers[first] += 1;
    }

    /// A topological sort, from the end: a literal takes its place once all that must follow it have theirs.
    fn sort(mut self, needed: Vec<Node>) -> Result<Vec<Node>, Deadlock> {
        let mut plan = needed.clone();
        plan.retain(|literal| self.followers[*literal] == 0);
        let mut next = 0;
        while let Some(&literal) = plan.get(next) {
            next += 1;
            for &first in &self.earlier[literal] {
                self.followers[first] -= 1;
                if self.followers[first] == 0 {
                    plan.push(first);
                }
            }
        }
        if plan.len() == needed.len() {
            plan.reverse();
            return Ok(plan);
        }
        let mut knot = needed.clone();
        knot.retain(|literal| self.followers[*literal] > 0);
        Err(Deadlock { needed, knot })
    }
}
