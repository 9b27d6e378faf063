//! Some people together, written out as a policy about one user.
//!
//! That user has one value for each fact of each person, for each value of a group, and for each person's having been
//! impersonated. A rule adds or deletes such a value exactly when a request for that fact counts and is allowed.

use std::collections::BTreeSet;

use super::relevance::Relevance;
use super::stage::Prover;
use crate::ids::IndexSet;
use crate::policy::{Condition, GroupId, Head, Invariant, Policy, Rule, Source, Target, ValueId};
use crate::reach::{Budget, Flaw};
use crate::state::{Fact, Flip, UserId, View, World};

/// What a value of the single user stands for. People go by their place, and the first is the invariant's user.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Statement {
    /// A group's value is put down to the first person.
    Fact(usize, Fact),
    Impersonated(usize),
}

/// Checks that these people cannot win. Those who act are in the party from the start.
pub fn check(
    policy: &Policy,
    relevance: &Relevance,
    invariant: &Invariant,
    people: &[View<'_>],
    budget: &Budget,
) -> Result<(), Flaw> {
    let mut writer = Writer {
        policy,
        relevance,
        people,
        statements: IndexSet::default(),
    };
    let text = writer
        .policy_text(invariant, budget)
        .ok_or(Flaw::OutOfTime)?;
    // Only a limit of the language can refuse the text.
    let world = World::of([Source::new("party", text)].into()).map_err(|_| Flaw::OutOfTime)?;
    let invariant = world.invariants().next().ok_or(Flaw::NoProof)?;
    let mut prover = Prover::new((**invariant).clone());
    match prover.plan(&world.view(UserId::new(0)), budget)? {
        None => Ok(()),
        Some(_) => Err(Flaw::NoProof),
    }
}

fn join(word: &str, of_none: &str, parts: Vec<String>) -> String {
    match &parts[..] {
        [] => of_none.into(),
        [only] => only.clone(),
        _ => format!("({})", parts.join(word)),
    }
}

fn all(parts: Vec<String>) -> String {
    join(" and ", "true", parts)
}

fn any(parts: Vec<String>) -> String {
    join(" or ", "false", parts)
}

/// Whose facts a condition reads.
#[derive(Clone, Copy)]
enum About {
    Person(usize),
    Group(GroupId),
}

struct Writer<'a> {
    policy: &'a Policy,
    relevance: &'a Relevance,
    people: &'a [View<'a>],
    /// Each is named by its place.
    statements: IndexSet<Statement>,
}

