//! The findings of `check` as SARIF 2.1.0, each at the lines of its rules.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::listing::{Crowd, Listing};
use crate::ids::{HashMap, IndexSet};
use crate::monitor::USERS_SHOWN;
use crate::policy::print::name;
use crate::policy::{Invariant, Rule, RuleId, Severity, Span};
use crate::prose;
use crate::state::{Flip, Step, Verdict, World};
use crate::text::{count, printable};

/// GitHub refuses a file with more than 1,000 locations in a result or 25,000 results, and shows far fewer.
const STEPS_SHOWN: usize = 100;
/// The users of further plans share one result.
const PLANS_SHOWN: usize = 100;
const IN_A_PATH: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'-')
    .remove(b'_')
    .remove(b'~');

struct Writer<'a> {
    world: &'a World,
    /// By label. Rules without a name share one if they share a line.
    rules: HashMap<String, Vec<&'a Rule>>,
    /// For each file, where its lines start.
    lines: Vec<Vec<usize>>,
    is_against_baseline: bool,
}

/// In a message, braces stand for arguments and brackets for links.
fn message(text: &str) -> Value {
    let text = text
        .replace('{', "{{")
        .replace('}', "}}")
        .replace('\\', "\\\\")
        .replace('[', "\\[")
        .replace(']', "\\]");
    json!({"text": text})
}

pub fn log(world: &World, listing: &Listing, is_against_baseline: bool) -> Value {
    let (policy, mut rules) = (world.policy(), HashMap::<_, Vec<_>>::default());
    (0..policy.rules.len()).map(RuleId::new).for_each(|id| {
        rules
            .entry(policy.rule_label(id))
            .or_default()
            .push(policy.rule(id))
    });
    let lines = policy
        .sources
        .iter()
        .map(|source| source.line_starts().collect())
        .collect();
    let writer = Writer {
        world,
        rules,
        lines,
        is_against_baseline,
    };
    let (mut descriptors, mut results) = (Vec::new(), Vec::new());
    for (invariant, section) in policy
        .invariants
        .iter()
        .filter_map(|x| Some((x, listing.sections.get(&x.name)?)))
    {
        let mut plans: Vec<_> = section
            .reachable
            .iter()
            .map(|((plan, _), crowd)| (Verdict::Reachable, &plan[..], crowd))
            .collect();
        plans.sort_by_key(|(.., crowd)| std::cmp::Reverse(crowd.total));
        let rest = plans.split_off(plans.len().min(PLANS_SHOWN));
        let first = rest
            .iter()
            .flat_map(|(.., crowd)| crowd.first.iter().cloned())
            .take(USERS_SHOWN)
            .collect();
        let rest = Crowd {
            first,
            total: rest.iter().map(|(.., crowd)| crowd.total).sum(),
        };
        plans.push((Verdict::Reachable, &[], &rest));
        let others = [
            (Verdict::Violated, &[][..], &section.violated),
            (Verdict::Unknown, &[][..], &section.unknown),
        ];
        for (verdict, plan, crowd) in others
            .into_iter()
            .chain(plans)
            .filter(|(.., crowd)| crowd.total > 0)
        {
            results.push(writer.result(invariant, descriptors.len(), verdict, plan, crowd));
        }
        descriptors.push(descriptor(invariant, &section.statement));
    }
    json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": {"driver": {"name": "reachd", "semanticVersion": env!("CARGO_PKG_VERSION"), "rules": descriptors}},
            "columnKind": "unicodeCodePoints",
            "results": results,
        }],
    })
}

fn level(severity: Severity) -> &'static str {
    if severity >= Severity::High {
        "error"
    } else {
        "warning"
    }
}

fn descriptor(invariant: &Invariant, statement: &str) -> Value {
    let score = match invariant.severity {
        Severity::Low => "3.0",
        Severity::Medium => "5.5",
        Severity::High => "8.0",
        Severity::Critical => "9.5",
    };
    json!({
        "id": invariant.name,
        "shortDescription": message(&format!("The invariant {}", name(&invariant.name))),
        "fullDescription": message(&printable(statement)),
        "help": message("`reachd fix` finds the fewest rules to tighten or drop."),
        "defaultConfiguration": {"level": level(invariant.severity)},
        "properties": {"tags": ["security"], "security-severity": score},
    })
}

