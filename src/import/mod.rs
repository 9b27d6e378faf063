//! Other systems' formats, as policies and events.

pub mod arbac;
pub mod csv;
pub mod directory;
mod documents;
pub mod entra;
pub mod feeds;
pub mod json_records;
pub mod keycloak;
pub mod ldif;