impl Writer<'_> {
    fn policy_text(&mut self, invariant: &Invariant, budget: &Budget) -> Option<String> {
        let mut ways = vec![self.condition(&invariant.never, About::Person(0))];
        for person in 1..self.people.len() {
            let is_taken = self.test(Statement::Impersonated(person));
            ways.push(all(vec![
                is_taken,
                self.condition(&invariant.never, About::Person(person)),
            ]));
        }
        let mut text = format!("role anyone\ninvariant party: never {}\n", any(ways));

        let mut values = Vec::new();
        let mut true_values = Vec::new();
        while let Some(&statement) = self.statements.get_index(values.len()) {
            if budget.is_spent() || text.len() > budget.memory_bytes / 16 {
                return None;
            }
            let value = format!("v{}", values.len());
            let added = self.guard(statement, true);
            let deleted = self.guard(statement, false);
            text += &format!("rule anyone can add facts {value} to user if {added}\n");
            text += &format!("rule anyone can delete facts {value} from user if {deleted}\n");
            if matches!(statement, Statement::Fact(person, fact) if self.people[person].is_true(fact))
            {
                true_values.push(value.clone());
            }
            values.push(value);
        }
        text += &format!("attribute facts = {{{}}}\n", values.join(",\n"));
        text += &format!(
            "user everyone with facts = {{{}}}\n",
            true_values.join(",\n")
        );
        Some(text)
    }

    fn test(&mut self, statement: Statement) -> String {
        let (index, _) = self.statements.insert_full(statement);
        format!("facts directly has v{index}")
    }

    /// When the statement can be given this truth value.
    fn guard(&mut self, statement: Statement, to: bool) -> String {
        let (person, head, group) = match statement {
            Statement::Fact(person, fact) => {
                let flip = Flip { fact, to };
                (person, flip.head(), flip.subject())
            }
            Statement::Impersonated(person) => {
                let head = Head {
                    target: Target::Account,
                    grants: to,
                };
                (person, head, None)
            }
        };
        let mut ways = Vec::new();
        for &id in self.policy.rules_for(head) {
            let rule = self.policy.rule(id);
            if group.is_none_or(|group| rule.covers(group)) {
                let about = group.map_or(About::Person(person), About::Group);
                ways.push(all(vec![
                    self.counts(rule, person),
                    self.condition(&rule.when, about),
                ]));
            }
        }
        any(ways)
    }

    /// Whether a request under the rule, about this person, counts.
    fn counts(&mut self, rule: &Rule, target: usize) -> String {
        if rule.for_self {
            return self.can_use(rule, target);
        }
        if self
            .relevance
            .counts(self.policy, rule.role, &BTreeSet::new())
        {
            return "true".into();
        }
        any((0..self.people.len())
            .map(|actor| self.can_use(rule, actor))
            .collect())
    }

    /// Whether the person is in the party, and holds a role that may use the rule.
    fn can_use(&mut self, rule: &Rule, person: usize) -> String {
        let policy = self.policy;
        let seniors = policy.role_order.above(rule.role).iter();
        let conditions = seniors.filter_map(|role| policy.role(*role).held.as_ref());
        let holds = any(conditions
            .map(|held| self.condition(held, About::Person(person)))
            .collect());
        if self.people[person].acts() {
            holds
        } else {
            all(vec![self.test(Statement::Impersonated(person)), holds])
        }
    }

    fn condition(&mut self, condition: &Condition, about: About) -> String {
        match (condition, about) {
            (Condition::Constant(value), _) => value.to_string(),
            (Condition::Not(inner), _) => format!("not {}", self.condition(inner, about)),
            (Condition::All(parts), _) => all(self.each_condition(parts, about)),
            (Condition::Any(parts), _) => any(self.each_condition(parts, about)),
            (Condition::In { group, direct }, About::Person(person)) => {
                self.is_in(person, *group, *direct)
            }
            (Condition::In { .. }, About::Group(_)) => "false".into(),
            (
                Condition::Values {
                    attribute,
                    direct,
                    exact,
                    values,
                },
                _,
            ) => {
                let mut parts = Vec::new();
                for value in self.policy.scope(*attribute) {
                    if values.contains(value) {
                        parts.push(self.has(about, *value, *direct));
                    } else if *exact {
                        parts.push(format!("not {}", self.has(about, *value, *direct)));
                    }
                }
                all(parts)
            }
        }
    }

    fn each_condition(&mut self, parts: &[Condition], about: About) -> Vec<String> {
        parts
            .iter()
            .map(|part| self.condition(part, about))
            .collect()
    }

    fn is_in(&mut self, person: usize, group: GroupId, direct: bool) -> String {
        let seniors = self.policy.group_order.above(group).iter();
        let groups = seniors.filter(|senior| !direct || **senior == group);
        any(groups
            .map(|senior| self.test(Statement::Fact(person, Fact::Member(*senior))))
            .collect())
    }

    fn has(&mut self, about: About, value: ValueId, direct: bool) -> String {
        let mut sources = Vec::new();
        if let About::Person(person) = about {
            sources.push(self.test(Statement::Fact(person, Fact::Value(value))));
        }
        for &holder in self
            .relevance
            .possible_holders
            .get(&value)
            .into_iter()
            .flatten()
        {
            let group_has_it = Statement::Fact(0, Fact::GroupValue(holder, value));
            match about {
                About::Person(person) if !direct => {
                    sources.push(all(vec![
                        self.test(group_has_it),
                        self.is_in(person, holder, false),
                    ]));
                }
                About::Group(group)
                    if group == holder
                        || (!direct && self.policy.group_order.inherits(group, holder)) =>
                {
                    sources.push(self.test(group_has_it));
                }
                About::Person(_) | About::Group(_) => {}
            }
        }
        any(sources)
    }
}
