//! Grounding: the goal and, working backwards, the guards of the flips that it asks for, as one task.

use super::holders::{Bound, Holders};
use crate::ids::{HashMap, IndexSet};
use crate::policy::{Condition, GroupId, Policy, RoleId, ValueId};
use crate::reach::task::{Builder, Node, State, Task, Wire, Wires};
use crate::reach::{Budget, Question};
use crate::state::{Authority, Fact, Flip, View};

/// A generous count of what one node or input costs, with the copies that the cut makes.
const BYTES_PER_ITEM: usize = 96;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Atom {
    Flip(Flip),
    /// A group outside the value's bound has it. Never true; it shows a proof which bounds it relies on.
    Stray(ValueId),
}

/// A question's task. It reads no user's state, so it serves every user while the groups stay inside their bounds.
pub struct Ground {
    pub(in crate::reach) task: Task,
    pub(super) atoms: Vec<Atom>,
    pub(super) bounds: HashMap<ValueId, Bound>,
}

impl Ground {
    /// Fails only if the budget ends first.
    pub fn new(view: &View<'_>, question: Question<'_>, budget: &Budget) -> Option<Self> {
        let mut grounder = Grounder {
            policy: view.policy,
            authority: question.authority,
            holders: Holders::new(view, question.authority, budget),
            builder: Builder::new(),
            atoms: IndexSet::default(),
            shared: HashMap::default(),
            most_items: budget.memory_bytes / BYTES_PER_ITEM,
        };
        let goal = grounder.condition(question.goal, None, true);
        let mut guards = Vec::new();
        while let Some(&atom) = grounder.atoms.get_index(guards.len()) {
            if guards.len() % 512 == 511 && budget.is_spent() {
                return None;
            }
            guards.push(match atom {
                Atom::Flip(flip) => grounder.guard(flip),
                Atom::Stray(_) => Wire::FALSE,
            });
        }
        if grounder.is_too_large() || !grounder.holders.is_complete {
            return None;
        }
        let Grounder {
            builder,
            atoms,
            holders,
            ..
        } = grounder;
        let literals =
            atoms
                .iter()
                .zip(guards)
                .enumerate()
                .map(|(index, (atom, guard))| match atom {
                    Atom::Flip(flip) => (
                        index,
                        atoms.get_index_of(&Atom::Flip(flip.opposite())),
                        guard,
                    ),
                    Atom::Stray(_) => (index, None, guard),
                });
        Some(Self {
            task: builder.finish(goal, literals),
            atoms: atoms.into_iter().collect(),
            bounds: holders.bounds,
        })
    }

    /// Whether it may be used in this state.
    pub fn fits(&self, view: &View<'_>) -> bool {
        self.bounds.values().all(|bound| bound.frame.holds(view))
    }

    /// All of a state that bears on the question: two states that agree on it have the same verdict.
    pub fn start(&self, view: &View<'_>) -> State {
        let mut start = State::with_capacity(self.atoms.len());
        start.extend(
            (0..self.atoms.len())
                .filter(|index| self.flip(*index).is_some_and(|flip| view.agrees(flip))),
        );
        start
    }

    pub fn flips(&self) -> impl Iterator<Item = Flip> {
        (0..self.atoms.len()).filter_map(|index| self.flip(index))
    }

    /// The values whose holders among groups it relies on.
    pub fn bounded_values(&self) -> impl Iterator<Item = ValueId> {
        self.bounds.keys().copied()
    }

    pub fn bytes(&self) -> usize {
        12 * self.task.size() + 32 * self.atoms.len()
    }

    pub(in crate::reach) fn flip(&self, literal: Node) -> Option<Flip> {
        match self.atoms[literal] {
            Atom::Flip(flip) => Some(flip),
            Atom::Stray(_) => None,
        }
    }
}

/// Subformulas that many guards share.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Shared {
    Has(Option<GroupId>, ValueId, bool),
    In(GroupId, bool),
    Acts(RoleId),
}

struct Grounder<'a> {
    policy: &'a Policy,
    authority: &'a Authority,
    holders: Holders<'a>,
    builder: Builder,
    atoms: IndexSet<Atom>,
    shared: HashMap<Shared, Wire>,
    most_items: usize,
}

