//! `reachd check`.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use super::baseline::Baseline;
use super::listing::{Listing, Row, exit_for};
use super::output::{self, Out};
use super::{Outcome, sarif};
use crate::advice::lint;
use crate::daemon::Failure;
use crate::monitor::{BatchOptions, BatchSolver, Counts, Draft, in_scope};
use crate::policy::print::name;
use crate::policy::{Classification, Invariant};
use crate::reach::{Flaw, Method};
use crate::state::{UserId, Verdict, World};
use crate::text::{Encoding, cite, count, nfc, number, suggestion};
use crate::{clock, limits, parallel};

/// Findings are held for this many users of one invariant at a time, so memory does not grow with the output.
const USERS_AT_ONCE: usize = 50_000;

#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0 all safe, 1 something is reachable or violated, 2 bad input, 3 something is unknown."
)]
pub struct Check {
    /// Policy files, which are read as one
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Only this user; may repeat
    #[arg(long)]
    user: Vec<String>,
    /// Only this invariant; may repeat
    #[arg(long)]
    invariant: Vec<String>,
    #[command(flatten)]
    effort: Effort,
    /// Give plans of the least length
    #[arg(long)]
    shortest: bool,
    /// Have each `safe` verified by the separate checker
    #[arg(long)]
    certify: bool,
    /// Tell the policy's scheme and restrictions, and what settled each question; with --json, each `safe`'s proof
    #[arg(long)]
    explain: bool,
    /// The code page of files that are neither UTF-8 nor UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    /// Fail only on what is worse than under this policy; may repeat, for a policy of several files
    #[arg(long, value_name = "FILE")]
    baseline: Vec<PathBuf>,
    /// Give no warnings about rules and invariants that look mistaken
    #[arg(long)]
    no_lint: bool,
    /// The form of the output
    #[arg(
        long,
        value_enum,
        default_value = "text",
        ignore_case = true,
        default_value_if("json", "true", "json")
    )]
    format: Format,
    /// One JSON object a line, as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Sarif,
}

#[derive(clap::Args, Clone, Copy)]
pub struct Effort {
    /// The time for each question
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = clock::seconds)]
    timeout: Duration,
    /// The memory for each question
    #[arg(long, value_name = "MIB", default_value_t = limits::SOLVER_MEMORY_MIB)]
    memory_mib: usize,
}

impl Effort {
    pub fn budget(self) -> crate::reach::Budget {
        clock::budget(self.timeout, self.memory_mib)
    }
}

#[derive(Serialize)]
struct Explanation<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    method: Option<Method>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    certified: bool,
    #[serde(flatten)]
    class: Option<&'a serde_json::Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    proof: Option<serde_json::Value>,
}

#[derive(Default)]
struct Tally {
    listing: Listing,
    counts: Counts,
    /// Without the findings that the baseline had too.
    new: Counts,
    methods: BTreeMap<Method, u64>,
}

/// Some of one invariant's users with their findings, and the baseline's verdicts for those who are not safe.
type Piece<'a> = (
    &'a Arc<Invariant>,
    BatchSolver<'a>,
    Vec<Draft>,
    Vec<Verdict>,
);

