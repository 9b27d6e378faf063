//! The policy language: text to a checked [`Policy`], and back.

mod condition;
mod diagnostic;
mod hierarchy;
mod lexer;
mod link;
mod parser;
pub mod print;
mod rewrite;
mod scheme;
mod symbols;
#[cfg(test)]
mod tests;
mod vocabulary;

use std::sync::Arc;

use fixedbitset::FixedBitSet;
use smallvec::SmallVec;

pub use condition::{Condition, Test};
pub use diagnostic::{Diagnostic, Diagnostics, Source, Span};
pub use hierarchy::Hierarchy;
pub use scheme::Classification;
pub use vocabulary::{AttributeId, GroupId, ValueId, Vocabulary};

use crate::ids::{HashMap, IndexMap, IndexSet, index_type};

index_type!(
    /// A role of one policy.
    RoleId
);
index_type!(
    /// A rule of one policy.
    RuleId
);

/// A checked policy: every name in it is declared, and both hierarchies are free of cycles.
#[derive(Debug, Default)]
pub struct Policy {
    pub sources: Arc<[Source]>,
    pub vocabulary: Vocabulary,
    /// Each declared attribute's values, in the order written.
    pub scopes: IndexMap<AttributeId, Vec<ValueId>>,
    pub declared_values: FixedBitSet,
    pub groups: IndexMap<GroupId, Group>,
    pub group_order: Hierarchy<GroupId>,
    pub role_names: IndexSet<Box<str>>,
    pub roles: Vec<Role>,
    pub role_order: Hierarchy<RoleId>,
    pub users: IndexMap<Box<str>, UserSeed>,
    pub rules: Vec<Rule>,
    pub invariants: Vec<Arc<Invariant>>,
    group_aliases: HashMap<Box<str>, GroupId>,
    user_aliases: HashMap<Box<str>, usize>,
    rules_by_head: HashMap<Head, SmallVec<[RuleId; 4]>>,
}

#[derive(Clone, Debug, Default)]
pub struct Group {
    pub aka: Vec<Box<str>>,
    pub juniors: Vec<GroupId>,
    /// Its values when it is first declared, sorted.
    pub seed: Vec<ValueId>,
}

#[derive(Clone, Debug, Default)]
pub struct Role {
    pub trusted: bool,
    pub juniors: Vec<RoleId>,
    pub held: Option<Condition>,
}

/// What a user holds when the log first sees them. Both lists are sorted.
#[derive(Debug, Default)]
pub struct UserSeed {
    pub aka: Vec<Box<str>>,
    pub groups: SmallVec<[GroupId; 4]>,
    pub values: SmallVec<[ValueId; 6]>,
}

/// The kind of direct fact that a request changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Target {
    UserValue(ValueId),
    GroupValue(ValueId),
    Membership(GroupId),
}

/// A target and a direction: one row's worth of the paper's six relations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Head {
    pub target: Target,
    /// Add or assign, as against delete or remove.
    pub grants: bool,
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: Option<Box<str>>,
    pub role: RoleId,
    pub action: Action,
    pub when: Condition,
    pub line: u32,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Action {
    pub grants: bool,
    pub object: Object,
}

#[derive(Clone, Debug)]
pub enum Object {
    UserValues(AttributeId, SmallVec<[ValueId; 2]>),
    /// With the sorted groups that the rule is limited to; empty for all.
    GroupValues(AttributeId, SmallVec<[ValueId; 2]>, Box<[GroupId]>),
    Memberships(SmallVec<[GroupId; 2]>),
}

impl Rule {
    pub fn heads(&self) -> impl Iterator<Item = Head> {
        let targets: SmallVec<[Target; 2]> = match &self.action.object {
            Object::UserValues(_, values) => values.iter().map(|v| Target::UserValue(*v)).collect(),
            Object::GroupValues(_, values, _) => {
                values.iter().map(|v| Target::GroupValue(*v)).collect()
            }
            Object::Memberships(groups) => groups.iter().map(|g| Target::Membership(*g)).collect(),
        };
        let grants = self.action.grants;
        targets
            .into_iter()
            .map(move |target| Head { target, grants })
    }

    /// The groups that a group rule is limited to; empty for all.
    pub fn only(&self) -> &[GroupId] {
        match &self.action.object {
            Object::GroupValues(_, _, only) => only,
            _ => &[],
        }
    }

    /// The same rule for only these members of its action's set.
    pub fn limited_to(&self, members: &[Target]) -> Self {
        let mut rule = self.clone();
        match &mut rule.action.object {
            Object::UserValues(_, values) => {
                values.retain(|value| members.contains(&Target::UserValue(*value)))
            }
            Object::GroupValues(_, values, _) => {
                values.retain(|value| members.contains(&Target::GroupValue(*value)))
            }
            Object::Memberships(groups) => {
                groups.retain(|group| members.contains(&Target::Membership(*group)))
            }
        }
        rule
    }

