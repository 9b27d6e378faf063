//! The checker of proofs. It reads the whole policy, and shares no code with the cut or the search.
//!
//! A proof is a set of states. The checker asks three things:
//!
//! 1. The user's state is in the set.
//! 2. No state in the set meets the goal.
//! 3. No counted request, under any rule, leads from a state in the set to one outside it.
//!
//! By induction on the length of a plan, the user then never meets the goal. The first is a plain test. For the others
//! a SAT solver gets one variable for each fact, and clauses that say "this state is in the set". It is then asked for
//! a counterexample: once for the goal, and once for each rule and each flip of it that could break a part of the proof.
//! A request changes one known fact, so the state after it needs no variables of its own.

use batsat::{BasicSolver, Lit, SolverInterface, lbool};

use super::proof::Envelope;
use super::{Budget, HolderBound, Proof};
use crate::ids::{HashMap, HashSet};
use crate::policy::{Condition, GroupId, Invariant, Policy, Rule, RuleId, Target, ValueId};
use crate::state::{Fact, Flip, View};

/// Why the checker does not accept a proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// The user's state is not in the set.
    MissesTheStart,
    /// A state in the set meets the goal.
    MeetsTheGoal,
    /// A counted request under this rule leads out of the set.
    LeftBy(RuleId),
    /// The budget ended before the check did.
    OutOfTime,
    /// The checker found no argument that covers every party.
    NoProof,
}

/// Checks a proof. Without a `start`, it checks only that the proof is closed and free of the goal.
pub fn certify(
    policy: &Policy,
    invariant: &Invariant,
    start: Option<&View<'_>>,
    proof: &Proof,
    budget: &Budget,
) -> Result<(), Flaw> {
    if start.is_some_and(|view| !contains(proof, view)) {
        return Err(Flaw::MissesTheStart);
    }
    let mut checker = ProofChecker::new(policy, proof, budget);
    let goal = checker.condition(&invariant.never, None);
    checker.refute(&[goal], Flaw::MeetsTheGoal)?;

    let exits: HashSet<Flip> = proof.exits().collect();
    let mut leaving = HashMap::default();
    for (index, rule) in policy.rules.iter().enumerate() {
        for flip in flips_of(policy, rule) {
            // The proof only ever forbids things, so a flip that it does not mention cannot lead out.
            if !exits.contains(&flip) && !checker.breaks_a_bound(flip) {
                continue;
            }
            let leaves = *leaving
                .entry(flip)
                .or_insert_with(|| checker.is_outside_after(Some(flip)));
            let counts = checker.counts(invariant, rule);
            let allowed = checker.condition(&rule.when, flip.subject());
            checker.refute(&[counts, allowed, leaves], Flaw::LeftBy(RuleId::new(index)))?;
        }
    }
    Ok(())
}

/// Whether the state is in the proof's set.
pub fn contains(proof: &Proof, view: &View<'_>) -> bool {
    proof.never.iter().all(|flip| !view.agrees(*flip))
        && proof.bounds.iter().all(|bound| bound.holds(view))
        && proof.clauses_hold(view)
}

/// Every flip that the rule can allow.
fn flips_of(policy: &Policy, rule: &Rule) -> impl Iterator<Item = Flip> {
    rule.heads().flat_map(move |head| {
        let facts = facts_of(policy, rule, head.target);
        let to = head.grants;
        facts.into_iter().map(move |fact| Flip { fact, to })
    })
}

fn facts_of(policy: &Policy, rule: &Rule, target: Target) -> Vec<Fact> {
    match target {
        Target::UserValue(value) => vec![Fact::Value(value)],
        Target::Membership(group) => vec![Fact::Member(group)],
        Target::Account => Vec::new(),
        Target::GroupValue(value) => {
            let covered = policy.groups.keys().filter(|group| rule.covers(**group));
            covered
                .map(|group| Fact::GroupValue(*group, value))
                .collect()
        }
    }
}

/// A SAT solver whose models are the states of the proof.
///
/// A method that gives a [`Lit`] gives one that is true in exactly the models in which its test holds.
struct ProofChecker<'a> {
    policy: &'a Policy,
    proof: &'a Proof,
    solver: BasicSolver,
    truth: Lit,
    /// Sorted by value.
    bounds: Vec<&'a HolderBound>,
    facts: HashMap<Fact, Lit>,
    effective_memberships: HashMap<GroupId, Lit>,
    /// Of a group, or else of the user.
    effective_values: HashMap<(Option<GroupId>, ValueId), Lit>,
}

