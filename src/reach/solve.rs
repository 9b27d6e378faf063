//! The route of one question: cut, split, the paper's algorithms, the portfolio, and evidence.

use super::cut::{Cut, Ground, Lift, Split, before_last_step, cut, split};
use super::paper::{self, Facts};
use super::task::{Closure, Finding, Node, Problem, Task};
use super::{Answer, Budget, Method, Question, portfolio, shortest, trim};
use crate::policy::Policy;
use crate::state::{Fact, Flip, View};

/// Each costs a pass over the task.
const MAX_UNFOLDED: usize = 3;

/// Which reductions and methods take part. Each gives the right answer or none, so tests try them one by one.
#[derive(Clone, Copy, Debug)]
pub struct Tactics {
    pub fold: bool,
    pub eager: bool,
    pub split: bool,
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

/// `ground` must be of this question, and fit this view.
pub fn solve(
    ground: &Ground,
    view: &View<'_>,
    question: Question<'_>,
    tactics: Tactics,
    budget: &Budget,
) -> Answer {
    let start = ground.start(view);
    let Cut {
        problem,
        mut eager_steps,
        possible,
    } = cut(ground, &start, tactics.fold, tactics.eager, budget);
    let mut run = Run {
        ground,
        policy: view.policy,
        tactics,
        budget,
        method: Method::Cut,
        unfolded: 0,
    };
    match run.decide(problem, Effort::Full) {
        Decision::Open => Answer::Unknown,
        Decision::Closed(parts) => {
            let mut lift = Lift::new(ground, &possible);
            parts
                .into_iter()
                .for_each(|(task, closure)| lift.add(&task, closure));
            Answer::Safe {
                proof: lift.finish(),
                method: run.method,
            }
        }
        Decision::Plan(steps) => {
            eager_steps.extend(steps);
            let steps = trim::trim(&ground.task, &start, eager_steps);
            let plan: Vec<Flip> = steps
                .into_iter()
                .filter_map(|literal| ground.flip(literal))
                .collect();
            // A plan that the transition function refuses would be a fault of ours, and is no answer.
            if view
                .clone()
                .follows(&plan, question.authority, question.goal)
            {
                Answer::Reachable {
                    plan,
                    method: run.method,
                }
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
    let problem = cut(ground, &ground.start(view), tactics.fold, false, budget).problem;
    shortest::least_plan(&problem, budget)?
        .into_iter()
        .map(|literal| ground.flip(literal))
        .collect()
}

enum Decision {
    /// In literals of the ground task.
    Plan(Vec<Node>),
    Closed(Vec<(Task, Closure)>),
    Open,
}

struct Run<'a> {
    ground: &'a Ground,
    policy: &'a Policy,
    tactics: Tactics,
    budget: &'a Budget,
    method: Method,
    /// How many last steps have been taken off the goal.
    unfolded: usize,
}

impl Run<'_> {
    fn decide(&mut self, problem: Problem, effort: Effort) -> Decision {
        let Problem { task, start } = &problem;
        if task.holds(task.goal, start) {
            return Decision::Plan(Vec::new());
        }
        if !task.is_literal(task.goal) && task.inputs(task.goal).len() == 0 {
            return Decision::Closed(Vec::new());
        }
        if let Some(parts) = self.tactics.split.then(|| split(&problem)).flatten() {
            return self.decide_parts(parts, effort);
        }
        let mut found = self.attempt(&problem);
        if found.is_none()
            && self.tactics.split
            && self.unfolded < MAX_UNFOLDED
            && task.is_literal(task.goal)
        {
            return self.decide_last_step(problem, effort);
        }
        if found.is_none() && effort == Effort::Full && self.tactics.only.is_none() {
            found = portfolio::race(&problem, self.budget);
        }
        let Some((finding, method)) = found else {
            return Decision::Open;
        };
        self.method = self.method.max(method);
        match finding {
            Finding::Plan(steps) => Decision::Plan(
                steps
                    .into_iter()
                    .map(|literal| task.origin(literal))
                    .collect(),
            ),
            Finding::Closed(closure) => Decision::Closed(vec![(problem.task, closure)]),
        }
    }

    /// A goal of one literal is reached exactly if its guard is, while it is still false. The guard often splits.
    fn decide_last_step(&mut self, problem: Problem, effort: Effort) -> Decision {
        self.unfolded += 1;
        let decision = self.decide(before_last_step(&problem), effort);
        self.unfolded -= 1;
        let task = problem.task;
        match decision {
            Decision::Plan(steps) => Decision::Plan([steps, vec![task.origin(task.goal)]].concat()),
            Decision::Closed(mut closures) => {
                let never = Closure {
                    nogoods: vec![smallvec::smallvec![task.goal]],
                    ..Closure::default()
                };
                closures.push((task, never));
                Decision::Closed(closures)
            }
            Decision::Open => Decision::Open,
        }
    }

    /// One part can settle the whole, so every part gets a quick try before any gets the whole budget.
    fn decide_parts(&mut self, Split { and, mut parts }: Split, most: Effort) -> Decision {
        let (mut plan, mut closures) = (Vec::new(), Vec::new());
        for effort in [Effort::Quick, Effort::Full]
            .into_iter()
            .filter(|effort| *effort <= most)
        {
            for part in std::mem::take(&mut parts) {
                match self.decide(part.clone(), effort) {
                    Decision::Plan(steps) if and => plan.extend(steps),
                    Decision::Closed(more) if !and => closures.extend(more),
                    Decision::Open => parts.push(part),
                    decisive => return decisive,
                }
            }
        }
        match (parts.is_empty(), and) {
            (false, _) => Decision::Open,
            (true, true) => Decision::Plan(plan),
            (true, false) => Decision::Closed(closures),
        }
    }

    /// The methods that end quickly.
    fn attempt(&self, problem: &Problem) -> Option<(Finding, Method)> {
        let facts = Origins {
            run: self,
            task: &problem.task,
        };
        let run = |method| {
            let finding = match method {
                Method::Algorithm1 => paper::algorithm_1(problem, &facts),
                Method::Algorithm2 => paper::algorithm_2(problem, &facts),
                Method::Algorithm3 => paper::algorithm_3(problem, &facts),
                _ => portfolio::alone(method, problem, self.budget),
            };
            finding.map(|finding| (finding, method))
        };
        if let Some(method) = self.tactics.only {
            return run(method);
        }
        [Method::Algorithm1, Method::Algorithm3, Method::Algorithm2]
            .into_iter()
            .find_map(run)
            .or_else(|| portfolio::quick(problem, self.budget))
    }
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Effort {
    Quick,
    Full,
}

struct Origins<'a> {
    run: &'a Run<'a>,
    task: &'a Task,
}

impl Origins<'_> {
    fn test(&self, literal: Node, test: impl FnOnce(Flip) -> bool) -> bool {
        self.run
            .ground
            .flip(self.task.origin(literal))
            .is_some_and(test)
    }
}

impl Facts for Origins<'_> {
    fn is_positive(&self, literal: Node) -> bool {
        self.test(literal, |flip| flip.to)
    }

    fn is_membership(&self, literal: Node) -> bool {
        self.test(literal, |flip| matches!(flip.fact, Fact::Member(_)))
    }

    fn is_permanent(&self, literal: Node) -> bool {
        self.test(literal, |flip| {
            self.run.policy.rules_for(flip.opposite().head()).is_empty()
        })
    }
}
