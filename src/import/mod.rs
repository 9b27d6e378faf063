//! Other systems' formats, as policies and events.

pub mod arbac;
pub mod ldif;
