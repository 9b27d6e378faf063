//! A task's circuits as clauses of the SAT solver.

use std::cell::Cell;

use batsat::{Callbacks, Lit, SolverInterface, SolverOpts, lbool};

use crate::reach::Budget;
use crate::reach::task::{Node, Task};

/// Generous costs of a variable and of a clause, with their watches.
const BYTES_PER_VARIABLE: usize = 160;
const BYTES_PER_CLAUSE: usize = 120;

struct Stopper {
    budget: Budget,
    decisions: Cell<u32>,
}

impl Callbacks for Stopper {
    fn stop(&self) -> bool {
        // Zero is kept once the budget is spent, since the solver asks again before it gives up.
        let stop = self.decisions.get().is_multiple_of(64) && self.budget.is_spent();
        self.decisions
            .set(self.decisions.get().wrapping_add(u32::from(!stop)));
        stop
    }
}

pub struct Sat {
    solver: batsat::Solver<Stopper>,
    clause: Vec<Lit>,
    memory_bytes: usize,
}

impl Sat {
    pub fn new(budget: &Budget) -> Self {
        let stopper = Stopper {
            budget: budget.clone(),
            decisions: Cell::new(0),
        };
        let options = SolverOpts {
            min_learnts_lim: 2000,
            ..SolverOpts::default()
        };
        Self {
            solver: batsat::Solver::new(options, stopper),
            clause: Vec::new(),
            memory_bytes: budget.memory_bytes,
        }
    }

    /// A new variable, which the solver tries as false first.
    pub fn fresh(&mut self) -> Lit {
        Lit::new(self.solver.new_var_default(), true)
    }

    pub fn add(&mut self, clause: impl IntoIterator<Item = Lit>) {
        self.clause.clear();
        self.clause.extend(clause);
        self.solver.add_clause_reuse(&mut self.clause);
    }

    pub fn is_full(&self) -> bool {
        let (variables, clauses) = (
            self.solver.num_vars() as usize,
            self.solver.num_clauses() as usize,
        );
        variables * BYTES_PER_VARIABLE + clauses * BYTES_PER_CLAUSE > self.memory_bytes
    }

    /// `None` if the budget ends first.
    pub fn solve(&mut self, assumptions: &[Lit]) -> Option<bool> {
        let result = if self.is_full() {
            lbool::UNDEF
        } else {
            self.solver.solve_limited(assumptions)
        };
        (result != lbool::UNDEF).then_some(result == lbool::TRUE)
    }

    pub fn is_true(&self, literal: Lit) -> bool {
        self.solver.value_lit(literal) == lbool::TRUE
    }

    /// After an unsatisfiable call: whether this assumption had a part in it.
    pub fn blames(&self, assumption: Lit) -> bool {
        self.solver.unsat_core_contains_lit(!assumption)
    }
}

/// One copy of a task's nodes. Gates are encoded when first asked for, and only so that their variable implies them.
pub struct Copy<'a> {
    task: &'a Task,
    variables: Vec<Option<Lit>>,
}

impl<'a> Copy<'a> {
    pub fn new(task: &'a Task) -> Self {
        Self {
            task,
            variables: vec![None; task.nodes()],
        }
    }

    /// A copy whose literals are these.
    pub fn over(task: &'a Task, literals: impl IntoIterator<Item = Lit>) -> Self {
        let mut variables: Vec<_> = literals.into_iter().map(Some).collect();
        variables.resize(task.nodes(), None);
        Self { task, variables }
    }

    pub fn known(&self, node: Node) -> Option<Lit> {
        self.variables[node]
    }

    pub fn node(&mut self, sat: &mut Sat, node: Node) -> Lit {
        if let Some(known) = self.variables[node] {
            return known;
        }
        let task = self.task;
        let variable = sat.fresh();
        if task.is_literal(node) {
            if let Some(opposite) = task.opposite(node) {
                self.variables[opposite] = Some(!variable);
            }
        } else {
            let inputs: Vec<Lit> = task
                .inputs(node)
                .map(|input| self.node(sat, input))
                .collect();
            if task.is_and(node) {
                inputs
                    .into_iter()
                    .for_each(|input| sat.add([!variable, input]));
            } else {
                sat.add(inputs.into_iter().chain([!variable]));
            }
        }
        self.variables[node] = Some(variable);
        variable
    }
}
