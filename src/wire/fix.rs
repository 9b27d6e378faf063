//! Fixes.

use super::v1::fix;
use super::{Malformed, Numbered, all, each, v1};
use crate::advice::{Fix, Loss, Removal, RuleEdit};
use crate::state::{Change, Verdict};

impl From<RuleEdit> for fix::Edit {
    fn from(edit: RuleEdit) -> Self {
        Self {
            rule: edit.rule,
            file_index: edit.file,
            line: edit.line,
            start: edit.range.start as u32,
            end: edit.range.end as u32,
            replacement: edit.replacement,
            before: edit.before,
            after: edit.after,
            rule_count: edit.rule_count,
        }
    }
}

impl From<fix::Edit> for RuleEdit {
    fn from(edit: fix::Edit) -> Self {
        Self {
            rule: edit.rule,
            file: edit.file_index,
            line: edit.line,
            range: edit.start as usize..edit.end as usize,
            replacement: edit.replacement,
            before: edit.before,
            after: edit.after,
            rule_count: edit.rule_count,
        }
    }
}

impl From<Loss> for fix::Loss {
    fn from(loss: Loss) -> Self {
        Self {
            condition: loss.condition,
            user_count: loss.user_count,
            users: loss.users,
        }
    }
}

impl From<fix::Loss> for Loss {
    fn from(loss: fix::Loss) -> Self {
        Self {
            condition: loss.condition,
            user_count: loss.user_count,
            users: loss.users,
        }
    }
}

impl From<Removal> for fix::Removal {
    fn from(removal: Removal) -> Self {
        Self {
            invariant: removal.invariant,
            users: removal.users,
            changes: each(removal.changes),
            verdict: removal.verdict.number(),
            worsens: removal.worsens,
        }
    }
}

impl TryFrom<fix::Removal> for Removal {
    type Error = Malformed;

    fn try_from(removal: fix::Removal) -> Result<Self, Malformed> {
        let changes = removal.changes.into_iter().map(change_for_any_user);
        Ok(Self {
            invariant: removal.invariant,
            users: removal.users,
            changes: changes.collect::<Result<_, _>>()?,
            verdict: Verdict::from_number(removal.verdict)?,
            worsens: removal.worsens,
        })
    }
}

/// A removal's changes stand for each of its users, and so name none.
fn change_for_any_user(change: v1::Change) -> Result<Change, Malformed> {
    let named = v1::Change {
        user: "any".into(),
        ..change
    };
    Ok(Change::try_from(named)?.for_user(""))
}

impl From<Fix> for v1::Fix {
    fn from(fix: Fix) -> Self {
        Self {
            edits: each(fix.edits),
            proven: fix.is_proven,
            minimal: fix.is_minimal,
            losses: each(fix.losses),
            losses_complete: fix.losses_are_complete,
            removals: each(fix.removals),
            warnings: fix.warnings,
        }
    }
}

impl TryFrom<v1::Fix> for Fix {
    type Error = Malformed;

    fn try_from(fix: v1::Fix) -> Result<Self, Malformed> {
        Ok(Self {
            edits: each(fix.edits),
            is_proven: fix.proven,
            is_minimal: fix.minimal,
            losses: each(fix.losses),
            losses_are_complete: fix.losses_complete,
            removals: all(fix.removals)?,
            warnings: fix.warnings,
        })
    }
}
