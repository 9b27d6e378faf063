//! Why an ARBAC problem cannot be imported.

use crate::limits;
use crate::state::Refusal;
use crate::text::{cite, printable};

/// Why an ARBAC problem cannot be imported.
#[derive(Debug, thiserror::Error)]
pub enum ArbacError {
    #[error("{}, line {line}: {fault}", printable(.file))]
    Syntax {
        file: String,
        line: usize,
        fault: SyntaxFault,
    },
    #[error("the input has no `Roles` section, so it is no ARBAC problem")]
    NoRoles,
    /// The translation is more than a policy may hold.
    #[error(transparent)]
    Refused(Box<Refusal>),
}

/// What is wrong at one word of the input.
#[derive(Debug, thiserror::Error)]
pub enum SyntaxFault {
    #[error("this name is longer than the limit of {} bytes", limits::NAME_BYTES)]
    LongName,
    #[error("{} is no section of an ARBAC file, such as Roles, Users, UA, CA, CR or \
        SPEC", cite(.0))]
    UnknownSection(String),
    #[error("this section lacks its `;`")]
    UnclosedSection,
    #[error("expected an entry in `<` and `>`, found {}; is a `;` missing?", cite(.0))]
    NoEntry(String),
    #[error("this entry needs {0} fields between `<` and `>`")]
    FieldCount(usize),
    #[error("expected one {kind} here")]
    SeveralNames { kind: &'static str },
    #[error("the {kind} {} is not declared{suggestion}", cite(.name))]
    Undeclared {
        kind: &'static str,
        name: String,
        suggestion: String,
    },
    #[error("`&` needs a role on each side")]
    LoneAnd,
    #[error("a goal is `ROLE` or `USER ROLE`")]
    BadGoal,
}