impl<'a> ProofChecker<'a> {
    fn new(policy: &'a Policy, proof: &'a Proof, budget: &Budget) -> Self {
        let mut solver = BasicSolver::default();
        let budget = budget.clone();
        solver.cb_mut().set_stop(move || budget.is_spent());
        let truth = Lit::new(solver.new_var_default(), true);
        solver.add_clause_reuse(&mut vec![truth]);
        let mut bounds: Vec<_> = proof.bounds.iter().collect();
        bounds.sort_by_key(|bound| bound.value);
        let mut checker = Self {
            policy,
            proof,
            solver,
            truth,
            bounds,
            facts: HashMap::default(),
            effective_memberships: HashMap::default(),
            effective_values: HashMap::default(),
        };
        let outside = checker.is_outside_after(None);
        checker.solver.add_clause_reuse(&mut vec![!outside]);
        checker
    }

    /// Gives the flaw if some state of the proof makes all of these true.
    fn refute(&mut self, together: &[Lit], flaw: Flaw) -> Result<(), Flaw> {
        let result = self.solver.solve_limited(together);
        if result == lbool::FALSE {
            Ok(())
        } else if result == lbool::TRUE {
            Err(flaw)
        } else {
            Err(Flaw::OutOfTime)
        }
    }

    fn constant(&self, value: bool) -> Lit {
        with_sign(self.truth, value)
    }

    fn all(&mut self, mut parts: Vec<Lit>) -> Lit {
        parts.retain(|part| *part != self.truth);
        if parts.contains(&!self.truth) {
            return !self.truth;
        }
        match parts[..] {
            [] => self.truth,
            [only] => only,
            _ => {
                // The gate implies each part, and the parts together imply the gate.
                let gate = Lit::new(self.solver.new_var_default(), true);
                for part in &parts {
                    self.solver.add_clause_reuse(&mut vec![!gate, *part]);
                }
                let mut converse = parts.into_iter().map(|part| !part).chain([gate]).collect();
                self.solver.add_clause_reuse(&mut converse);
                gate
            }
        }
    }

    fn any(&mut self, parts: Vec<Lit>) -> Lit {
        !self.all(parts.into_iter().map(|part| !part).collect())
    }

    /// Whether the fact gives a value to a group that a bound of the proof does not admit.
    fn is_out_of_bounds(&self, fact: Fact) -> bool {
        let Fact::GroupValue(group, value) = fact else {
            return false;
        };
        let first = self.bounds.partition_point(|bound| bound.value < value);
        self.bounds[first..]
            .iter()
            .take_while(|bound| bound.value == value)
            .any(|bound| !bound.admits(group))
    }

    fn breaks_a_bound(&self, flip: Flip) -> bool {
        flip.to && self.is_out_of_bounds(flip.fact)
    }

    /// The bounds need no clauses: a fact outside them is the constant false.
    fn fact(&mut self, fact: Fact) -> Lit {
        if self.is_out_of_bounds(fact) {
            return !self.truth;
        }
        *self
            .facts
            .entry(fact)
            .or_insert_with(|| Lit::new(self.solver.new_var_default(), true))
    }

    /// Whether the state is outside the proof, after the flip `done` if there is one.
    fn is_outside_after(&mut self, done: Option<Flip>) -> Lit {
        if done.is_some_and(|done| self.breaks_a_bound(done)) {
            return self.truth;
        }
        let proof = self.proof;
        // A part that does not mention the flip held before it, and still does.
        let may_break = |flips: &[Flip]| done.is_none_or(|done| flips.contains(&done));
        let mut ways_out = Vec::new();
        let longer_nogoods = proof.nogoods.iter().map(|nogood| &nogood[..]);
        for nogood in proof.never.chunks(1).chain(longer_nogoods) {
            if may_break(nogood) {
                let parts = self.each_is_so_after(nogood, done);
                ways_out.push(self.all(parts));
            }
        }
        for envelope in &proof.envelopes {
            if may_break(&envelope.flips) {
                ways_out.push(self.is_beyond_every_case(envelope, done));
            }
        }
        self.any(ways_out)
    }

    fn each_is_so_after(&mut self, flips: &[Flip], done: Option<Flip>) -> Vec<Lit> {
        flips
            .iter()
            .map(|flip| self.is_so_after(*flip, done))
            .collect()
    }

    fn is_so_after(&mut self, flip: Flip, done: Option<Flip>) -> Lit {
        let is_present = match done {
            Some(done) if done.fact == flip.fact => self.constant(done.to),
            _ => self.fact(flip.fact),
        };
        with_sign(is_present, flip.to)
    }