    /// Takes groups out of those that a group rule is limited to. At least one must stay.
    pub fn spare(&mut self, groups: &[GroupId]) {
        if let Object::GroupValues(_, _, only) = &mut self.action.object {
            *only = only
                .iter()
                .copied()
                .filter(|group| !groups.contains(group))
                .collect();
        }
    }

    pub fn covers(&self, group: GroupId) -> bool {
        self.only().is_empty() || self.only().binary_search(&group).is_ok()
    }
}

#[derive(Clone, Debug)]
pub struct Invariant {
    pub name: String,
    pub never: Condition,
    /// Empty for all users.
    pub users: Vec<String>,
    /// Empty for every role that is not trusted.
    pub roles: Vec<RoleId>,
    pub severity: Severity,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Severity {
    Low,
    #[default]
    Medium,
    High,
    Critical,
}

crate::string_enum::string_enum!(Severity { Low = "low", Medium = "medium", High = "high", Critical = "critical" });

impl Policy {
    /// Reads the files as one policy. Names keep the ids that they have in `known`.
    pub fn parse(sources: Arc<[Source]>, known: &Vocabulary) -> Result<Self, Diagnostics> {
        link::policy(sources, known)
    }

    /// Reads one `invariant` statement against this policy. `is_user` tells of users that the files do not declare.
    pub fn parse_invariant(
        &self,
        source: Source,
        is_user: &dyn Fn(&str) -> bool,
    ) -> Result<Invariant, Diagnostics> {
        link::fragment(self, source, is_user, |parser| parser.lone_invariant())
    }

    /// Reads one condition about a user against this policy.
    pub fn parse_condition(&self, source: Source) -> Result<Condition, Diagnostics> {
        link::fragment(self, source, &|_| false, |parser| parser.lone_condition())
    }

    /// For the solver: the same names and hierarchies under other rules, and without users or invariants.
    pub fn with_rules(&self, rules: Vec<Rule>) -> Self {
        let mut policy = Self {
            sources: self.sources.clone(),
            vocabulary: self.vocabulary.clone(),
            scopes: self.scopes.clone(),
            declared_values: self.declared_values.clone(),
            groups: self.groups.clone(),
            group_order: self.group_order.clone(),
            role_names: self.role_names.clone(),
            roles: self.roles.clone(),
            role_order: self.role_order.clone(),
            rules,
            ..Self::default()
        };
        policy.index_rules();
        policy
    }

    fn index_rules(&mut self) {
        for (index, rule) in self.rules.iter().enumerate() {
            rule.heads().for_each(|head| {
                self.rules_by_head
                    .entry(head)
                    .or_default()
                    .push(RuleId::new(index))
            });
        }
    }

    pub fn rule(&self, id: RuleId) -> &Rule {
        &self.rules[id.index()]
    }

    pub fn rules_for(&self, head: Head) -> &[RuleId] {
        self.rules_by_head.get(&head).map_or(&[], |rules| rules)
    }

    /// The rule's name, or else its file and line.
    pub fn rule_label(&self, id: RuleId) -> String {
        let rule = self.rule(id);
        match &rule.name {
            Some(name) => name.to_string(),
            None => format!(
                "{}:{}",
                self.sources[rule.span.file as usize].name, rule.line
            ),
        }
    }

    pub fn role(&self, id: RoleId) -> &Role {
        &self.roles[id.index()]
    }

    pub fn role_name(&self, id: RoleId) -> &str {
        &self.role_names[id.index()]
    }

    pub fn find_role(&self, name: &str) -> Option<RoleId> {
        self.role_names.get_index_of(name).map(RoleId::new)
    }

    pub fn scope(&self, attribute: AttributeId) -> &[ValueId] {
        self.scopes.get(&attribute).map_or(&[], |values| values)
    }

    pub fn declares_value(&self, value: ValueId) -> bool {
        self.declared_values.contains(value.index())
    }

    pub fn declares_group(&self, group: GroupId) -> bool {
        !self.group_order.below(group).is_empty()
    }

    /// The declared group that has `alias` among its other names.
    pub fn group_by_alias(&self, alias: &str) -> Option<GroupId> {
        self.group_aliases.get(alias).copied()
    }

    /// The primary name of the declared user who has `alias` among their other names.
    pub fn user_by_alias(&self, alias: &str) -> Option<&str> {
        self.user_aliases
            .get(alias)
            .and_then(|index| self.users.get_index(*index))
            .map(|(name, _)| &**name)
    }
}

#[cfg(test)]
impl Policy {
    pub fn of(text: &str) -> Self {
        Self::parse(
            [Source::new("test.policy", text)].into(),
            &Vocabulary::default(),
        )
        .unwrap_or_else(|errors| panic!("{errors}\n{text}"))
    }
}
