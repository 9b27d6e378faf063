//! One invariant's users, sorted into findings: those who share a verdict, a waiver and a plan.
//!
//! Every user who is added is counted in exactly one finding. Findings, and the users within each, keep the order in
//! which they were added, so the same input always gives the same output.

use std::cmp::Reverse;
use std::hash::Hash;

use crate::ids::IndexMap;
use crate::state::Verdict;

/// What the users of one finding share.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct FindingKey<Plan> {
    pub verdict: Verdict,
    pub waiver_id: Option<u64>,
    /// All that the reader is shown of the plan, without the user's name, so that it is true of each user.
    pub plan: Plan,
}

/// The users of one finding.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FindingUsers<User> {
    /// As many as the grouping keeps.
    pub first: Vec<User>,
    pub total: u64,
}

/// Collects users into findings.
pub struct Grouping<Plan, User> {
    findings: IndexMap<FindingKey<Plan>, FindingUsers<User>>,
    users_kept: usize,
}

impl<Plan: Hash + Eq, User> Grouping<Plan, User> {
    /// Keeps every user of each finding.
    pub fn of_all_users() -> Self {
        Self::of_first_users(usize::MAX)
    }

    /// Keeps this many users of each finding, and only counts the others.
    pub fn of_first_users(users_kept: usize) -> Self {
        Self {
            findings: IndexMap::default(),
            users_kept,
        }
    }

    pub fn add(&mut self, key: FindingKey<Plan>, user: User) {
        let users = self.findings.entry(key).or_insert_with(|| FindingUsers {
            first: Vec::new(),
            total: 0,
        });
        users.total += 1;
        if users.first.len() < self.users_kept {
            users.first.push(user);
        }
    }

    /// The findings in the order of their first users.
    pub fn iter(&self) -> impl Iterator<Item = (&FindingKey<Plan>, &FindingUsers<User>)> {
        self.findings.iter()
    }

    /// The findings without a waiver first, then the worst, then the largest.
    pub fn ranked(&self) -> Vec<(&FindingKey<Plan>, &FindingUsers<User>)> {
        let mut findings: Vec<_> = self.iter().collect();
        findings.sort_by_key(|(key, users)| {
            Reverse((key.waiver_id.is_none(), key.verdict, users.total))
        });
        findings
    }
}

#[cfg(test)]
mod tests {
    use super::{FindingKey, Grouping};
    use crate::state::Verdict::{Reachable, Unknown, Violated};

    fn fill(mut grouping: Grouping<char, &'static str>) -> Grouping<char, &'static str> {
        let rows = [
            ("ann", Violated, Some(7), '-'),
            ("bob", Unknown, None, '-'),
            ("cy", Reachable, None, 'a'),
            ("di", Reachable, None, 'b'),
            ("ed", Reachable, None, 'b'),
            ("flo", Reachable, None, 'c'),
            ("gus", Violated, None, '-'),
        ];
        for (user, verdict, waiver_id, plan) in rows {
            let key = FindingKey {
                verdict,
                waiver_id,
                plan,
            };
            grouping.add(key, user);
        }
        grouping
    }

    #[test]
    fn findings_rank_by_waiver_then_verdict_then_size() {
        let grouping = fill(Grouping::of_all_users());
        let ranked = grouping.ranked();
        let names: Vec<_> = ranked
            .iter()
            .map(|(_, users)| users.first.join(" "))
            .collect();
        assert_eq!(names, ["gus", "di ed", "cy", "flo", "bob", "ann"]);
    }

    #[test]
    fn users_who_are_not_kept_are_still_counted() {
        let grouping = fill(Grouping::of_first_users(1));
        let (_, users) = grouping.iter().find(|(key, _)| key.plan == 'b').unwrap();
        assert_eq!(users.first, ["di"]);
        assert_eq!(users.total, 2);
    }
}
