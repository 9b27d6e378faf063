//! The checker of proofs. It reads the whole policy, and shares no code with the cut or the search.
//!
//! A proof is a set of states. The checker asks that it hold the user's state, that no state in it meet the goal, and
//! that no counted request under any rule lead out of it. The last two are questions to a SAT solver.

use batsat::{BasicSolver, Lit, SolverInterface, lbool};

use super::{Budget, Proof};
use crate::ids::{HashMap, HashSet};
use crate::policy::{Condition, GroupId, Invariant, Policy, RoleId, RuleId, Target, ValueId};
use crate::state::{Fact, Flip, View};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    MissesTheStart,
    MeetsTheGoal,
    LeftBy(RuleId),
    OutOfTime,
}

/// Without a `start`, it checks only that the proof is closed and free of the goal.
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
    let mut checker = Checker::new(policy, proof, budget);
    let goal = checker.condition(&invariant.never, None);
    checker.refute(&[goal], Flaw::MeetsTheGoal)?;

    let exits: HashSet<Flip> = proof.exits().collect();
    let mut leaving = HashMap::default();
    for (index, rule) in policy.rules.iter().enumerate() {
        for head in rule.heads() {
            let facts = match head.target {
                Target::UserValue(value) => vec![Fact::Value(value)],
                Target::Membership(group) => vec![Fact::Member(group)],
                Target::GroupValue(value) => {
                    let covered = policy.groups.keys().filter(|group| rule.covers(**group));
                    covered
                        .map(|group| Fact::GroupValue(*group, value))
                        .collect()
                }
            };
            for flip in facts.into_iter().map(|fact| Flip {
                fact,
                to: head.grants,
            }) {
                // The proof only ever forbids things, so a flip that it does not mention cannot lead out.
                if exits.contains(&flip) || flip.to && checker.is_framed_out(flip.fact) {
                    let leaves = *leaving
                        .entry(flip)
                        .or_insert_with(|| checker.is_outside_after(proof, Some(flip)));
                    let counts = checker.counts(invariant, rule.role);
                    let allowed = checker.condition(&rule.when, flip.subject());
                    checker.refute(&[counts, allowed, leaves], Flaw::LeftBy(RuleId::new(index)))?;
                }
            }
        }
    }
    Ok(())
}

/// Whether the state is in the proof's set.
pub fn contains(proof: &Proof, view: &View<'_>) -> bool {
    proof.never.iter().all(|flip| !view.agrees(*flip))
        && proof.frames.iter().all(|frame| frame.holds(view))
        && proof.clauses_hold(view)
}

/// A SAT solver whose models are the states of the proof. Every gate is encoded in both directions.
struct Checker<'a> {
    policy: &'a Policy,
    solver: BasicSolver,
    truth: Lit,
    frames: Vec<&'a super::Frame>,
    facts: HashMap<Fact, Lit>,
    members: HashMap<GroupId, Lit>,
    effective: HashMap<(Option<GroupId>, ValueId), Lit>,
}

impl<'a> Checker<'a> {
    fn new(policy: &'a Policy, proof: &'a Proof, budget: &Budget) -> Self {
        let mut solver = BasicSolver::default();
        let budget = budget.clone();
        solver.cb_mut().set_stop(move || budget.is_spent());
        let truth = Lit::new(solver.new_var_default(), true);
        solver.add_clause_reuse(&mut vec![truth]);
        let mut frames: Vec<_> = proof.frames.iter().collect();
        frames.sort_by_key(|frame| frame.value);
        let (facts, members, effective) = Default::default();
        let mut checker = Self {
            policy,
            solver,
            truth,
            frames,
            facts,
            members,
            effective,
        };
        let outside = checker.is_outside_after(proof, None);
        checker.solver.add_clause_reuse(&mut vec![!outside]);
        checker
    }

    fn refute(&mut self, together: &[Lit], flaw: Flaw) -> Result<(), Flaw> {
        match self.solver.solve_limited(together) {
            result if result == lbool::FALSE => Ok(()),
            result if result == lbool::TRUE => Err(flaw),
            _ => Err(Flaw::OutOfTime),
        }
    }

    fn all(&mut self, mut parts: Vec<Lit>) -> Lit {
        parts.retain(|part| *part != self.truth);
        match parts[..] {
            _ if parts.contains(&!self.truth) => !self.truth,
            [] => self.truth,
            [only] => only,
            _ => {
                let gate = Lit::new(self.solver.new_var_default(), true);
                for part in &parts {
                    self.solver.add_clause_reuse(&mut vec![!gate, *part]);
                }
                self.solver.add_clause_reuse(
                    &mut parts.into_iter().map(|part| !part).chain([gate]).collect(),
                );
                gate
            }
        }
    }

    fn any(&mut self, parts: Vec<Lit>) -> Lit {
        !self.all(parts.into_iter().map(|part| !part).collect())
    }

