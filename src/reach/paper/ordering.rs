//! Algorithms 2 and 3, for no deletion and single rules of direct conjuncts: collect what the query needs by walking
//! back through the rules, draw an edge for each "must come before", and sort the graph.
//!
//! The graph's nodes are facts, not values, so one value in two groups is two nodes; and `not (a and b)` is no
//! conjunction, so it is outside the class.
//!
//! "False" is a proof when the goal is a conjunction of literals. Then no choice was made: every plan sets each needed
//! fact, once, under its only guard, so it would have to respect every edge. Where the goal leaves a choice of sources
//! the class is NP-hard; algorithm 2 tries one choice, and its failure proves nothing.

use super::Facts;
use crate::reach::task::{Closure, Finding, Node, Problem, State, Task};

/// The class: each fact changes in one direction at most, under a conjunction of literals.
struct Rules<'a> {
    task: &'a Task,
    start: &'a State,
    conjuncts: Vec<Vec<Node>>,
}

/// What a query needs set cannot be ordered.
struct Deadlock {
    needed: Vec<Node>,
    /// Each of these must come before another of them. Empty if what is needed contradicts the query itself.
    knot: Vec<Node>,
}

/// Memberships and values for a goal that is a conjunction.
pub fn algorithm_3(problem: &Problem, facts: &impl Facts) -> Option<Finding> {
    let (wanted, true) = problem.task.conjuncts(problem.task.goal) else {
        return None;
    };
    let rules = Rules::of(problem)?;
    match rules.order(&wanted) {
        Ok(plan) => Some(Finding::Plan(plan)),
        Err(deadlock) => rules.refute(deadlock, facts),
    }
}

/// Chooses the groups through which values arrive, then orders all steps as algorithm 3 does. Of groups that exclude
/// each other it keeps one, where the printed algorithm drops them all.
pub fn algorithm_2(problem: &Problem, facts: &impl Facts) -> Option<Finding> {
    /// Each try sorts the graph anew.
    const MAX_TRIES: usize = 16;
    let Problem { task, start } = problem;
    let rules = Rules::of(problem)?;
    let mut usable = task.spread(start, |_| true).0;
    for _ in 0..MAX_TRIES {
        let mut wanted = Vec::new();
        let rank = |node| {
            task.holds(node, &usable)
                .then(|| usize::from(!task.holds(node, start)))
        };
        rank(task.goal)?;
        task.support(task.goal, &rank, &mut |literal| wanted.push(literal));
        let knot = match rules.order(&wanted) {
            Ok(plan) => return Some(Finding::Plan(plan)),
            Err(deadlock) => deadlock.knot,
        };
        let dispensable = |group: &&Node| {
            let mut others = usable.clone();
            others.remove(**group);
            facts.is_membership(**group) && wanted.contains(group) && task.holds(task.goal, &others)
        };
        let dropped = *knot.iter().take(MAX_TRIES).find(dispensable)?;
        usable.remove(dropped);
    }
    None
}

impl<'a> Rules<'a> {
    fn of(Problem { task, start }: &'a Problem) -> Option<Self> {
        let conjuncts =
            (0..task.literals()).map(|literal| match task.conjuncts(task.guard(literal)) {
                _ if start.contains(literal) => task.is_unobtainable(literal).then(Vec::new),
                (literals, pure) => pure.then_some(literals),
            });
        Some(Self {
            task,
            start,
            conjuncts: conjuncts.collect::<Option<_>>()?,
        })
    }

    fn order(&self, wanted: &[Node]) -> Result<Vec<Node>, Deadlock> {
        // The paper's `toadd` and `ppre`.
        let mut is_needed = State::with_capacity(self.task.literals());
        let (mut needed, mut stack) = (Vec::new(), wanted.to_vec());
        while let Some(literal) = stack.pop() {
            if !self.start.contains(literal) && !is_needed.put(literal) {
                needed.push(literal);
                stack.extend_from_slice(&self.conjuncts[literal]);
            }
        }
        // The paper's `npre`: a conjunct that is true at the start lasts only until its opposite is set.
        let undoing = |literal: Node| {
            self.task
                .opposite(literal)
                .filter(|opposite| self.start.contains(literal) && is_needed.contains(*opposite))
        };
        if wanted.iter().any(|literal| undoing(*literal).is_some()) {
            return Err(Deadlock {
                needed,
                knot: Vec::new(),
            });
        }
        let mut earlier = vec![Vec::new(); self.task.literals()];
        let mut followers = vec![0usize; self.task.literals()];
        for (literal, conjunct) in self.with_conjuncts(&needed) {
            let (first, second) = match undoing(conjunct) {
                Some(opposite) if opposite != literal => (literal, opposite),
                _ if self.start.contains(conjunct) => continue,
                _ => (conjunct, literal),
            };
            earlier[second].push(first);
            followers[first] += 1;
        }
        let mut plan: Vec<Node> = needed
            .iter()
            .copied()
            .filter(|literal| followers[*literal] == 0)
            .collect();
        let mut next = 0;
        while let Some(&literal) = plan.get(next) {
            next += 1;
            for &first in &earlier[literal] {
                followers[first] -= 1;
                plan.extend((followers[first] == 0).then_some(first));
            }
        }
        plan.reverse();
        let knot: Vec<Node> = needed
            .iter()
            .copied()
            .filter(|literal| followers[*literal] > 0)
            .collect();
        if knot.is_empty() {
            Ok(plan)
        } else {
            Err(Deadlock { needed, knot })
        }
    }

    fn with_conjuncts(&self, literals: &[Node]) -> impl Iterator<Item = (Node, Node)> {
        literals.iter().flat_map(|literal| {
            self.conjuncts[*literal]
                .iter()
                .map(|conjunct| (*literal, *conjunct))
        })
    }

    /// The argument above as clauses. A fact that is set implies the conjuncts that were set for it, if no rule undoes
    /// them, so the goal implies all that is needed. And the knot is never all set, since none of it can come last.
    fn refute(&self, Deadlock { needed, knot }: Deadlock, facts: &impl Facts) -> Option<Finding> {
        let implications: Vec<_> = self
            .with_conjuncts(&needed)
            .filter(|(_, first)| !self.start.contains(*first))
            .collect();
        let nogoods = if knot.is_empty() {
            Vec::new()
        } else {
            vec![knot.into()]
        };
        let lasting = implications
            .iter()
            .all(|(_, first)| facts.is_permanent(*first));
        lasting.then(|| {
            Finding::Closed(Closure {
                nogoods,
                implications,
                cases: Vec::new(),
            })
        })
    }
}
