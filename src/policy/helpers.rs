//! How many other users may help the user of an invariant.

use std::fmt;
use std::str::FromStr;

/// An invariant's `helpers` clause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Helpers {
    AtMost(u32),
    Any,
}

/// A text that is no count of helpers.
#[derive(Debug, thiserror::Error)]
#[error("give 0 for the user alone, a larger whole number, or `any`")]
pub struct InvalidHelpers;

impl Helpers {
    pub fn most(self) -> usize {
        match self {
            Self::AtMost(count) => count as usize,
            Self::Any => usize::MAX,
        }
    }
}

impl FromStr for Helpers {
    type Err = InvalidHelpers;

    fn from_str(text: &str) -> Result<Self, InvalidHelpers> {
        if text == "any" {
            return Ok(Self::Any);
        }
        if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(InvalidHelpers);
        }
        // No directory has more users than this, so a larger number means the same.
        Ok(Self::AtMost(text.parse().unwrap_or(u32::MAX)))
    }
}

impl fmt::Display for Helpers {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AtMost(count) => count.fmt(out),
            Self::Any => out.write_str("any"),
        }
    }
}
