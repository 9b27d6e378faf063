//! What a party could do if it never lost a role.
//!
//! Each member is looked at alone, under all the roles found so far. Every role that one of them can come to hold is
//! added, and every class that can come to be impersonated joins, until nothing is new. In a real run each person
//! sees only requests under those roles, so by induction on its length the party never has another role, and never
//! impersonates anyone of another class. How many users a class has plays no part.

use super::census::{Census, ClassId};
use super::person::{Needs, Output, Person, Run};
use crate::ids::{HashMap, HashSet, IndexMap, IndexSet};
use crate::policy::RoleId;
use crate::reach::Budget;
use crate::reach::solve::{TaskAnswer, solve_task};
use crate::reach::task::{Node, State};

/// Beyond this many, the solver's results about single people are forgotten.
const MAX_RESULTS: usize = 1 << 14;

/// Tells what one person can come to under some roles. It errs towards yes when the budget ends.
#[derive(Clone, Default)]
pub struct Oracle {
    /// By a class, a start and a node of its task.
    results: HashMap<(ClassId, State, Node), bool>,
    /// How often the budget has ended.
    pub guesses: u64,
}

/// A person, in a party that has some roles.
pub struct Situation<'a, F> {
    class: ClassId,
    person: &'a Person,
    has_role: F,
    acts: bool,
    run: Run,
}

impl<'a, F: Fn(RoleId) -> bool> Situation<'a, F> {
    pub fn new(census: &'a Census, class: ClassId, has_role: F, acts: bool) -> Self {
        let person = &census.class(class).person;
        Self {
            class,
            person,
            run: person.run(&has_role, acts),
            has_role,
            acts,
        }
    }

    fn can_reach(&self, node: Node, oracle: &mut Oracle, budget: &Budget) -> bool {
        if !self.run.reaches(node) || self.person.is_monotone {
            return self.run.reaches(node);
        }
        let start = self.person.start_with(&self.has_role, self.acts);
        let key = (self.class, start, node);
        if let Some(&known) = oracle.results.get(&key) {
            return known;
        }
        let can = match solve_task(&self.person.task, node, &key.1, budget) {
            TaskAnswer::Plan(_) => true,
            TaskAnswer::Closed => false,
            TaskAnswer::Unknown => {
                oracle.guesses += 1;
                return true;
            }
        };
        if oracle.results.len() >= MAX_RESULTS {
            oracle.results.clear();
        }
        oracle.results.insert(key, can);
        can
    }

    /// The first of the outputs that `pick` chooses which the person can come to.
    fn first(
        &self,
        pick: impl Fn(Output) -> bool,
        oracle: &mut Oracle,
        budget: &Budget,
    ) -> Option<Node> {
        let mut nodes = self.person.nodes(pick);
        nodes.find(|node| self.can_reach(*node, oracle, budget))
    }

    pub fn forbidden(&self, oracle: &mut Oracle, budget: &Budget) -> Option<Node> {
        self.first(|output| output == Output::Forbidden, oracle, budget)
    }

    pub fn takeover(&self, oracle: &mut Oracle, budget: &Budget) -> Option<Node> {
        self.first(
            |output| matches!(output, Output::TakenBy(_)),
            oracle,
            budget,
        )
    }

    /// The roles that the party lacks, and that the person can come to hold.
    fn new_roles(&self, oracle: &mut Oracle, budget: &Budget) -> Vec<(RoleId, Node)> {
        let mut roles = Vec::new();
        for &(output, node) in &self.person.outputs {
            if let Output::Holds(role) = output
                && !(self.has_role)(role)
                && self.can_reach(node, oracle, budget)
            {
                roles.push((role, node));
            }
        }
        roles
    }

    /// Whether a willing helper would add to the party: a role, or their own account in the forbidden state.
    pub fn helps(&self, oracle: &mut Oracle, budget: &Budget) -> bool {
        !self.new_roles(oracle, budget).is_empty()
            || (self.person.acts.is_some()
                && self.takeover(oracle, budget).is_some()
                && self.forbidden(oracle, budget).is_some())
    }

    /// Whether the person, as the user or as an account that was taken over, would add a role or win.
    pub fn adds_or_wins(&self, oracle: &mut Oracle, budget: &Budget) -> bool {
        !self.new_roles(oracle, budget).is_empty() || self.forbidden(oracle, budget).is_some()
    }

    pub fn needs(&self, node: Node) -> Needs {
        self.person.needs(&self.run, node)
    }
}

/// How someone came into the party.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Entry {
    /// The user whom the question is about. One who is trusted does nothing.
    Subject,
    Helper,
    Impersonated,
}

struct Member {
    class: ClassId,
    entry: Entry,
    /// The roles that it took to impersonate them.
    needs: Needs,
    /// How many of their inputs were true when they were last looked at.
    inputs_seen: Option<usize>,
}

/// Who brought something about, and under which roles.
#[derive(Clone)]
struct Cause {
    member: usize,
    needs: Needs,
}

/// All that a party can ever have, and how it came by each part.
pub struct Closure {
    members: Vec<Member>,
    roles: IndexMap<RoleId, Cause>,
    win: Option<Cause>,
    impersonated: HashSet<ClassId>,
}

/// How much of a closure that wins is worked out.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    Whole,
    /// Then only its cast may be used.
    UntilItWins,
}

