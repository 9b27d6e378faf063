//! The verdicts, and which of two is the worse.

/// The answer for one invariant and one user. The variants sort from the best to the worst, `Withdrawn` aside.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Verdict {
    #[default]
    Safe,
    Unknown,
    Reachable,
    Violated,
    /// Only in alerts: the user or the invariant is gone.
    Withdrawn,
}

crate::string_enum::string_enum!(Verdict {
    Safe = "safe",
    Unknown = "unknown",
    Reachable = "reachable",
    Violated = "violated",
    Withdrawn = "withdrawn",
});

impl Verdict {
    /// Whether it is part of a finding.
    pub fn is_open(self) -> bool {
        !matches!(self, Self::Safe | Self::Withdrawn)
    }

    /// Whether a change that leads from `before` to this verdict counts against that change.
    ///
    /// A verdict that is `unknown` both times may have got worse, so it counts.
    pub fn is_worse_than(self, before: Self) -> bool {
        match self {
            Self::Safe | Self::Withdrawn => false,
            Self::Unknown => before <= Self::Unknown,
            Self::Reachable | Self::Violated => before < self,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Verdict::{self, Reachable, Safe, Unknown, Violated};

    #[test]
    fn only_these_changes_are_for_the_worse() {
        let worse = [
            (Safe, Unknown),
            (Safe, Reachable),
            (Safe, Violated),
            (Unknown, Unknown),
            (Unknown, Reachable),
            (Unknown, Violated),
            (Reachable, Violated),
        ];
        for before in [Safe, Unknown, Reachable, Violated] {
            for &after in Verdict::ALL {
                let expected = worse.contains(&(before, after));
                assert_eq!(after.is_worse_than(before), expected, "{before} to {after}");
            }
        }
    }
}
