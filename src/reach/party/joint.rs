//! The task of several people together, which is exact for just those people.
//!
//! Each gets a copy of their own task. Literals about groups are shared. The input for a role becomes "someone who is
//! in the party holds it", and being impersonated is one more literal.

use smallvec::smallvec;

use super::census::{Census, ClassId};
use super::closure::Entry;
use super::person::{Output, Person};
use crate::ids::{HashMap, IndexSet};
use crate::policy::RoleId;
use crate::reach::Budget;
use crate::reach::cut::Atom;
use crate::reach::solve::{TaskAnswer, shortest_in_task, solve_task};
use crate::reach::task::{GateKind, LiteralSpec, Node, State, Task, TaskBuilder, Wire, Wires};
use crate::state::{Act, PartyStep};

/// Someone in a plan other than its user.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Part {
    pub class: ClassId,
    /// Whether they are in the party from the start. Otherwise they may be impersonated.
    pub is_helper: bool,
}

impl From<(ClassId, Entry)> for Part {
    fn from((class, entry): (ClassId, Entry)) -> Self {
        Self {
            class,
            is_helper: entry == Entry::Helper,
        }
    }
}

/// Steps that work for any distinct users of the right classes. Person 0 is the user, and the cast follows.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct PartyPlan {
    pub cast: Vec<Part>,
    pub steps: Vec<PartyStep>,
}

pub enum JointAnswer {
    Plan(PartyPlan),
    /// These people cannot win.
    Closed,
    Unknown,
}

/// What a literal of the joint task says. People go by their place.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Meaning {
    /// A literal of the ground task, about this person or else about a group.
    Fact(Option<usize>, Node),
    /// The helper takes part. It costs nothing, and shows which helpers a plan can do without.
    Helps(usize),
    Impersonated(usize),
}

/// A task of several people, with its start.
pub struct Joint {
    cast: Vec<Part>,
    task: Task,
    start: State,
    meanings: IndexSet<Meaning>,
}

/// Whether each helper's taking part is a step of the task.
#[derive(Clone, Copy, PartialEq)]
pub enum Helping {
    IsAStep,
    /// For plans whose length is to be measured.
    IsGiven,
}

impl Joint {
    pub fn new(census: &Census, subject: ClassId, cast: Vec<Part>, helping: Helping) -> Self {
        let subject = Part {
            class: subject,
            is_helper: !census.class(subject).is_trusted,
        };
        let people: Vec<Part> = std::iter::once(subject)
            .chain(cast.iter().copied())
            .collect();
        let mut builder = JointBuilder::new(census, &people, helping);
        let goal = builder.goal();
        let mut guards = Vec::new();
        while let Some(&meaning) = builder.meanings.get_index(guards.len()) {
            guards.push(builder.guard(meaning));
        }

        let JointBuilder {
            gates,
            meanings,
            sources,
            ..
        } = builder;
        let ground = &census.circuit.ground.task;
        let specs = guards.into_iter().enumerate().map(|(origin, guard)| {
            let opposite = match meanings[origin] {
                Meaning::Fact(owner, literal) => ground
                    .opposite(literal)
                    .and_then(|other| meanings.get_index_of(&Meaning::Fact(owner, other))),
                Meaning::Helps(_) | Meaning::Impersonated(_) => None,
            };
            LiteralSpec {
                origin,
                opposite,
                guard,
            }
        });
        let task = gates.finish(goal, specs);
        let start = task.literals_where(|literal| {
            sources
                .get(&meanings[literal])
                .is_some_and(|&(place, own)| {
                    census.class(people[place].class).person.start.contains(own)
                })
        });
        Self {
            cast,
            task,
            start,
            meanings,
        }
    }

    pub fn solve(&self, census: &Census, budget: &Budget) -> JointAnswer {
        match solve_task(&self.task, self.task.goal, &self.start, budget) {
            TaskAnswer::Plan(steps) => JointAnswer::Plan(self.plan_of(census, &steps, false)),
            TaskAnswer::Closed => JointAnswer::Closed,
            TaskAnswer::Unknown => JointAnswer::Unknown,
        }
    }

    /// A plan of the least length among these people, if there is one and the budget suffices.
    pub fn shortest(&self, census: &Census, budget: &Budget) -> Option<PartyPlan> {
        let steps = shortest_in_task(&self.task, &self.start, budget)?;
        Some(self.plan_of(census, &steps, true))
    }

    /// The plan with only the people whom it needs. Where helping was given, that may be any helper.
    fn plan_of(&self, census: &Census, literals: &[Node], keeps_helpers: bool) -> PartyPlan {
        let mut places: IndexSet<usize> = IndexSet::from_iter([0]);
        let mut helpers = IndexSet::default();
        if keeps_helpers {
            helpers.extend((1..=self.cast.len()).filter(|place| self.cast[place - 1].is_helper));
            places.extend(&helpers);
        }
        let mut steps = Vec::new();
        for &literal in literals {
            let (place, act) = match self.meanings[literal] {
                Meaning::Helps(place) => {
                    helpers.insert(place);
                    places.insert(place);
                    continue;
                }
                Meaning::Impersonated(place) => (place, Act::Impersonate),
                Meaning::Fact(owner, origin) => match census.circuit.ground.flip(origin) {
                    Some(flip) => (owner.unwrap_or(0), Act::Flip(flip)),
                    None => continue,
                },
            };
            let (person, _) = places.insert_full(place);
            steps.push(PartyStep { person, act });
        }
        let cast = places.iter().skip(1).map(|place| Part {
            class: self.cast[place - 1].class,
            is_helper: helpers.contains(place),
        });
        PartyPlan {
            cast: cast.collect(),
            steps,
        }
    }
}

