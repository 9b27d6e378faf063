//! Fixes.

use super::v1::fix;
use super::{Malformed, Numbered, each, v1};
use crate::advice::{Fix, Loss, Removal, RuleEdit};
use crate::state::Verdict;

impl From<Fix> for v1::Fix {
    fn from(
        Fix {
            edits,
            is_proven,
            is_minimal,
            losses,
            losses_are_complete,
            removals,
        }: Fix,
    ) -> Self {
        let edit = |RuleEdit {
                        rule,
                        file,
                        line,
                        range,
                        replacement,
                        before,
                        after,
                        rule_count,
                    }| {
            let (start, end) = (range.start as u32, range.end as u32);
            fix::Edit {
                rule,
                file_index: file,
                line,
                start,
                end,
                replacement,
                before,
                after,
                rule_count,
            }
        };
        let removal = |Removal {
                           invariant,
                           users,
                           changes,
                           verdict,
                           worsens,
                       }| fix::Removal {
            invariant,
            users,
            changes: each(changes),
            verdict: verdict.number(),
            worsens,
        };
        Self {
            edits: edits.into_iter().map(edit).collect(),
            proven: is_proven,
            minimal: is_minimal,
            losses: losses
                .into_iter()
                .map(
                    |Loss {
                         condition,
                         user_count,
                         users,
                     }| fix::Loss {
                        condition,
                        user_count,
                        users,
                    },
                )
                .collect(),
            losses_complete: losses_are_complete,
            removals: removals.into_iter().map(removal).collect(),
        }
    }
}

impl TryFrom<v1::Fix> for Fix {
    type Error = Malformed;

    fn try_from(
        v1::Fix {
            edits,
            proven,
            minimal,
            losses,
            losses_complete,
            removals,
        }: v1::Fix,
    ) -> Result<Self, Malformed> {
        let edit = |fix::Edit {
                        rule,
                        file_index: file,
                        line,
                        start,
                        end,
                        replacement,
                        before,
                        after,
                        rule_count,
                    }| {
            RuleEdit {
                rule,
                file,
                line,
                range: start as usize..end as usize,
                replacement,
                before,
                after,
                rule_count,
            }
        };
        let removal = |fix::Removal {
                           invariant,
                           users,
                           changes,
                           verdict,
                           worsens,
                       }| {
            Ok(Removal {
                invariant,
                users,
                changes: changes
                    .into_iter()
                    .map(change_for_any_user)
                    .collect::<Result<_, _>>()?,
                verdict: Verdict::from_number(verdict)?,
                worsens,
            })
        };
        Ok(Self {
            edits: edits.into_iter().map(edit).collect(),
            is_proven: proven,
            is_minimal: minimal,
            losses: losses
                .into_iter()
                .map(
                    |fix::Loss {
                         condition,
                         user_count,
                         users,
                     }| Loss {
                        condition,
                        user_count,
                        users,
                    },
                )
                .collect(),
            losses_are_complete: losses_complete,
            removals: removals
                .into_iter()
                .map(removal)
                .collect::<Result<_, Malformed>>()?,
        })
    }
}

/// A removal's changes stand for each of its users, and so name none.
fn change_for_any_user(change: v1::Change) -> Result<crate::state::Change, Malformed> {
    let named = v1::Change {
        user: "any".into(),
        ..change
    };
    Ok(crate::state::Change::try_from(named)?.for_user(""))
}