/// Each method gives the wire that is true when its test has the truth value `sign`.
impl Grounder<'_> {
    fn is_too_large(&self) -> bool {
        self.builder.size() + self.atoms.len() > self.most_items
    }

    fn literal(&mut self, fact: Fact, sign: bool) -> Wire {
        Wire::literal(
            self.atoms
                .insert_full(Atom::Flip(Flip { fact, to: sign }))
                .0,
        )
    }

    /// Past the size limit it builds nothing more, and the whole task is thrown away.
    fn share(&mut self, key: Shared, build: impl FnOnce(&mut Self) -> Wire) -> Wire {
        self.shared
            .get(&key)
            .copied()
            .or(self.is_too_large().then_some(Wire::TRUE))
            .unwrap_or_else(|| {
                let wire = build(self);
                self.shared.insert(key, wire);
                wire
            })
    }

    fn guard(&mut self, flip: Flip) -> Wire {
        let (policy, mut ways) = (self.policy, Wires::new());
        for rule in policy
            .rules_for(flip.head())
            .iter()
            .map(|id| policy.rule(*id))
        {
            if self.is_too_large() || flip.subject().is_some_and(|group| !rule.covers(group)) {
                continue;
            }
            let acts = self.acts(rule.role);
            if acts != Wire::FALSE {
                let when = self.condition(&rule.when, flip.subject(), true);
                ways.push(self.builder.gate(true, [acts, when][..].into()));
            }
        }
        self.builder.gate(false, ways)
    }

    /// Whether requests under the rules of this role count.
    fn acts(&mut self, role: RoleId) -> Wire {
        if self.authority.counted(role).is_some() {
            return Wire::TRUE;
        }
        self.share(Shared::Acts(role), |this| {
            let held = Authority::held(this.policy, role)
                .map(|(_, when)| this.condition(when, None, true))
                .collect();
            this.builder.gate(false, held)
        })
    }

    fn condition(&mut self, condition: &Condition, subject: Option<GroupId>, sign: bool) -> Wire {
        match condition {
            Condition::Constant(value) => Wire::constant(*value == sign),
            Condition::Not(inner) => self.condition(inner, subject, !sign),
            Condition::All(parts) | Condition::Any(parts) => {
                let wires = parts
                    .iter()
                    .map(|part| self.condition(part, subject, sign))
                    .collect();
                self.builder
                    .gate(matches!(condition, Condition::All(_)) == sign, wires)
            }
            Condition::In {
                group,
                direct: true,
            } => self.literal(Fact::Member(*group), sign),
            Condition::In {
                group,
                direct: false,
            } => self.is_in(*group, sign),
            Condition::Values {
                attribute,
                direct,
                exact,
                values,
            } => {
                let mut wires: Wires = values
                    .iter()
                    .map(|value| self.has(subject, *value, *direct, sign))
                    .collect();
                let scope = if *exact {
                    self.policy.scope(*attribute)
                } else {
                    &[]
                };
                for other in scope
                    .iter()
                    .filter(|other| values.binary_search(other).is_err())
                {
                    wires.push(self.has(subject, *other, *direct, !sign));
                }
                self.builder.gate(sign, wires)
            }
        }
    }

    fn is_in(&mut self, group: GroupId, sign: bool) -> Wire {
        self.share(Shared::In(group, sign), |this| {
            let seniors = this.policy.group_order.above(group).iter();
            let wires = seniors
                .map(|senior| this.literal(Fact::Member(*senior), sign))
                .collect();
            this.builder.gate(!sign, wires)
        })
    }

    fn has(&mut self, subject: Option<GroupId>, value: ValueId, direct: bool, sign: bool) -> Wire {
        match subject {
            None if direct => self.literal(Fact::Value(value), sign),
            Some(group) if direct => match self.holders.of(value).binary_search(&group) {
                Ok(_) => self.literal(Fact::GroupValue(group, value), sign),
                Err(_) => self.stray(value, sign),
            },
            _ => self.share(Shared::Has(subject, value, sign), |this| {
                this.inherits(subject, value, sign)
            }),
        }
    }

    fn stray(&mut self, value: ValueId, sign: bool) -> Wire {
        if sign {
            Wire::literal(self.atoms.insert_full(Atom::Stray(value)).0)
        } else {
            Wire::TRUE
        }
    }

    fn inherits(&mut self, subject: Option<GroupId>, value: ValueId, sign: bool) -> Wire {
        let policy = self.policy;
        let mut sources = Wires::from_elem(self.stray(value, sign), 1);
        if let Some(group) = subject {
            for junior in policy.group_order.below(group) {
                if self.holders.of(value).binary_search(junior).is_ok() {
                    sources.push(self.literal(Fact::GroupValue(*junior, value), sign));
                }
            }
        } else {
            sources.push(self.literal(Fact::Value(value), sign));
            for group in self
                .holders
                .of(value)
                .to_vec()
                .into_iter()
                .filter(|group| policy.declares_group(*group))
            {
                let both = [
                    self.is_in(group, sign),
                    self.literal(Fact::GroupValue(group, value), sign),
                ];
                sources.push(self.builder.gate(sign, both[..].into()));
            }
        }
        self.builder.gate(!sign, sources)
    }
}
