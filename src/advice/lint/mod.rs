//! Signs that a policy says less than its author thinks. None of them changes a verdict.

mod helpers;
mod idle;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use helpers::leaves_out_a_held_role;

use super::possible::Possible;
use crate::monitor::BatchSolver;
use crate::policy::{Diagnostic, Invariant, Policy, Span};
use crate::reach::Budget;
use crate::state::{UserId, Verdict, World};
use crate::text::{count, printable};

const MAX_SHOWN: usize = 20;
/// A question that takes more than this many looks at its budget gives no warning.
const POLLS_PER_QUESTION: usize = 64;

/// What is amiss, and what to do about it.
struct Remark {
    message: String,
    hint: String,
}

/// A remark, and the statement that it is about.
struct LintWarning {
    /// Absent for a registered invariant.
    span: Option<Span>,
    remark: Remark,
}

/// The warnings about one policy.
pub struct Lint {
    policy: Arc<Policy>,
    warnings: Vec<LintWarning>,
    is_complete: bool,
}

/// Puts lint's questions to the solver.
struct Linter<'a> {
    world: &'a World,
    users: Vec<UserId>,
    /// Gives each question its small part of `budget`.
    budgets: &'a (dyn Fn() -> Budget + Sync),
    budget: &'a Budget,
}

/// Looks at these invariants, and at all rules. The warnings about invariants come first.
pub fn lint(world: &World, invariants: &[&Arc<Invariant>], budget: &Budget) -> Lint {
    let policy = world.policy();
    let Some(possible) = Possible::new(world, budget) else {
        return Lint {
            policy: policy.clone(),
            warnings: Vec::new(),
            is_complete: false,
        };
    };
    let mut lint = lint_invariants(world, invariants, budget, Some(&possible));
    for (rule, obstacle) in policy.rules.iter().zip(&possible.obstacles) {
        if let Some(obstacle) = obstacle {
            lint.warnings.push(LintWarning {
                span: Some(rule.span),
                remark: idle::idle_rule(policy, *obstacle),
            });
        }
    }
    lint
}

/// Only the warnings that helpers could get around one of these invariants.
pub fn lint_helpers(world: &World, invariants: &[&Arc<Invariant>], budget: &Budget) -> Lint {
    lint_invariants(world, invariants, budget, None)
}

/// With `possible`, it also looks for invariants that nothing could break.
fn lint_invariants(
    world: &World,
    invariants: &[&Arc<Invariant>],
    budget: &Budget,
    possible: Option<&Possible<'_>>,
) -> Lint {
    let policy = world.policy();
    let linter = Linter {
        world,
        users: world.live_users().collect(),
        budgets: &|| budget.at_most(POLLS_PER_QUESTION),
        budget,
    };
    let mut warnings = Vec::new();
    let mut is_complete = true;
    for invariant in invariants {
        let mut in_files = policy.invariants.iter();
        let span = in_files
            .any(|written| Arc::ptr_eq(written, invariant))
            .then_some(invariant.span);
        let mut remarks = Vec::new();
        if let Some(possible) = possible {
            remarks.extend(linter.idle_invariant(invariant, possible));
            is_complete = !budget.is_spent();
        }
        if leaves_out_a_held_role(policy, invariant) {
            remarks.extend(linter.helpers_left_out(invariant));
            is_complete = !budget.is_spent();
        }
        warnings.extend(
            remarks
                .into_iter()
                .map(|remark| LintWarning { span, remark }),
        );
    }
    Lint {
        policy: policy.clone(),
        warnings,
        is_complete,
    }
}

impl Linter<'_> {
    fn solver(&self, invariant: Invariant) -> BatchSolver<'_> {
        let policy = self.world.policy();
        BatchSolver::under(self.world, policy, Arc::new(invariant), self.budgets)
    }

    /// The user's verdict, for as long as the budget lasts; then `unknown`.
    fn verdict(&self, solver: &mut BatchSolver<'_>, user: UserId) -> Verdict {
        if self.budget.is_spent() {
            return Verdict::Unknown;
        }
        solver.verdict(user)
    }
}

impl Lint {
    /// The warnings, each with the text that it points at.
    pub fn in_full(&self) -> Vec<String> {
        self.show(|diagnostic| diagnostic.body())
    }

    /// The warnings, one to a line.
    pub fn in_lines(&self) -> Vec<String> {
        self.show(|diagnostic| {
            let place = format!("{}:{}", printable(&diagnostic.file), diagnostic.line);
            format!("{place}: {}; {}", diagnostic.message, diagnostic.hint)
        })
    }

    fn show(&self, render: impl Fn(Diagnostic) -> String) -> Vec<String> {
        let sources = &self.policy.sources;
        let mut shown = Vec::new();
        for warning in self.warnings.iter().take(MAX_SHOWN) {
            let Remark { message, hint } = &warning.remark;
            shown.push(match warning.span {
                Some(span) => render(Diagnostic::new(
                    sources,
                    span,
                    message.clone(),
                    hint.clone(),
                )),
                None => format!("{message}; {hint}"),
            });
        }
        let left_out = self.warnings.len().saturating_sub(MAX_SHOWN);
        if left_out > 0 {
            shown.push(format!("lint has {}", count(left_out, "more warning")));
        }
        if !self.is_complete {
            shown.push("lint ran out of time, so it may have missed something".into());
        }
        shown
    }
}
