//! Verdicts and their counts, as a client reads them.

use super::{Malformed, Numbered, all, each, v1};
use crate::monitor::Counts;
use crate::state::{Step, Verdict, helpers_of};

/// One user's verdict under one invariant, with names in place of ids.
#[derive(Default)]
pub struct UserVerdict {
    /// Empty in the answer to a query.
    pub invariant: String,
    pub user: String,
    pub verdict: Verdict,
    pub plan: Vec<Step>,
    /// Whether the plan is proven shortest. `None` if nothing is said of that.
    pub shortest: Option<bool>,
    pub waiver_id: Option<u64>,
}

impl TryFrom<v1::UserVerdict> for UserVerdict {
    type Error = Malformed;

    fn try_from(message: v1::UserVerdict) -> Result<Self, Malformed> {
        Ok(Self {
            invariant: message.invariant,
            user: message.user,
            verdict: Verdict::from_number(message.verdict)?,
            plan: all(message.plan)?,
            shortest: message.shortest.then_some(true),
            waiver_id: (message.waiver_id > 0).then_some(message.waiver_id),
        })
    }
}

impl v1::UserVerdict {
    /// `user` must be set.
    pub(crate) fn set_plan(&mut self, plan: Vec<Step>) {
        self.helpers = each(helpers_of(&plan, &self.user));
        self.plan = each(plan);
    }
}

impl v1::Invariant {
    /// How many users have each verdict.
    pub fn user_counts(&self) -> Counts {
        self.counts.unwrap_or_default().into()
    }
}
