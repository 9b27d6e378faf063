//! `reachd fix`.

use std::io::Write;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde_json::json;

use super::client::{self, Remote};
use super::output::{self, Out};
use super::{Exit, Outcome};
use crate::advice::{self, find_fix, mended};
use crate::daemon::Failure;
use crate::policy::print::name;
use crate::policy::{Policy, Source, Vocabulary};
use crate::state::{Event, World};
use crate::text::{Encoding, count, printable};
use crate::wire::json::Json;
use crate::wire::{self, v1};
use crate::{clock, limits, prose};

const ADVICE_SHOWN: usize = 30;

#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("form").args(["diff", "removals", "json"]),
    after_help = "Prints the mended policy, and advice on standard error. No file is changed.\n\
                  Exit status: 0 the fix is proven, 2 bad input, 3 the time ended before a proof."
)]
pub struct Fix {
    /// Policy files, which are read as one [default: the daemon's policy and state]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Only this invariant; may repeat
    #[arg(long)]
    invariant: Vec<String>,
    /// Print only the edits, as a patch for `patch -p0`
    #[arg(long)]
    diff: bool,
    /// Print only the removals for users who are violated, as events
    #[arg(long)]
    removals: bool,
    /// The time for the whole search
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = clock::seconds)]
    timeout: Duration,
    /// With files: the memory for each question
    #[arg(long, value_name = "MIB", default_value_t = limits::SOLVER_MEMORY_MIB)]
    memory_mib: usize,
    /// The code page of files that are neither UTF-8 nor UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    #[command(flatten)]
    remote: Remote,
}

impl Fix {
    pub fn run(self, out: &mut Out) -> Outcome {
        if self.files.is_empty() {
            return client::block_on(async {
                let (fix, sources) = self.ask_the_daemon().await?;
                self.print(&fix, &sources, out)
            });
        }
        let world = World::of(crate::files::read_policy(
            &self.files,
            self.encoding.unwrap_or_default(),
        )?)?;
        let invariants: Vec<Arc<_>> = super::check::invariants(&world, &self.invariant)?
            .into_iter()
            .cloned()
            .collect();
        if invariants.is_empty() || world.users.is_empty() {
            return Err(format!("there is nothing to fix: {}", super::check::lack(&world)).into());
        }
        let bar = output::progress(None, "{spinner} searching, {elapsed}");
        let deadlines = clock::deadlines(self.timeout, |time| clock::budget(time, self.memory_mib));
        let fix = find_fix(&world, &invariants, &deadlines);
        bar.finish_and_clear();
        self.print(&fix, &world.policy().sources, out)
    }

    async fn ask_the_daemon(&self) -> Result<(advice::Fix, Vec<Source>), Failure> {
        let request = v1::SuggestFixRequest {
            invariants: self.invariant.clone(),
            timeout_seconds: self.timeout.as_secs_f64(),
        };
        let mut parts = self
            .remote
            .connect()
            .await?
            .suggest_fix(request)
            .await?
            .into_inner();
        let (mut fix, mut sources) = (None, Vec::new());
        while let Some(part) = parts.message().await? {
            fix = fix.or(part.fix);
            part.policy
                .into_iter()
                .for_each(|piece| wire::join_piece(&mut sources, piece));
        }
        Ok((fix.ok_or("the daemon sent no fix")?.try_into()?, sources))
    }

