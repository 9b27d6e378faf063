//! The policy in force and the state, as one policy file.

use std::collections::BTreeSet;

use super::{Fact, UserId, World};
use crate::ids::HashMap;
use crate::policy::print::{clause, name, names, with};
use crate::policy::{Invariant, ValueId};

impl World {
    pub fn to_policy_text(&self) -> String {
        let policy = &*self.policy;
        let mut aliases: HashMap<UserId, Vec<&str>> = HashMap::default();
        for (alias, user) in self
            .aliases
            .iter()
            .filter(|(alias, user)| self.seen_user(alias) == Some(**user))
        {
            aliases.entry(*user).or_default().push(alias);
        }
        let groups = policy.groups.keys().map(|&group| {
            let values = self.groups.of(group).iter().copied();
            let (declared, other): (Vec<_>, Vec<_>) =
                values.partition(|value| policy.declares_value(*value));
            policy.group_statement(group, declared.into_iter()) + &unmodelled(self.with(&other))
        });
        let users = self.users_by_name().into_iter();
        let sections: [Box<dyn Iterator<Item = String>>; 6] = [
            Box::new(policy.attribute_statements()),
            Box::new(policy.role_statements()),
            Box::new(groups),
            Box::new(users.map(|user| {
                self.user_statement(user, aliases.get(&user).map_or(&[], |names| names))
            })),
            Box::new(policy.rules.iter().map(|rule| policy.rule_text(rule))),
            Box::new(
                self.invariants()
                    .map(|invariant| self.invariant_statement(invariant)),
            ),
        ];
        let mut out = String::new();
        for section in sections {
            for (index, statement) in section.enumerate() {
                out.extend([
                    if index == 0 && !out.is_empty() {
                        "\n"
                    } else {
                        ""
                    },
                    &statement,
                    "\n",
                ]);
            }
        }
        out
    }

    fn with(&self, values: &[ValueId]) -> String {
        with(values.iter().map(|value| self.vocabulary.pair(*value)))
    }

    fn user_statement(&self, user: UserId, learned: &[&str]) -> String {
        let first = self.user_name(user);
        let declared = self
            .policy
            .users
            .get(first)
            .into_iter()
            .flat_map(|seed| &seed.aka)
            .map(|alias| &**alias);
        let aka: BTreeSet<&str> = declared.chain(learned.iter().copied()).collect();
        let holdings = &self.user(user).holdings;
        let describe = |declared: bool| {
            let groups = holdings
                .groups
                .iter()
                .filter(|group| self.is_declared(Fact::Member(**group)) == declared);
            let values = holdings
                .values
                .iter()
                .filter(|value| self.is_declared(Fact::Value(**value)) == declared);
            clause("in", groups.map(|group| self.vocabulary.group_name(*group)))
                + &self.with(&values.copied().collect::<Vec<_>>())
        };
        format!(
            "user {}{}{}{}",
            name(first),
            clause("aka", aka),
            describe(true),
            unmodelled(describe(false))
        )
    }

    /// `for` may name only declared users, so dropped ones are left out.
    fn invariant_statement(&self, invariant: &Invariant) -> String {
        let live = invariant
            .users
            .iter()
            .filter_map(|user| self.find_user(user));
        let users: Vec<String> = live.map(|user| self.user_name(user).into()).collect();
        if users.is_empty() && !invariant.users.is_empty() {
            return format!(
                "# {} is about dropped users only: {}",
                name(&invariant.name),
                names(&invariant.users)
            );
        }
        self.policy.invariant_text(&Invariant {
            users,
            ..invariant.clone()
        })
    }
}

fn unmodelled(clauses: String) -> String {
    if clauses.is_empty() {
        clauses
    } else {
        format!("  # unmodelled:{clauses}")
    }
}
