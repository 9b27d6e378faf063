//! The route of one question: cut, split, the paper's algorithms, the portfolio, and evidence.

use smallvec::smallvec;

use super::cut::{Cut, Ground, Lift, Reductions, Split, before_last_step, cut, cut_task, split};
use super::paper::{self, LiteralFacts};
use super::task::{Closure, GateKind, Node, Problem, Solution, State, Task};
use super::{Answer, Budget, Method, Question, portfolio, shortest, trim};
use crate::policy::Policy;
use crate::state::{Fact, Flip, View};

/// How many last steps may be taken off a goal. Each costs a pass over the task.
const MAX_UNFOLDED: usize = 3;

/// Which reductions and methods take part. Each gives the right answer or none, so tests try them one by one.
#[derive(Clone, Copy, Debug)]
pub struct Tactics {
    /// Rule out the literals that no relaxed run makes true.
    pub fold: bool,
    /// Take the steps that cannot hurt before any search.
    pub eager: bool,
    /// Solve the independent parts of a goal one by one.
    pub split: bool,
    /// Use no method but this.
    pub only: Option<Method>,
}

impl Default for Tactics {
    fn default() -> Self {
        Self {
            fold: true,
            eager: true,
            split: true,
            only: None,
        }
    }
}

/// Answers the question for the user of the view. `ground` must be of this question, and fit this view.
pub fn solve(
    ground: &Ground,
    view: &View<'_>,
    question: Question<'_>,
    tactics: Tactics,
    budget: &Budget,
) -> Answer {
    let start = ground.start(view);
    let reductions = Reductions {
        fold: tactics.fold,
        eager: tactics.eager,
    };
    let Cut {
        problem,
        eager_steps,
        possible,
    } = cut(ground, &start, reductions, budget);
    let mut router = Router {
        source: Some((ground, view.policy)),
        tactics,
        budget,
        method: Method::Cut,
        unfolded: 0,
    };
    let resolution = router.resolve(problem, Thoroughness::Full);
    let method = router.method;
    match resolution {
        Resolution::Open => Answer::Unknown,
        Resolution::Closed(parts) => {
            let mut lift = Lift::new(ground, &possible);
            for part in parts {
                lift.add(&part.task, part.closure);
            }
            let proof = lift.finish();
            Answer::Safe { proof, method }
        }
        Resolution::Plan(later_steps) => {
            let mut steps = eager_steps;
            steps.extend(later_steps);
            let plan: Vec<Flip> = trim::trim(&ground.task, &start, steps)
                .into_iter()
                .filter_map(|literal| ground.flip(literal))
                .collect();
            // A plan that the transition function refuses would be a fault of ours, and is no answer.
            let replays = view
                .clone()
                .follows(&plan, question.authority, question.goal);
            if replays {
                Answer::Reachable { plan, method }
            } else {
                Answer::Unknown
            }
        }
    }
}

/// A plan of the least length, if there is one and the budget suffices to prove it so.
pub fn shortest_plan(
    ground: &Ground,
    view: &View<'_>,
    tactics: Tactics,
    budget: &Budget,
) -> Option<Vec<Flip>> {
    // An eager step cannot hurt, but the shortest plan may do without it.
    let reductions = Reductions {
        fold: tactics.fold,
        eager: false,
    };
    let problem = cut(ground, &ground.start(view), reductions, budget).problem;
    let steps = shortest::least_plan(&problem, budget)?;
    steps
        .into_iter()
        .map(|literal| ground.flip(literal))
        .collect()
}

/// The answer to a task that is not one user's, in its own literals.
pub enum TaskAnswer {
    Plan(Vec<Node>),
    Closed,
    Unknown,
}

pub fn solve_task(task: &Task, goal: Node, start: &State, budget: &Budget) -> TaskAnswer {
    let task = task.as_ground(goal);
    let cut = cut_task(&task, start, true, budget);
    let mut router = Router {
        source: None,
        tactics: Tactics::default(),
        budget,
        method: Method::Cut,
        unfolded: 0,
    };
    match router.resolve(cut.problem, Thoroughness::Full) {
        Resolution::Open => TaskAnswer::Unknown,
        Resolution::Closed(_) => TaskAnswer::Closed,
        Resolution::Plan(later_steps) => {
            let steps = [cut.eager_steps, later_steps].concat();
            TaskAnswer::Plan(trim::trim(&task, start, steps))
        }
    }
}

/// [`shortest_plan`] for such a task.
pub fn shortest_in_task(task: &Task, start: &State, budget: &Budget) -> Option<Vec<Node>> {
    let cut = cut_task(&task.as_ground(task.goal), start, false, budget);
    shortest::least_plan(&cut.problem, budget)
}

/// What became of a problem and all of its parts.
enum Resolution {
    /// In literals of the ground task.
    Plan(Vec<Node>),
    /// Together these rule out the goal.
    Closed(Vec<ClosedPart>),
    Open,
}

/// A closure, with the task whose literals it names.
struct ClosedPart {
    task: Task,
    closure: Closure,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Thoroughness {
    /// Only the methods that end quickly.
    Quick,
    /// Also the race, which may use up the budget.
    Full,
}

/// Takes a problem apart, and hands each part to the methods in turn.
struct Router<'a> {
    /// What the literals say of one user. The paper's algorithms need that.
    source: Option<(&'a Ground, &'a Policy)>,
    tactics: Tactics,
    budget: &'a Budget,
    /// The last in order of the methods that have settled a part.
    method: Method,
    /// How many last steps have been taken off the goal.
    unfolded: usize,
}