impl Check {
    pub fn run(self, out: &mut Out) -> Outcome {
        let world = self.read(&self.files)?;
        let baseline = (!self.baseline.is_empty())
            .then(|| self.read(&self.baseline).map(Baseline))
            .transpose()?;
        let (invariants, users) = (invariants(&world, &self.invariant)?, self.users(&world)?);
        let class = (self.explain || self.format == Format::Text)
            .then(|| Classification::of(world.policy()));
        let class_json = class
            .as_ref()
            .map(|x| serde_json::json!({"scheme": x.scheme, "restrictions": x.restrictions()}));
        let total = invariants
            .iter()
            .map(|invariant| in_scope(&world, invariant, &users).len() as u64)
            .sum();
        if total == 0 && self.user.is_empty() {
            return Err(format!("there is nothing to check: {}", lack(&world)).into());
        } else if total == 0 {
            return Err("there is nothing to check: no invariant is about the users given".into());
        }

        let bar = output::progress(
            Some(total),
            "{wide_bar} {human_pos} of {human_len} questions",
        );
        let (budgets, mut tally) = (|| self.effort.budget(), Tally::default());
        let demands = BatchOptions {
            shortest: self.shortest,
            certify: self.certify,
            proofs: self.explain,
        };
        let work: Vec<_> = invariants
            .iter()
            .flat_map(|x| users.chunks(USERS_AT_ONCE).map(move |users| (*x, users)))
            .collect();
        for batch in work.chunks(4 * parallel::cores()) {
            let pieces = parallel::map(batch.to_vec(), |(invariant, users)| {
                let mut solver = BatchSolver::new(&world, invariant.clone(), demands, &budgets);
                let users = in_scope(&world, invariant, users).into_iter().zip(1..);
                let examine = |(user, done): (UserId, u64)| {
                    let draft = solver.draft(user);
                    (done < 64 || done % 64 == 0).then(|| bar.inc(if done <= 64 { 1 } else { 64 }));
                    draft
                };
                let findings: Vec<_> = users.map(examine).collect();
                let open: Vec<_> = findings
                    .iter()
                    .filter(|draft| draft.is_open())
                    .map(Draft::user)
                    .collect();
                let before = baseline
                    .as_ref()
                    .map(|baseline| baseline.verdicts(&world, &invariant.name, &open, &budgets));
                (invariant, solver, findings, before.unwrap_or_default())
            });
            let report = |piece| self.report(&world, piece, class_json.as_ref(), &mut tally, out);
            bar.suspend(|| pieces.into_iter().try_for_each(report))?;
        }
        bar.finish_and_clear();
        match (self.format, class) {
            (Format::Sarif, _) => {
                out.json(&sarif::log(&world, &tally.listing, baseline.is_some()))?
            }
            (Format::Text, Some(class)) => {
                std::mem::take(&mut tally.listing).print(out)?;
                self.footer(&class, &tally, out)?;
            }
            _ => {}
        }
        out.flush()?;
        baseline
            .iter()
            .flat_map(|baseline| baseline.edits(&world))
            .for_each(|edit| output::warn(&edit));
        if !self.no_lint {
            let budget = clock::budget(limits::LINT_TIME, self.effort.memory_mib);
            lint(&world, &invariants, &budget)
                .in_full()
                .iter()
                .for_each(|warning| output::warn(warning));
        }
        // Freeing a large policy piece by piece would take a good part of the run.
        std::mem::forget(world.policy().clone());
        Ok(exit_for(tally.new))
    }

    fn read(&self, files: &[PathBuf]) -> Result<World, Failure> {
        Ok(World::of(crate::files::read_policy(
            files,
            self.encoding.unwrap_or_default(),
        )?)?)
    }

    fn users(&self, world: &World) -> Result<Vec<UserId>, String> {
        let find = |name: &String| {
            let hint = || suggestion(name, world.users.keys().map(|known| &**known));
            world
                .find_user(&nfc(name))
                .ok_or_else(|| format!("there is no user {}{}", cite(name), hint()))
        };
        let wanted = self.user.iter().map(find).collect::<Result<Vec<_>, _>>()?;
        Ok(world
            .users_by_name()
            .into_iter()
            .filter(|user| wanted.is_empty() || wanted.contains(user))
            .collect())
    }

