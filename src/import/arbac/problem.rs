//! An ARBAC problem, and the policy that says the same. Roles are the values of `roles`.

use std::collections::BTreeSet;

use crate::ids::{IndexMap, IndexSet};
use crate::policy::print::{self, name};

/// A role that a user must hold, or must not.
#[derive(PartialEq, Eq, Hash)]
pub struct RoleTest<'a> {
    pub role: &'a str,
    pub is_held: bool,
}

/// `admin` may give `role` to a user who passes all tests.
#[derive(PartialEq, Eq, Hash)]
pub struct CanAssign<'a> {
    pub admin: &'a str,
    pub precondition: Vec<RoleTest<'a>>,
    pub role: &'a str,
}

/// `admin` may take `role` from anyone.
#[derive(PartialEq, Eq, Hash)]
pub struct CanRevoke<'a> {
    pub admin: &'a str,
    pub role: &'a str,
}

/// The question whether a user can get a role.
pub struct RoleGoal<'a> {
    /// `None` for any user.
    pub user: Option<&'a str>,
    pub role: &'a str,
}

/// Every role that its parts name is a key of `roles`.
#[derive(Default)]
pub struct ArbacProblem<'a> {
    /// Each with the roles directly above it.
    pub roles: IndexMap<&'a str, Vec<&'a str>>,
    /// Each with the roles that they hold.
    pub users: IndexMap<&'a str, BTreeSet<&'a str>>,
    pub can_assign: IndexSet<CanAssign<'a>>,
    pub can_revoke: IndexSet<CanRevoke<'a>>,
    pub goals: Vec<RoleGoal<'a>>,
}

impl<'a> ArbacProblem<'a> {
    /// The roles that some rule lets act.
    pub fn administrative_roles(&self) -> IndexSet<&'a str> {
        let assigning = self.can_assign.iter().map(|rule| rule.admin);
        let revoking = self.can_revoke.iter().map(|rule| rule.admin);
        assigning.chain(revoking).collect()
    }

    /// The condition that a user is a member of the role, through it or a senior one.
    pub fn membership_condition(&self, role: &'a str) -> String {
        let mut seniors = IndexSet::from_iter([role]);
        let mut tests = Vec::new();
        while let Some(&next) = seniors.get_index(tests.len()) {
            seniors.extend(&self.roles[next]);
            tests.push(format!("roles has {}", name(next)));
        }
        if tests.len() == 1 {
            tests.concat()
        } else {
            format!("({})", tests.join(" or "))
        }
    }

    /// The policy in which all administrative roles but the `acting` ones are `trusted`.
    pub fn policy_text(&self, acting: &IndexSet<&str>) -> String {
        let mut lines = vec![print::attribute("roles", self.roles.keys().copied())];
        lines.push(String::new());
        for admin in self.administrative_roles() {
            let trusted = if acting.contains(admin) {
                ""
            } else {
                " trusted"
            };
            lines.push(format!("role {}{trusted}", name(admin)));
        }
        lines.push(String::new());
        for (user, roles) in &self.users {
            let values = print::with(roles.iter().map(|role| ("roles", *role)));
            lines.push(format!("user {}{values}", name(user)));
        }
        lines.push(String::new());
        for rule in &self.can_assign {
            lines.push(self.assign_statement(rule));
        }
        for rule in &self.can_revoke {
            let admin = name(rule.admin);
            let role = name(rule.role);
            lines.push(format!("rule {admin} can delete roles {role} from user"));
        }
        for (index, goal) in self.goals.iter().enumerate() {
            lines.push(String::new());
            lines.push(self.goal_statement(index, goal));
        }
        lines.join("\n") + "\n"
    }

    fn assign_statement(&self, rule: &CanAssign<'a>) -> String {
        let admin = name(rule.admin);
        let role = name(rule.role);
        let mut statement = format!("rule {admin} can add roles {role} to user");
        for (index, test) in rule.precondition.iter().enumerate() {
            statement.push_str(if index == 0 { " if " } else { " and " });
            if !test.is_held {
                statement.push_str("not ");
            }
            statement.push_str(&self.membership_condition(test.role));
        }
        statement
    }

    /// The invariants are `goal`, `goal-2`, `goal-3` and so on.
    fn goal_statement(&self, index: usize, goal: &RoleGoal<'a>) -> String {
        let suffix = match index {
            0 => String::new(),
            _ => format!("-{}", index + 1),
        };
        let condition = self.membership_condition(goal.role);
        let scope = print::clause("for", goal.user);
        format!("invariant goal{suffix}: never {condition}{scope}")
    }
}
