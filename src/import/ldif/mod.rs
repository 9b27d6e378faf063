//! LDIF (RFC 2849), and what snapshots and feeds must agree on about a directory's entries.

mod attributes;
mod classes;
mod dn;
mod entries;
mod links;
mod reader;
mod record;
pub mod snapshot;
mod stable_ids;

pub use attributes::{DEFAULT_ATTRIBUTES, is_secret};
pub use classes::{EntryClass, class_of};
pub use dn::{first_value, normalize_dn};
pub use reader::{BadRecord, LdifReader};
pub use record::{AttributeLine, LdifRecord, base_name};
pub use stable_ids::{gid_alias, is_sid, sibling_sid};