impl Writer<'_> {
    fn location(&self, span: Span) -> Value {
        let (source, lines) = (
            &self.world.policy().sources[span.file as usize],
            &self.lines[span.file as usize],
        );
        let [(start_line, start_column), (end_line, end_column)] =
            [span.start as usize, span.end as usize].map(|at| {
                let line = lines.partition_point(|start| *start <= at);
                (line, source.text[lines[line - 1]..at].chars().count() + 1)
            });
        let path = utf8_percent_encode(
            source.name.strip_prefix("./").unwrap_or(&source.name),
            IN_A_PATH,
        );
        json!({"physicalLocation": {
            "artifactLocation": {"uri": format!("{}{path}", if source.name.starts_with('/') { "file://" } else { "" })},
            "region": {"startLine": start_line, "startColumn": start_column, "endLine": end_line, "endColumn": end_column},
        }})
    }

    fn rule_of(&self, step: &Step) -> Option<&Rule> {
        let head = Flip {
            fact: self.world.find_fact(&step.change)?,
            to: step.change.grants(),
        }
        .head();
        self.rules
            .get(&step.rule)?
            .iter()
            .copied()
            .find(|rule| rule.heads().any(|other| other == head))
    }

    fn result(
        &self,
        invariant: &Invariant,
        index: usize,
        verdict: Verdict,
        plan: &[Step],
        crowd: &Crowd,
    ) -> Value {
        let user = if crowd.total == 1 {
            name(&crowd.first[0])
        } else {
            "the user".into()
        };
        let span_of = |step: &Step| self.rule_of(step).map_or(invariant.span, |rule| rule.span);
        let shown = &plan[plan.len().saturating_sub(STEPS_SHOWN)..];
        let said = |span, text: &str| {
            let mut location = self.location(span);
            location["message"] = message(text);
            location
        };
        let flow: Vec<_> = shown
            .iter()
            .map(|x| json!({"location": said(span_of(x), &prose::step(x, &user))}))
            .collect();
        let rules: IndexSet<_> = shown
            .iter()
            .rev()
            .map(|step| (span_of(step), format!("The rule {}", printable(&step.rule))))
            .collect();
        let related = rules
            .iter()
            .cloned()
            .chain([(invariant.span, "The invariant".into())]);
        let related: Vec<_> = related.map(|(span, text)| said(span, &text)).collect();

        let steps = if plan.is_empty() {
            ".".into()
        } else {
            format!(", in {}:", count(plan.len(), "step"))
        };
        let headline = format!(
            "{} is {verdict} for {}{steps}",
            name(&invariant.name),
            prose::users(&crowd.first, crowd.total)
        );
        let text = std::iter::once(headline)
            .chain(prose::plan(plan, &user, 20))
            .collect::<Vec<_>>()
            .join("\n");
        // Without lines or users, so that the finding keeps its identity while those change.
        let identity = plan
            .iter()
            .fold(format!("{:?} {verdict}", invariant.name), |all, x| {
                all + &prose::change(&x.change)
            });
        let mut result = json!({
            "ruleId": invariant.name,
            "ruleIndex": index,
            "level": if verdict == Verdict::Unknown { "warning" } else { level(invariant.severity) },
            "message": message(&text),
            "locations": [self.location(plan.last().map_or(invariant.span, span_of))],
            "partialFingerprints": {"plan/v1": hex::encode(&Sha256::digest(identity)[..16])},
            "properties": {"verdict": verdict, "userCount": crowd.total, "users": crowd.first},
        });
        if !plan.is_empty() {
            result["relatedLocations"] = related.into();
            result["codeFlows"] = json!([{"threadFlows": [{"locations": flow}]}]);
        }
        if self.is_against_baseline {
            result["baselineState"] = "new".into();
        }
        result
    }
}