    /// Whether each case lacks some flip that is so.
    fn is_beyond_every_case(&mut self, envelope: &Envelope, done: Option<Flip>) -> Lit {
        let is_so = self.each_is_so_after(&envelope.flips, done);
        let mut beyond_each = Vec::with_capacity(envelope.cases.len());
        for case in &envelope.cases {
            let lacking = (0..is_so.len()).filter(|index| !case.contains(*index));
            beyond_each.push(self.any(lacking.map(|index| is_so[index]).collect()));
        }
        self.all(beyond_each)
    }

    /// Whether requests under the rule count: its role or a senior one is counted, or is held by a user who acts.
    fn counts(&mut self, invariant: &Invariant, rule: &Rule) -> Lit {
        let policy = self.policy;
        let mut ways = Vec::new();
        for &senior in policy.role_order.above(rule.role) {
            let role = policy.role(senior);
            let counts_by_default = invariant.roles.is_empty()
                && !role.trusted
                && (invariant.helpers.is_none() || role.held.is_none());
            let is_counted = counts_by_default
                || invariant.roles.contains(&senior)
                || role.is_held_by_everyone();
            if is_counted && !rule.for_self {
                return self.truth;
            }
            if let Some(held) = &role.held
                && !self.proof.is_for_the_trusted
            {
                ways.push(self.condition(held, None));
            }
        }
        self.any(ways)
    }

    /// Whether the condition holds of the group `subject`, or else of the user.
    fn condition(&mut self, condition: &Condition, subject: Option<GroupId>) -> Lit {
        match condition {
            Condition::Constant(value) => self.constant(*value),
            Condition::Not(inner) => !self.condition(inner, subject),
            Condition::All(parts) => {
                let parts = self.each_condition(parts, subject);
                self.all(parts)
            }
            Condition::Any(parts) => {
                let parts = self.each_condition(parts, subject);
                self.any(parts)
            }
            Condition::In { group, direct } if *direct => self.fact(Fact::Member(*group)),
            Condition::In { group, .. } => self.effective_membership(*group),
            Condition::Values {
                attribute,
                direct,
                exact,
                values,
            } => {
                // An exact test also asks for the absence of the attribute's other values.
                let tested = if *exact {
                    self.policy.scope(*attribute)
                } else {
                    values
                };
                let mut parts = Vec::with_capacity(tested.len());
                for value in tested {
                    let has = self.value(subject, *value, *direct);
                    parts.push(with_sign(has, values.contains(value)));
                }
                self.all(parts)
            }
        }
    }

    fn each_condition(&mut self, parts: &[Condition], subject: Option<GroupId>) -> Vec<Lit> {
        parts
            .iter()
            .map(|part| self.condition(part, subject))
            .collect()
    }

    /// Whether the user is directly in the group, or in one that inherits from it.
    fn effective_membership(&mut self, group: GroupId) -> Lit {
        if let Some(&known) = self.effective_memberships.get(&group) {
            return known;
        }
        let seniors = self.policy.group_order.above(group).iter();
        let ways = seniors
            .map(|senior| self.fact(Fact::Member(*senior)))
            .collect();
        let is_member = self.any(ways);
        self.effective_memberships.insert(group, is_member);
        is_member
    }

    /// Whether the group `subject`, or else the user, has the value.
    fn value(&mut self, subject: Option<GroupId>, value: ValueId, direct: bool) -> Lit {
        let own = self.fact(match subject {
            Some(group) => Fact::GroupValue(group, value),
            None => Fact::Value(value),
        });
        if direct {
            return own;
        }
        if let Some(&known) = self.effective_values.get(&(subject, value)) {
            return known;
        }
        let policy = self.policy;
        let mut sources = vec![own];
        for &group in policy.groups.keys() {
            if subject.is_some_and(|senior| !policy.group_order.inherits(senior, group)) {
                continue;
            }
            let group_has_it = self.fact(Fact::GroupValue(group, value));
            // Only a user needs a membership to inherit, and only from a group that can have the value.
            if subject.is_some() || group_has_it == !self.truth {
                sources.push(group_has_it);
            } else {
                let is_member = self.effective_membership(group);
                sources.push(self.all(vec![group_has_it, is_member]));
            }
        }
        let effective = self.any(sources);
        self.effective_values.insert((subject, value), effective);
        effective
    }
}

/// What is true when `test` has the truth value `sign`.
fn with_sign(test: Lit, sign: bool) -> Lit {
    if sign { test } else { !test }
}