    fn is_framed_out(&self, fact: Fact) -> bool {
        let Fact::GroupValue(group, value) = fact else {
            return false;
        };
        let from = self.frames.partition_point(|frame| frame.value < value);
        let mut frames = self.frames[from..]
            .iter()
            .take_while(|frame| frame.value == value);
        frames.any(|frame| frame.groups.binary_search(&group).is_err())
    }

    fn fact(&mut self, fact: Fact) -> Lit {
        if self.is_framed_out(fact) {
            return !self.truth;
        }
        *self
            .facts
            .entry(fact)
            .or_insert_with(|| Lit::new(self.solver.new_var_default(), true))
    }

    /// Whether the state is outside the proof, after the flip if there is one. What the flip leaves alone still holds.
    fn is_outside_after(&mut self, proof: &Proof, done: Option<Flip>) -> Lit {
        if done.is_some_and(|done| done.to && self.is_framed_out(done.fact)) {
            return self.truth;
        }
        let touched = |flips: &[Flip]| done.is_none_or(|done| flips.contains(&done));
        let is_so = |this: &mut Self, flip: &Flip| {
            let present = match done {
                Some(done) if done.fact == flip.fact => this.truth ^ !done.to,
                _ => this.fact(flip.fact),
            };
            present ^ !flip.to
        };
        let mut ways = Vec::new();
        for nogood in proof
            .never
            .chunks(1)
            .chain(proof.nogoods.iter().map(|nogood| &nogood[..]))
            .filter(|x| touched(x))
        {
            let parts = nogood.iter().map(|flip| is_so(self, flip)).collect();
            ways.push(self.all(parts));
        }
        for envelope in proof
            .envelopes
            .iter()
            .filter(|envelope| touched(&envelope.flips))
        {
            let flips: Vec<Lit> = envelope
                .flips
                .iter()
                .map(|flip| is_so(self, flip))
                .collect();
            let beyond = |case: &fixedbitset::FixedBitSet| {
                (0..flips.len())
                    .filter(|x| !case.contains(*x))
                    .map(|x| flips[x])
                    .collect()
            };
            let beyond_each = envelope
                .cases
                .iter()
                .map(|case| self.any(beyond(case)))
                .collect();
            ways.push(self.all(beyond_each));
        }
        self.any(ways)
    }

    fn counts(&mut self, invariant: &Invariant, owner: RoleId) -> Lit {
        let policy = self.policy;
        let mut ways = Vec::new();
        for &senior in policy.role_order.above(owner) {
            let role = policy.role(senior);
            if invariant.roles.contains(&senior) || invariant.roles.is_empty() && !role.trusted {
                return self.truth;
            }
            ways.extend(role.held.as_ref().map(|held| self.condition(held, None)));
        }
        self.any(ways)
    }

    fn condition(&mut self, condition: &Condition, subject: Option<GroupId>) -> Lit {
        match condition {
            Condition::Constant(value) => self.truth ^ !*value,
            Condition::Not(inner) => !self.condition(inner, subject),
            Condition::All(parts) | Condition::Any(parts) => {
                let parts = parts
                    .iter()
                    .map(|part| self.condition(part, subject))
                    .collect();
                if matches!(condition, Condition::All(_)) {
                    self.all(parts)
                } else {
                    self.any(parts)
                }
            }
            Condition::In {
                group,
                direct: true,
            } => self.fact(Fact::Member(*group)),
            Condition::In {
                group,
                direct: false,
            } => self.member(*group),
            Condition::Values {
                attribute,
                direct,
                exact,
                values,
            } => {
                let tested = if *exact {
                    self.policy.scope(*attribute)
                } else {
                    values
                };
                let parts = tested
                    .iter()
                    .map(|x| self.value(subject, *x, *direct) ^ !values.contains(x))
                    .collect();
                self.all(parts)
            }
        }
    }

    fn member(&mut self, group: GroupId) -> Lit {
        self.members.get(&group).copied().unwrap_or_else(|| {
            let seniors = self
                .policy
                .group_order
                .above(group)
                .iter()
                .map(|x| self.fact(Fact::Member(*x)))
                .collect();
            let member = self.any(seniors);
            *self.members.entry(group).or_insert(member)
        })
    }

    fn value(&mut self, subject: Option<GroupId>, value: ValueId, direct: bool) -> Lit {
        let own =
            self.fact(subject.map_or(Fact::Value(value), |group| Fact::GroupValue(group, value)));
        if let Some(known) = direct
            .then_some(own)
            .or_else(|| self.effective.get(&(subject, value)).copied())
        {
            return known;
        }
        let (policy, mut sources) = (self.policy, vec![own]);
        for &group in policy
            .groups
            .keys()
            .filter(|x| subject.is_none_or(|top| policy.group_order.inherits(top, **x)))
        {
            let has = self.fact(Fact::GroupValue(group, value));
            let inherited = if subject.is_some() || has == !self.truth {
                self.truth
            } else {
                self.member(group)
            };
            sources.push(self.all(vec![has, inherited]));
        }
        let effective = self.any(sources);
        *self.effective.entry((subject, value)).or_insert(effective)
    }
}