    fn report(
        &self,
        world: &World,
        (invariant, solver, findings, before): Piece<'_>,
        class: Option<&serde_json::Value>,
        tally: &mut Tally,
        out: &mut Out,
    ) -> std::io::Result<()> {
        tally
            .listing
            .open(&invariant.name, world.policy().invariant_body(invariant));
        let mut row = Row {
            invariant: invariant.name.clone(),
            ..Row::default()
        };
        let mut before = before.into_iter();
        for draft in findings {
            let user = draft.user();
            let finding = solver.confirm(draft);
            row.verdict = finding.verdict;
            row.shortest = (self.shortest && finding.verdict == Verdict::Reachable)
                .then_some(finding.shortest);
            row.plan = finding.steps;
            world.user_name(user).clone_into(&mut row.user);
            row.baseline = finding.verdict.is_open().then(|| before.next()).flatten();
            tally.counts.add(row.verdict, 1);
            tally.new.add(row.verdict, (!row.is_old()).into());
            finding
                .method
                .into_iter()
                .for_each(|method| *tally.methods.entry(method).or_default() += 1);
            if let Some(flaw) = finding.flaw {
                output::warn(&format!(
                    "{} for {} is not certified: {}",
                    name(&row.invariant),
                    name(&row.user),
                    describe(flaw, world)
                ));
            }
            if self.format == Format::Json {
                let proof = finding
                    .proof
                    .as_ref()
                    .filter(|_| self.explain)
                    .map(|proof| crate::wire::json::proof(proof, world.vocabulary()));
                let certified = self.certify && row.verdict == Verdict::Safe;
                row.write_json(
                    out,
                    Explanation {
                        method: finding.method,
                        certified,
                        class,
                        proof,
                    },
                )?;
            } else {
                let next = Row {
                    invariant: invariant.name.clone(),
                    ..Row::default()
                };
                tally.listing.add(std::mem::replace(&mut row, next));
            }
        }
        Ok(())
    }

    fn footer(
        &self,
        class: &Classification,
        Tally {
            counts,
            new,
            methods,
            ..
        }: &Tally,
        out: &mut Out,
    ) -> std::io::Result<()> {
        if !self.baseline.is_empty() {
            let (new, old) = (
                count(new.open(), "new finding"),
                number(counts.open() - new.open()),
            );
            out.line(format!(
                "\n{new}, and {old} no worse than under the baseline."
            ))?;
        }
        if counts.unknown > 0 {
            out.line("\nA longer --timeout or a larger --memory-mib may decide what is unknown.")?;
        }
        if self.certify {
            out.line(format!(
                "\nThe checker has verified the proof of {}.",
                count(counts.safe, "safe verdict")
            ))?;
        }
        if self.explain {
            let restrictions =
                Some(class.restrictions().join(", ")).filter(|listed| !listed.is_empty());
            out.line(format!(
                "\nScheme: {}. Restrictions: {}.",
                class.scheme,
                restrictions.as_deref().unwrap_or("none")
            ))?;
            for (method, questions) in methods {
                out.line(format!(
                    "Settled by {method}: {}",
                    count(*questions, "question")
                ))?;
            }
        }
        Ok(())
    }
}

/// Why a policy has no question to answer.
pub fn lack(world: &World) -> &'static str {
    if world.invariants().next().is_none() {
        "the policy needs an `invariant` statement"
    } else {
        "the policy needs a `user` statement"
    }
}

/// Those of these names, or all.
pub fn invariants<'w>(
    world: &'w World,
    names: &[String],
) -> Result<Vec<&'w Arc<Invariant>>, String> {
    let known = world.invariants().map(|invariant| &*invariant.name);
    world.invariants_named(names).map_err(|name| {
        format!(
            "there is no invariant {}{}",
            cite(name),
            suggestion(name, known)
        )
    })
}

fn describe(flaw: Flaw, world: &World) -> String {
    let fault = match flaw {
        Flaw::OutOfTime => return "the checker ran out of time; give a longer --timeout".into(),
        Flaw::MissesTheStart => "does not hold the user's state".into(),
        Flaw::MeetsTheGoal => "holds a forbidden state".into(),
        Flaw::LeftBy(rule) => format!(
            "is not closed under the rule {}",
            world.policy().rule_label(rule)
        ),
    };
    format!("its proof {fault}. This is a fault in reachd; please report it with the policy")
}
