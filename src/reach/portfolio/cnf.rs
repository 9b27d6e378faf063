//! A task's circuits as clauses of the SAT solver.
//!
//! A gate's variable implies the gate, and not the reverse. That is enough, since circuits are monotone and queries only
//! ever ask for a gate to be true, and it saves half of the clauses.

use std::cell::Cell;

use batsat::{Callbacks, Lit, SolverInterface, SolverOpts, lbool};

use crate::reach::Budget;
use crate::reach::task::{GateKind, Node, Task};

/// Generous costs of a variable and of a clause, with their watches.
const BYTES_PER_VARIABLE: usize = 160;
const BYTES_PER_CLAUSE: usize = 120;
/// How often the solver asks whether to stop, for each time that the budget is asked.
const DECISIONS_PER_POLL: u32 = 64;

/// Ends a call of the solver when the budget is spent.
struct Stopper {
    budget: Budget,
    decisions: Cell<u32>,
}

impl Callbacks for Stopper {
    fn stop(&self) -> bool {
        let decisions = self.decisions.get();
        if decisions.is_multiple_of(DECISIONS_PER_POLL) && self.budget.is_spent() {
            // The count stays as it is, since the solver asks again before it gives up.
            return true;
        }
        self.decisions.set(decisions.wrapping_add(1));
        false
    }
}

/// An incremental SAT solver that keeps to a budget.
pub struct Sat {
    solver: batsat::Solver<Stopper>,
    /// A buffer, so that adding a clause allocates nothing.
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

    /// Requires that one of these be true.
    pub fn add(&mut self, clause: impl IntoIterator<Item = Lit>) {
        self.clause.clear();
        self.clause.extend(clause);
        self.solver.add_clause_reuse(&mut self.clause);
    }

    /// Requires that, where `gate` is true, all of the inputs or one of them be.
    pub fn add_gate(&mut self, gate: Lit, kind: GateKind, inputs: Vec<Lit>) {
        match kind {
            GateKind::And => {
                for input in inputs {
                    self.add([!gate, input]);
                }
            }
            GateKind::Or => self.add(inputs.into_iter().chain([!gate])),
        }
    }

    fn is_full(&self) -> bool {
        let of_variables = (self.solver.num_vars() as usize).saturating_mul(BYTES_PER_VARIABLE);
        let of_clauses = (self.solver.num_clauses() as usize).saturating_mul(BYTES_PER_CLAUSE);
        of_variables.saturating_add(of_clauses) > self.memory_bytes
    }

    /// Whether the clauses and the assumptions can all be true. `None` if the budget ends first.
    pub fn solve(&mut self, assumptions: &[Lit]) -> Option<bool> {
        if self.is_full() {
            return None;
        }
        let result = self.solver.solve_limited(assumptions);
        (result != lbool::UNDEF).then_some(result == lbool::TRUE)
    }

    /// After a satisfiable call: whether this is true in the model.
    pub fn is_true(&self, literal: Lit) -> bool {
        self.solver.value_lit(literal) == lbool::TRUE
    }

    /// After an unsatisfiable call: whether this assumption had a part in it.
    pub fn blames(&self, assumption: Lit) -> bool {
        self.solver.unsat_core_contains_lit(!assumption)
    }
}

/// The variables of a task's nodes in one state. Each node is encoded when it is first asked for.
pub struct StateVariables<'a> {
    task: &'a Task,
    variables: Vec<Option<Lit>>,
}

impl<'a> StateVariables<'a> {
    pub fn new(task: &'a Task) -> Self {
        Self {
            task,
            variables: vec![None; task.nodes()],
        }
    }

    /// With these variables for the literals.
    pub fn over(task: &'a Task, literals: impl IntoIterator<Item = Lit>) -> Self {
        let mut variables: Vec<_> = literals.into_iter().map(Some).collect();
        variables.resize(task.nodes(), None);
        Self { task, variables }
    }

    /// The node's variable, if it has been encoded.
    pub fn known(&self, node: Node) -> Option<Lit> {
        self.variables[node]
    }

    /// The node's variable. A literal and its opposite share one.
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
            let inputs = task
                .inputs(node)
                .map(|input| self.node(sat, input))
                .collect();
            sat.add_gate(variable, task.gate_kind(node), inputs);
        }
        self.variables[node] = Some(variable);
        variable
    }
}