impl Router<'_> {
    fn resolve(&mut self, problem: Problem, effort: Thoroughness) -> Resolution {
        let Problem { task, start } = &problem;
        if task.holds(task.goal, start) {
            return Resolution::Plan(Vec::new());
        }
        if task.is_constant(task.goal) {
            // The cut has made the goal false, and lifting will say why.
            return Resolution::Closed(Vec::new());
        }
        if self.tactics.split
            && let Some(split) = split(&problem)
        {
            return self.resolve_parts(split, effort);
        }
        if let Some((solution, method)) = self.try_quick_methods(&problem) {
            return self.accept(problem.task, solution, method);
        }
        if self.tactics.split && self.unfolded < MAX_UNFOLDED && task.is_literal(task.goal) {
            return self.resolve_last_step(problem, effort);
        }
        if effort == Thoroughness::Full
            && self.tactics.only.is_none()
            && let Some((solution, method)) = portfolio::race(&problem, self.budget)
        {
            return self.accept(problem.task, solution, method);
        }
        Resolution::Open
    }

    fn accept(&mut self, task: Task, solution: Solution, method: Method) -> Resolution {
        self.method = self.method.max(method);
        match solution {
            Solution::Plan(steps) => {
                let in_ground = steps.into_iter().map(|literal| task.origin(literal));
                Resolution::Plan(in_ground.collect())
            }
            Solution::Closed(closure) => Resolution::Closed(vec![ClosedPart { task, closure }]),
        }
    }

    /// A goal of one literal is reached exactly if its guard is, while it is still false. The guard often splits.
    fn resolve_last_step(&mut self, problem: Problem, effort: Thoroughness) -> Resolution {
        self.unfolded += 1;
        let mut resolution = self.resolve(before_last_step(&problem), effort);
        self.unfolded -= 1;
        let task = problem.task;
        match &mut resolution {
            Resolution::Plan(steps) => steps.push(task.origin(task.goal)),
            Resolution::Closed(parts) => {
                let closure = Closure {
                    nogoods: vec![smallvec![task.goal]],
                    ..Closure::default()
                };
                parts.push(ClosedPart { task, closure });
            }
            Resolution::Open => {}
        }
        resolution
    }

    /// One part can settle the whole, so every part gets a quick try before any gets the whole budget.
    fn resolve_parts(&mut self, split: Split, limit: Thoroughness) -> Resolution {
        let needs_all = split.kind == GateKind::And;
        let mut open = split.parts;
        let mut plan = Vec::new();
        let mut closed = Vec::new();
        for effort in [Thoroughness::Quick, Thoroughness::Full] {
            if effort > limit {
                break;
            }
            for part in std::mem::take(&mut open) {
                match self.resolve(part.clone(), effort) {
                    Resolution::Plan(steps) if needs_all => plan.extend(steps),
                    Resolution::Closed(more) if !needs_all => closed.extend(more),
                    Resolution::Open => open.push(part),
                    // A closed part of an `and`, or a plan for a part of an `or`.
                    decisive => return decisive,
                }
            }
        }
        if !open.is_empty() {
            Resolution::Open
        } else if needs_all {
            Resolution::Plan(plan)
        } else {
            Resolution::Closed(closed)
        }
    }

    fn try_quick_methods(&self, problem: &Problem) -> Option<(Solution, Method)> {
        if let Some(method) = self.tactics.only {
            return self.try_method(method, problem);
        }
        [Method::Algorithm1, Method::Algorithm3, Method::Algorithm2]
            .into_iter()
            .find_map(|method| self.try_method(method, problem))
            .or_else(|| portfolio::quick(problem, self.budget))
    }

    fn try_method(&self, method: Method, problem: &Problem) -> Option<(Solution, Method)> {
        let facts = self.source.map(|(ground, policy)| Origins {
            ground,
            policy,
            task: &problem.task,
        });
        let solution = match method {
            Method::Algorithm1 => paper::algorithm_1(problem, &facts?),
            Method::Algorithm2 => paper::algorithm_2(problem, &facts?),
            Method::Algorithm3 => paper::algorithm_3(problem, &facts?),
            _ => portfolio::alone(method, problem, self.budget),
        };
        Some((solution?, method))
    }
}

/// The way back from the literals of a problem to the facts of the policy.
struct Origins<'a> {
    ground: &'a Ground,
    policy: &'a Policy,
    task: &'a Task,
}

impl Origins<'_> {
    fn flip(&self, literal: Node) -> Option<Flip> {
        self.ground.flip(self.task.origin(literal))
    }
}

impl LiteralFacts for Origins<'_> {
    fn is_positive(&self, literal: Node) -> bool {
        self.flip(literal).is_some_and(|flip| flip.to)
    }

    fn is_membership(&self, literal: Node) -> bool {
        self.flip(literal)
            .is_some_and(|flip| matches!(flip.fact, Fact::Member(_)))
    }

    fn is_permanent(&self, literal: Node) -> bool {
        let Some(flip) = self.flip(literal) else {
            return false;
        };
        self.policy.rules_for(flip.opposite().head()).is_empty()
    }
}
