//! Verdicts for people: the table of counts, and then each invariant's findings.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::io;

use super::output::{BOLD, Out, style_of};
use super::table;
use crate::ids::IndexMap;
use crate::monitor::{Counts, FindingKey, FindingUsers, Grouping, USERS_SHOWN};
use crate::policy::print::name;
use crate::prose;
use crate::state::{Step, Verdict};
use crate::text::{count, printable};
use crate::wire::verdicts::UserVerdict;

const PLANS_SHOWN: usize = 10;
const STEPS_SHOWN: usize = 100;

/// Collects verdicts by invariant. It keeps only the first users of each finding, so it stays small.
#[derive(Default)]
pub struct Listing {
    sections: IndexMap<String, ListingSection>,
}

/// What a listing has of one invariant.
pub struct ListingSection {
    pub statement: String,
    counts: Counts,
    findings: Grouping<SharedPlan, String>,
}

/// A plan as the users of one finding share it. It is empty unless they are `reachable` and not waived.
#[derive(Default, PartialEq, Eq, Hash)]
pub struct SharedPlan {
    /// With `*` for the user.
    pub steps: Vec<Step>,
    shortest: Option<bool>,
}

/// The users who share a verdict, a waiver and a plan.
pub type ListedFinding<'a> = (&'a FindingKey<SharedPlan>, &'a FindingUsers<String>);

impl Listing {
    /// Gives an invariant its line in the table, even if no user follows.
    pub fn open(&mut self, invariant: &str, statement: String) {
        self.section_mut(invariant.into()).statement = statement;
    }

    /// Counts safe users who are not sent one by one.
    pub fn add_safe(&mut self, invariant: &str, users: u64) {
        let section = self.section_mut(invariant.into());
        section.counts.add(Verdict::Safe, users);
    }

    /// Counts a user in the table, and leaves them out of the findings.
    pub fn add_unlisted(&mut self, row: UserVerdict) {
        let section = self.section_mut(row.invariant);
        section
            .counts
            .add_user(row.verdict, row.waiver_id.is_some());
    }

    /// Counts a user, and puts them into their finding if they have one.
    pub fn add(&mut self, row: UserVerdict) {
        let is_waived = row.waiver_id.is_some();
        let section = self.section_mut(row.invariant);
        section.counts.add_user(row.verdict, is_waived);
        if !is_waived && !row.verdict.is_open() {
            return;
        }
        let plan = if row.verdict == Verdict::Reachable && !is_waived {
            SharedPlan::new(row.plan, row.shortest)
        } else {
            SharedPlan::default()
        };
        let key = FindingKey {
            verdict: row.verdict,
            waiver_id: row.waiver_id,
            plan,
        };
        section.findings.add(key, row.user);
    }

    pub fn section(&self, invariant: &str) -> Option<&ListingSection> {
        self.sections.get(invariant)
    }

    fn section_mut(&mut self, invariant: String) -> &mut ListingSection {
        self.sections
            .entry(invariant)
            .or_insert_with(|| ListingSection {
                statement: String::new(),
                counts: Counts::default(),
                findings: Grouping::of_first_users(USERS_SHOWN),
            })
    }

    /// Prints the table and the findings, both with the worst invariant first.
    pub fn print(&self, out: &mut Out) -> io::Result<()> {
        let mut sections: Vec<_> = self.sections.iter().collect();
        sections.sort_by_key(|(_, section)| Reverse(section.counts.urgency()));
        let rows = sections
            .iter()
            .map(|(invariant, section)| (invariant.as_str(), section.counts));
        table::print(out, rows.collect())?;
        for (invariant, section) in sections {
            section.print(invariant, out)?;
        }
        Ok(())
    }
}

impl SharedPlan {
    fn new(mut steps: Vec<Step>, shortest: Option<bool>) -> Self {
        for step in &mut steps {
            step.change = step.change.for_user("*");
        }
        Self { steps, shortest }
    }
}

impl ListingSection {
    /// The findings of this verdict that are not waived, the largest first.
    pub fn unwaived(&self, verdict: Verdict) -> Vec<ListedFinding<'_>> {
        let mut findings = self.findings.ranked();
        findings.retain(|(key, _)| key.verdict == verdict && key.waiver_id.is_none());
        findings
    }

    fn print(&self, invariant: &str, out: &mut Out) -> io::Result<()> {
        if self.findings.iter().next().is_none() {
            return Ok(());
        }
        let invariant = out.paint(BOLD, name(invariant));
        out.line(format!("\n{invariant}: {}", printable(&self.statement)))?;
        for finding in self.unwaived(Verdict::Violated) {
            print_heading(finding, "", out)?;
        }
        print_plans(&self.unwaived(Verdict::Reachable), out)?;
        for finding in self.unwaived(Verdict::Unknown) {
            let caution = ": not decided within the budget, and not to be taken for safe";
            print_heading(finding, caution, out)?;
        }
        for (key, users) in self.findings.iter() {
            if let Some(id) = key.waiver_id {
                print_heading((key, users), &format!(", under waiver {id}"), out)?;
            }
        }
        Ok(())
    }
}

/// What the steps of a plan call the finding's user.
pub fn name_in_plan(users: &FindingUsers<String>) -> Cow<'_, str> {
    match users.first.first() {
        Some(only) if users.total == 1 => name(only),
        _ => "the user".into(),
    }
}

fn print_heading((key, users): ListedFinding<'_>, ending: &str, out: &mut Out) -> io::Result<()> {
    let verdict = out.paint(style_of(key.verdict), key.verdict);
    let users = prose::users(&users.first, users.total);
    out.line(format!("  {verdict} for {users}{ending}"))
}

fn print_plans(findings: &[ListedFinding<'_>], out: &mut Out) -> io::Result<()> {
    let (shown, others) = findings.split_at(findings.len().min(PLANS_SHOWN));
    for &(key, users) in shown {
        let length = count(key.plan.steps.len(), "step");
        let remark = match key.plan.shortest {
            Some(true) => ", the fewest possible",
            Some(false) => ", not proven shortest in time",
            None => "",
        };
        print_heading((key, users), &format!(", in {length}{remark}:"), out)?;
        let user = name_in_plan(users);
        out.indented(prose::plan(&key.plan.steps, &user, STEPS_SHOWN))?;
    }
    if !others.is_empty() {
        let users: u64 = others.iter().map(|(_, users)| users.total).sum();
        let users = count(users, "more user");
        let plans = count(others.len(), "other plan");
        out.line(format!(
            "  … and for {users} by {plans}; --user or --json shows them"
        ))?;
    }
    Ok(())
}
