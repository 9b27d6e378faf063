//! The terms of a fix: single rules, what can be done to one, and what a plan demands of them.

use std::collections::BTreeMap;

use crate::ids::IndexSet;
use crate::policy::{Condition, GroupId, Rule, RuleId, Target};

/// One rule as the language counts them: a statement, and one member of the set in its action.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RuleUnit {
    pub rule: RuleId,
    pub member: Target,
}

/// What it takes to stop one plan: for each of its steps, the rules that allow it. All of one list must go.
pub type Demand = Vec<Vec<RuleUnit>>;

/// What is done to one rule.
#[derive(Clone, Debug, PartialEq)]
pub enum Mend {
    Drop,
    Tighten(Tightening),
}

/// What a rule that stays must ask for from now on.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tightening {
    /// More conditions, all of which must hold.
    pub guards: Vec<Condition>,
    /// For a group rule, the groups that it no longer covers.
    pub spared: Vec<GroupId>,
}

/// The rules that a fix changes, in the policy's order.
pub type Mends = BTreeMap<RuleUnit, Mend>;

/// The statements of which some member is mended, in the policy's order.
pub fn statements(mends: &Mends) -> IndexSet<RuleId> {
    mends.keys().map(|unit| unit.rule).collect()
}

/// The rule for these members alone, tightened if `mend` says so.
pub fn mended_rule(rule: &Rule, members: &[Target], mend: Option<&Mend>) -> Rule {
    let mut rule = rule.limited_to(members);
    if let Some(Mend::Tighten(Tightening { guards, spared })) = mend {
        let conditions = std::iter::once(&rule.when).chain(guards);
        rule.when = Condition::all(conditions.cloned());
        rule.spare(spared);
    }
    rule
}
