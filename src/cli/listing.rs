//! Verdicts, for programs as they come, and for people as a summary followed by the findings.

use std::io;

use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use super::Exit;
use super::output::{BOLD, DIM, Out, style_of};
use crate::ids::IndexMap;
use crate::monitor::{Counts, USERS_SHOWN};
use crate::policy::print::name;
use crate::prose;
use crate::state::{Step, Verdict};
use crate::text::{count, number, printable};
use crate::wire::json::Json;
use crate::wire::{self, Malformed, Numbered, v1};

const PLANS_SHOWN: usize = 10;
const STEPS_SHOWN: usize = 100;

#[derive(Default)]
pub struct Row {
    pub invariant: String,
    pub user: String,
    pub verdict: Verdict,
    pub plan: Vec<Step>,
    /// Whether the plan is proven shortest, if that was asked for.
    pub shortest: Option<bool>,
    pub waiver_id: Option<u64>,
    /// The verdict under the baseline, if there is one and this is a finding.
    pub baseline: Option<Verdict>,
}

impl TryFrom<v1::UserVerdict> for Row {
    type Error = Malformed;

    fn try_from(
        v1::UserVerdict {
            invariant,
            user,
            verdict,
            plan,
            shortest,
            waiver_id,
        }: v1::UserVerdict,
    ) -> Result<Self, Malformed> {
        let (verdict, plan) = (Verdict::from_number(verdict)?, wire::all(plan)?);
        Ok(Self {
            invariant,
            user,
            verdict,
            plan,
            shortest: shortest.then_some(true),
            waiver_id: Some(waiver_id).filter(|id| *id > 0),
            baseline: None,
        })
    }
}

impl Row {
    /// Whether it is a finding that the baseline had too.
    pub fn is_old(&self) -> bool {
        self.baseline
            .is_some_and(|before| !self.verdict.is_worse_than(before))
    }

    /// `more` adds fields of its own.
    pub fn write_json(&self, out: &mut Out, more: impl Serialize) -> io::Result<()> {
        #[derive(Serialize)]
        struct Fields<'a, M> {
            #[serde(skip_serializing_if = "str::is_empty")]
            invariant: &'a str,
            user: &'a str,
            verdict: Verdict,
            #[serde(skip_serializing_if = "Option::is_none")]
            plan: Option<Json<'a, [Step]>>,
            #[serde(skip_serializing_if = "Option::is_none")]
            shortest: Option<bool>,
            #[serde(skip_serializing_if = "Option::is_none")]
            waiver_id: Option<u64>,
            #[serde(skip_serializing_if = "Option::is_none")]
            baseline: Option<Verdict>,
            #[serde(skip_serializing_if = "Option::is_none")]
            new: Option<bool>,
            #[serde(flatten)]
            more: M,
        }
        let plan = (self.verdict == Verdict::Reachable).then(|| Json(&self.plan[..]));
        let &Self {
            ref invariant,
            ref user,
            verdict,
            shortest,
            waiver_id,
            baseline,
            ..
        } = self;
        let new = baseline.map(|_| !self.is_old());
        out.json(&Fields {
            invariant,
            user,
            verdict,
            plan,
            shortest,
            waiver_id,
            baseline,
            new,
            more,
        })
    }
}

#[derive(Default)]
pub struct Crowd {
    pub first: Vec<String>,
    pub total: u64,
}

impl Crowd {
    fn add(&mut self, user: String) {
        self.total += 1;
        self.first
            .extend((self.first.len() < USERS_SHOWN).then_some(user));
    }
}

#[derive(Default)]
pub struct Section {
    pub statement: String,
    counts: Counts,
    pub violated: Crowd,
    pub unknown: Crowd,
    /// By waiver and verdict.
    waived: IndexMap<(u64, Verdict), Crowd>,
    /// By plan, with `*` for its user, and whether it is proven shortest.
    pub reachable: IndexMap<(Vec<Step>, Option<bool>), Crowd>,
}

#[derive(Default)]
pub struct Listing {
    pub sections: IndexMap<String, Section>,
}

pub fn exit_for(counts: Counts) -> Exit {
    match counts {
        Counts {
            reachable: 0,
            violated: 0,
            unknown: 0,
            ..
        } => Exit::Fine,
        Counts {
            reachable: 0,
            violated: 0,
            ..
        } => Exit::Undecided,
        _ => Exit::Found,
    }
}

