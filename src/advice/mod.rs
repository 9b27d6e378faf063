//! What to change in a policy: lint, and the search for a fix.

mod consistent;
mod fix;
mod lint;
mod possible;

pub use fix::{Fix, Loss, Removal, RuleEdit, find_fix, mended};
pub use lint::{leaves_out_a_held_role, lint, lint_helpers};