    fn print(&self, fix: &advice::Fix, sources: &[Source], out: &mut Out) -> Outcome {
        let after =
            mended(sources, &fix.edits).ok_or("the daemon's fix does not fit its policy")?;
        if let Err(errors) = Policy::parse(after.clone().into(), &Vocabulary::default()) {
            return Err(format!(
                "the fix takes the policy past a limit; mend that first\n{errors}"
            )
            .into());
        }
        if self.remote.json {
            for edit in &fix.edits {
                out.json(&json!({
                    "rule": edit.rule, "file": sources.get(edit.file as usize).map(|source| &source.name), "line": edit.line,
                    "action": if edit.after.is_empty() { "drop" } else { "tighten" }, "before": edit.before,
                    "after": edit.after, "rule_count": edit.rule_count, "proven": fix.is_proven, "minimal": fix.is_minimal,
                }))?;
            }
        } else if self.removals {
            print_removals(fix, out)?;
        } else if self.diff {
            for (old, new) in sources.iter().zip(&after).filter(|(old, new)| old != new) {
                self.print_diff(old, new, out)?;
            }
        } else {
            for (at, Source { text, .. }) in after.iter().enumerate() {
                let is_run_on = at + 1 < after.len() && !text.ends_with(['\n', '\r']);
                write!(out, "{text}{}", if is_run_on { "\n" } else { "" })?;
            }
        }
        out.flush()?;
        output::note(&advice(fix).join("\n"));
        Ok(if fix.is_proven {
            Exit::Fine
        } else {
            Exit::Undecided
        })
    }
    /// `patch` wants a relative name, the file's very bytes, and lines that end in a line feed.
    fn print_diff(&self, old: &Source, new: &Source, out: &mut Out) -> std::io::Result<()> {
        let (path, here) = (
            Path::new(&old.name),
            std::env::current_dir().unwrap_or_default(),
        );
        let relative = path.strip_prefix(here).unwrap_or(path);
        let name = printable(&relative.to_string_lossy()).into_owned();
        if relative.is_absolute()
            || relative
                .components()
                .any(|part| part == Component::ParentDir)
        {
            output::warn(&format!(
                "`patch` will not find {name} by itself; give it that name too"
            ));
        }
        let stored = (!self.files.is_empty() && path.is_file())
            .then(|| std::fs::read(path).ok())
            .flatten();
        let mark = match stored
            .as_deref()
            .map(|bytes| bytes.strip_suffix(old.text.as_bytes()))
        {
            Some(Some(mark)) => String::from_utf8_lossy(mark).into_owned(),
            Some(None) => {
                output::warn(&format!(
                    "{name} is not in UTF-8, so `patch` cannot mend it; leave out --diff"
                ));
                String::new()
            }
            None => String::new(),
        };
        let texts = [old, new].map(|source| format!("{mark}{}", source.text));
        let [old, new] = texts
            .each_ref()
            .map(|text| text.split_inclusive('\n').collect::<Vec<_>>());
        let diff = similar::TextDiff::configure()
            .newline_terminated(true)
            .diff_slices(&old, &new);
        // A name ends at a space, unless a tab follows it.
        let name = if name.contains(' ') {
            name + "\t"
        } else {
            name
        };
        write!(out, "{}", diff.unified_diff().header(&name, &name))
    }
}

fn print_removals(fix: &advice::Fix, out: &mut Out) -> std::io::Result<()> {
    let mut printed = crate::ids::HashSet::default();
    for removal in &fix.removals {
        for (user, change) in removal
            .users
            .iter()
            .flat_map(|user| removal.changes.iter().map(move |x| (user, x)))
        {
            if printed.insert((user, change)) {
                out.json(&Json(&Event::from(change.for_user(user))))?;
            }
        }
    }
    Ok(())
}

fn advice(fix: &advice::Fix) -> Vec<String> {
    let some = |items: Vec<String>| {
        let more = items
            .len()
            .checked_sub(ADVICE_SHOWN)
            .filter(|more| *more > 0)
            .map(|more| format!("… and {}", count(more, "other")));
        items
            .into_iter()
            .take(ADVICE_SHOWN)
            .chain(more)
            .map(|item| format!("  {item}"))
    };
    let edit = |edit: &advice::RuleEdit| {
        let after = edit
            .after
            .iter()
            .map(|text| format!("\n    + {}", printable(text)))
            .collect::<String>();
        let verb = if after.is_empty() { "Drop" } else { "Tighten" };
        format!(
            "{verb} {}:\n    - {}{after}",
            printable(&edit.rule),
            printable(&edit.before)
        )
    };
    let mut lines = vec![prose::fix::verdict(fix)];
    lines.extend(some(fix.edits.iter().map(edit).collect()));
    if !fix.edits.is_empty() {
        lines.push(prose::fix::price(fix).into());
        lines.extend(some(fix.losses.iter().map(prose::fix::loss).collect()));
    }
    if !fix.removals.is_empty() {
        lines.push(
            "No rule helps those who are violated now. The fewest removals, which --removals prints as events:".into(),
        );
        lines.extend(some(
            fix.removals
                .iter()
                .map(|x| format!("{}, for {}", name(&x.invariant), prose::fix::removal(x)))
                .collect(),
        ));
    }
    lines.extend(
        (!fix.is_minimal || !fix.losses_are_complete)
            .then(|| "A longer --timeout may settle that.".into()),
    );
    lines
}