impl Closure {
    pub fn of(
        census: &Census,
        subject: Option<ClassId>,
        helpers: &[ClassId],
        extent: Extent,
        oracle: &mut Oracle,
        budget: &Budget,
    ) -> Self {
        let mut closure = Self {
            members: Vec::new(),
            roles: IndexMap::default(),
            win: None,
            impersonated: HashSet::default(),
        };
        if let Some(subject) = subject {
            closure.add_member(subject, Entry::Subject, Needs::new());
        }
        for &helper in helpers {
            closure.add_member(helper, Entry::Helper, Needs::new());
        }
        let mut targets: IndexSet<ClassId> = census.targets_of(None).collect();
        let mut roles_seen = 0;
        loop {
            let size_before = closure.members.len() + closure.roles.len();
            for member in 0..closure.members.len() {
                closure.look_at(member, census, oracle, budget);
                if closure.wins() && extent == Extent::UntilItWins {
                    return closure;
                }
            }
            for role in closure.roles.keys().skip(roles_seen) {
                targets.extend(census.targets_of(Some(*role)));
            }
            roles_seen = closure.roles.len();
            targets.retain(|target| !closure.try_takeover(*target, census, oracle, budget));
            if closure.members.len() + closure.roles.len() == size_before {
                return closure;
            }
        }
    }

    fn add_member(&mut self, class: ClassId, entry: Entry, needs: Needs) {
        self.members.push(Member {
            class,
            entry,
            needs,
            inputs_seen: None,
        });
    }

    /// Adds what the member can come to under the roles so far.
    fn look_at(&mut self, index: usize, census: &Census, oracle: &mut Oracle, budget: &Budget) {
        let member = &mut self.members[index];
        let class = census.class(member.class);
        let has_role = |role| self.roles.contains_key(&role);
        let inputs = class
            .person
            .roles
            .iter()
            .filter(|(role, _)| has_role(*role));
        let input_count = Some(inputs.count());
        if std::mem::replace(&mut member.inputs_seen, input_count) == input_count {
            return;
        }
        let acts = member.entry != Entry::Subject || !class.is_trusted;
        let situation = Situation::new(census, member.class, has_role, acts);
        let cause = |needs| Cause {
            member: index,
            needs,
        };
        if self.win.is_none() {
            self.win = win_by(member.entry, &situation, oracle, budget).map(cause);
        }
        if acts {
            let new_roles = situation.new_roles(oracle, budget).into_iter();
            let caused = new_roles.map(|(role, node)| (role, cause(situation.needs(node))));
            let caused: Vec<_> = caused.collect();
            self.roles.extend(caused);
        }
    }

    /// Tells whether the class is in the party by now.
    fn try_takeover(
        &mut self,
        class: ClassId,
        census: &Census,
        oracle: &mut Oracle,
        budget: &Budget,
    ) -> bool {
        if self.impersonated.contains(&class) {
            return true;
        }
        let situation = Situation::new(census, class, |role| self.has_role(role), false);
        let Some(node) = situation.takeover(oracle, budget) else {
            return false;
        };
        let needs = situation.needs(node);
        self.impersonated.insert(class);
        self.add_member(class, Entry::Impersonated, needs);
        true
    }

    pub fn has_role(&self, role: RoleId) -> bool {
        self.roles.contains_key(&role)
    }

    /// Sorted.
    pub fn roles(&self) -> Box<[RoleId]> {
        let mut roles: Box<[RoleId]> = self.roles.keys().copied().collect();
        roles.sort_unstable();
        roles
    }

    pub fn member_count(&self) -> usize {
        self.members.len()
    }

    pub fn wins(&self) -> bool {
        self.win.is_some()
    }

    /// The classes that the party can come to impersonate.
    pub fn impersonated(&self) -> impl Iterator<Item = ClassId> {
        let members = self.members.iter();
        let taken = members.filter(|member| member.entry == Entry::Impersonated);
        taken.map(|member| member.class)
    }

    /// The people on whom the win rests, the subject aside.
    pub fn cast(&self) -> Vec<(ClassId, Entry)> {
        match &self.win {
            Some(win) => self.people_behind(vec![win.member], win.needs.to_vec()),
            None => Vec::new(),
        }
    }

    /// The people on whom these roles rest, the subject aside.
    pub fn cast_for(&self, roles: &[RoleId]) -> Vec<(ClassId, Entry)> {
        self.people_behind(Vec::new(), roles.to_vec())
    }

    fn people_behind(
        &self,
        mut members: Vec<usize>,
        mut roles: Vec<RoleId>,
    ) -> Vec<(ClassId, Entry)> {
        let mut cast = IndexSet::default();
        let mut explained = HashSet::default();
        while !members.is_empty() || !roles.is_empty() {
            for member in members.drain(..) {
                if cast.insert(member) {
                    roles.extend(&self.members[member].needs);
                }
            }
            if let Some(role) = roles.pop()
                && explained.insert(role)
                && let Some(cause) = self.roles.get(&role)
            {
                members.push(cause.member);
                roles.extend(&cause.needs);
            }
        }
        cast.sort_unstable();
        let people = cast.into_iter().map(|member| &self.members[member]);
        let others = people.filter(|member| member.entry != Entry::Subject);
        others.map(|member| (member.class, member.entry)).collect()
    }
}

/// The roles under which this member's state would be a win.
fn win_by<F: Fn(RoleId) -> bool>(
    entry: Entry,
    situation: &Situation<'_, F>,
    oracle: &mut Oracle,
    budget: &Budget,
) -> Option<Needs> {
    // A helper whom the others can impersonate anyway joins a second time, as such.
    if entry == Entry::Helper && situation.person.acts.is_none() {
        return None;
    }
    let mut needs = situation.needs(situation.forbidden(oracle, budget)?);
    if entry == Entry::Helper {
        needs.extend(situation.needs(situation.takeover(oracle, budget)?));
    }
    Some(needs)
}