struct JointBuilder<'a> {
    census: &'a Census,
    people: &'a [Part],
    helping: Helping,
    gates: TaskBuilder,
    meanings: IndexSet<Meaning>,
    /// For each fact: a person whose task has it, and its literal there.
    sources: HashMap<Meaning, (usize, Node)>,
    copies: HashMap<(usize, Node), Wire>,
    /// Who might hold each role, and the node that says that they do.
    holders: HashMap<RoleId, Vec<(usize, Node)>>,
    roles: HashMap<RoleId, Wire>,
}

impl<'a> JointBuilder<'a> {
    fn new(census: &'a Census, people: &'a [Part], helping: Helping) -> Self {
        let mut holders: HashMap<RoleId, Vec<(usize, Node)>> = HashMap::default();
        for (place, part) in people.iter().enumerate() {
            for &(output, node) in &census.class(part.class).person.outputs {
                if let Output::Holds(role) = output {
                    holders.entry(role).or_default().push((place, node));
                }
            }
        }
        Self {
            census,
            people,
            helping,
            gates: TaskBuilder::new(),
            meanings: IndexSet::default(),
            sources: HashMap::default(),
            copies: HashMap::default(),
            holders,
            roles: HashMap::default(),
        }
    }

    fn person(&self, place: usize) -> &'a Person {
        &self.census.class(self.people[place].class).person
    }

    fn literal(&mut self, meaning: Meaning) -> Wire {
        let (index, _) = self.meanings.insert_full(meaning);
        Wire::literal(index)
    }

    /// The user is in the forbidden state, or an account that has been impersonated is.
    fn goal(&mut self) -> Wire {
        let mut ways = Wires::new();
        for place in 0..self.people.len() {
            let counts = match place {
                0 => Wire::TRUE,
                _ => self.impersonated(place),
            };
            if counts != Wire::FALSE {
                let forbidden = self.any_output(place, |output| output == Output::Forbidden);
                ways.push(self.gates.gate(GateKind::And, smallvec![counts, forbidden]));
            }
        }
        self.gates.gate(GateKind::Or, ways)
    }

    fn impersonated(&mut self, place: usize) -> Wire {
        let mut takeovers = self.person(place).nodes(is_takeover);
        match takeovers.next() {
            Some(_) => self.literal(Meaning::Impersonated(place)),
            None => Wire::FALSE,
        }
    }

    fn is_in_party(&mut self, place: usize) -> Wire {
        if !self.people[place].is_helper {
            self.impersonated(place)
        } else if place == 0 || self.helping == Helping::IsGiven {
            Wire::TRUE
        } else {
            self.literal(Meaning::Helps(place))
        }
    }

    fn any_output(&mut self, place: usize, pick: fn(Output) -> bool) -> Wire {
        let nodes = self.person(place).nodes(pick);
        let wires = nodes.map(|node| self.copy(place, node)).collect();
        self.gates.gate(GateKind::Or, wires)
    }

    fn guard(&mut self, meaning: Meaning) -> Wire {
        match meaning {
            Meaning::Helps(_) => Wire::TRUE,
            Meaning::Impersonated(place) => self.any_output(place, is_takeover),
            Meaning::Fact(..) => {
                let (place, literal) = self.sources[&meaning];
                self.copy(place, self.person(place).task.guard(literal))
            }
        }
    }

    /// Whether someone in the party holds the role. Holding reads only facts, so this never comes back to itself.
    fn role(&mut self, role: RoleId) -> Wire {
        if let Some(&wire) = self.roles.get(&role) {
            return wire;
        }
        let mut ways = Wires::new();
        for (place, node) in self.holders.remove(&role).unwrap_or_default() {
            let both = smallvec![self.is_in_party(place), self.copy(place, node)];
            ways.push(self.gates.gate(GateKind::And, both));
        }
        let wire = self.gates.gate(GateKind::Or, ways);
        self.roles.insert(role, wire);
        wire
    }

    fn copy(&mut self, place: usize, node: Node) -> Wire {
        if let Some(&wire) = self.copies.get(&(place, node)) {
            return wire;
        }
        let task = &self.person(place).task;
        let wire = if task.is_literal(node) {
            self.copy_literal(place, node)
        } else {
            let inputs = task
                .inputs(node)
                .map(|input| self.copy(place, input))
                .collect();
            self.gates.gate(task.gate_kind(node), inputs)
        };
        self.copies.insert((place, node), wire);
        wire
    }

    fn copy_literal(&mut self, place: usize, literal: Node) -> Wire {
        let origin = self.person(place).task.origin(literal);
        match self.census.circuit.ground.atom(origin) {
            Atom::Role(role) => self.role(role),
            Atom::Acts => self.is_in_party(place),
            Atom::Stray(_) => Wire::FALSE,
            Atom::Flip(flip) => {
                let meaning = Meaning::Fact(flip.subject().is_none().then_some(place), origin);
                self.sources.entry(meaning).or_insert((place, literal));
                self.literal(meaning)
            }
        }
    }
}

fn is_takeover(output: Output) -> bool {
    matches!(output, Output::TakenBy(_))
}
