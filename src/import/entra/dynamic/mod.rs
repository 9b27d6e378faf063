//! Dynamic groups, whose members a rule decides.
//!
//! A test that cannot be translated may be both true and false, so a rule becomes two guards: one
//! for joining the group and one for leaving it. Each allows at least what Entra does.

mod bounds;
mod comparison;
mod parser;
mod tokens;

use serde_json::Value as Json;

use self::bounds::Bounds;
use self::parser::RuleParser;
use super::Tenant;
use super::kinds::ObjectKind;
use crate::import::directory::Verbs;
use crate::import::documents::{LenientFields, scalars};
use crate::text::cite;

impl Tenant<'_> {
    /// Translates a membership rule. `owner` is the group or package to name in the report.
    pub(super) fn translate_rule(&mut self, rule: &str, owner: &str) -> Bounds {
        let translation = RuleParser::translate(rule, self);
        if !translation.is_exact {
            let heading = "tests that cannot be translated, or whose property is not imported, \
                may go either way in";
            self.directory.report.widen(heading, cite(owner));
        }
        translation.bounds
    }

    pub(super) fn dynamic_group_rules(&mut self) {
        let mut rules_by_group = Vec::new();
        for (id, fields) in self.all(ObjectKind::Group) {
            let Some(rule) = membership_rule(fields) else {
                continue;
            };
            let Some(group) = self.group(id) else {
                continue;
            };
            let name = self.directory.group_name(group).to_owned();
            if is_about_devices(rule) {
                self.directory.report.skip("rules for devices", cite(&name));
                continue;
            }
            // This pass declares the values that rules name, so that the next one lets every rule
            // see them.
            self.translate_rule(rule, &name);
            rules_by_group.push((group, rule));
        }
        for (group, rule) in rules_by_group {
            let name = self.directory.group_name(group).to_owned();
            let bounds = self.translate_rule(rule, &name);
            let directory = &mut self.directory;
            let role = directory.open_role("dynamic");
            directory.membership_rules(role, Verbs::Grant, &[group], &bounds.may_hold);
            directory.membership_rules(role, Verbs::Revoke, &[group], &bounds.may_fail);
        }
    }
}

/// A dynamic group whose rule was not fetched gets an empty one, which may go either way.
fn membership_rule(group: &Json) -> Option<&str> {
    let is_dynamic = scalars(group.at("groupTypes")).any(|kind| kind == "DynamicMembership");
    group.text("membershipRule").or(is_dynamic.then_some(""))
}

fn is_about_devices(rule: &str) -> bool {
    rule.trim_start_matches(['(', ' ']).starts_with("device.")
        && !rule.to_lowercase().contains("user.")
}