/// One line for each invariant, the worst first.
pub fn table(out: &mut Out, mut rows: Vec<(&str, Counts)>) -> io::Result<()> {
    const COLUMNS: [Verdict; 4] = [
        Verdict::Violated,
        Verdict::Reachable,
        Verdict::Unknown,
        Verdict::Safe,
    ];
    rows.sort_by_key(|(_, counts)| std::cmp::Reverse(counts.urgency()));
    let has_waivers = rows.iter().any(|(_, counts)| counts.waived > 0);
    let last = |cell: &str| {
        if has_waivers {
            format!("{cell:>11}")
        } else {
            String::new()
        }
    };
    let width = rows
        .iter()
        .map(|(invariant, _)| name(invariant).width())
        .fold("invariant".len(), usize::max);
    let header: String = COLUMNS
        .iter()
        .map(|verdict| format!("{verdict:>11}"))
        .collect();
    out.line(out.paint(
        BOLD,
        format!("{:width$}{header}{}", "invariant", last("waived")),
    ))?;
    for (invariant, counts) in rows {
        let cells = COLUMNS.map(|verdict| {
            let users = counts.of(verdict);
            out.paint(
                if users == 0 { DIM } else { style_of(verdict) },
                format!("{:>11}", number(users)),
            )
        });
        let invariant = name(invariant);
        out.line(format!(
            "{invariant}{}{}{}",
            " ".repeat(width - invariant.width()),
            cells.concat(),
            last(&number(counts.waived))
        ))?;
    }
    Ok(())
}

impl Listing {
    pub fn open(&mut self, invariant: &str, statement: String) {
        self.sections.entry(invariant.into()).or_default().statement = statement;
    }

    /// For safe users who are not sent one by one.
    pub fn add_safe(&mut self, invariant: &str, users: u64) {
        self.sections
            .entry(invariant.into())
            .or_default()
            .counts
            .add(Verdict::Safe, users);
    }

    pub fn add(&mut self, row: Row) {
        let (
            is_old,
            Row {
                invariant,
                user,
                verdict,
                mut plan,
                shortest,
                waiver_id,
                ..
            },
        ) = (row.is_old(), row);
        let section = self.sections.entry(invariant).or_default();
        section.counts.add_user(verdict, waiver_id.is_some());
        match verdict {
            _ if is_old => {}
            _ if let Some(id) = waiver_id => {
                section.waived.entry((id, verdict)).or_default().add(user)
            }
            Verdict::Violated => section.violated.add(user),
            Verdict::Unknown => section.unknown.add(user),
            Verdict::Reachable => {
                for step in &mut plan {
                    step.change = step.change.for_user("*");
                }
                section
                    .reachable
                    .entry((plan, shortest))
                    .or_default()
                    .add(user);
            }
            Verdict::Safe | Verdict::Withdrawn => {}
        }
    }

    pub fn print(self, out: &mut Out) -> io::Result<()> {
        table(
            out,
            self.sections
                .iter()
                .map(|(invariant, section)| (&**invariant, section.counts))
                .collect(),
        )?;
        self.print_findings(out)
    }

    pub fn print_findings(mut self, out: &mut Out) -> io::Result<()> {
        self.sections
            .sort_by(|_, a, _, b| b.counts.urgency().cmp(&a.counts.urgency()));
        for (invariant, section) in self
            .sections
            .into_iter()
            .filter(|(_, section)| section.has_findings())
        {
            out.line(format!(
                "\n{}: {}",
                out.paint(BOLD, name(&invariant)),
                printable(&section.statement)
            ))?;
            section.print(out)?;
        }
        Ok(())
    }
}

impl Section {
    fn has_findings(&self) -> bool {
        self.violated.total + self.unknown.total > 0
            || !self.reachable.is_empty()
            || !self.waived.is_empty()
    }

    fn print(mut self, out: &mut Out) -> io::Result<()> {
        let heading = |out: &mut Out, verdict: Verdict, crowd: &Crowd, more: &str| match crowd.total
        {
            0 => Ok(()),
            total => out.line(format!(
                "  {} for {}{more}",
                out.paint(style_of(verdict), verdict),
                prose::users(&crowd.first, total)
            )),
        };
        heading(out, Verdict::Violated, &self.violated, "")?;
        self.reachable.sort_by(|_, a, _, b| b.total.cmp(&a.total));
        for ((plan, shortest), crowd) in self.reachable.iter().take(PLANS_SHOWN) {
            let least = shortest.map_or("", |proven| {
                if proven {
                    ", the fewest possible"
                } else {
                    ", not proven shortest in time"
                }
            });
            heading(
                out,
                Verdict::Reachable,
                crowd,
                &format!(", in {}{least}:", count(plan.len(), "step")),
            )?;
            let user = if crowd.total == 1 {
                name(&crowd.first[0])
            } else {
                "the user".into()
            };
            prose::plan(plan, &user, STEPS_SHOWN)
                .iter()
                .try_for_each(|line| out.line(format!("    {line}")))?;
        }
        if self.reachable.len() > PLANS_SHOWN {
            let users: u64 = self
                .reachable
                .values()
                .skip(PLANS_SHOWN)
                .map(|crowd| crowd.total)
                .sum();
            let plans = count(self.reachable.len() - PLANS_SHOWN, "other plan");
            out.line(format!(
                "  … and for {} by {plans}; --user or --json shows them",
                count(users, "more user")
            ))?;
        }
        heading(
            out,
            Verdict::Unknown,
            &self.unknown,
            ": not decided within the budget, and not to be taken for safe",
        )?;
        self.waived.iter().try_for_each(|((id, verdict), crowd)| {
            heading(out, *verdict, crowd, &format!(", under waiver {id}"))
        })
    }
}
