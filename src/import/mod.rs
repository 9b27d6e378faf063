//! Other systems' formats, as policies and events.

pub mod arbac;
pub mod feeds;
mod json_records;
pub mod ldif;
