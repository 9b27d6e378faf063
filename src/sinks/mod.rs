//! Alerts to other systems. A format turns a notice into text, a transport says what became of it, and `queue`
//! decides what is sent next. Retrying is the daemon's business, and the same for all.

mod config;
pub mod format;
mod notice;
mod queue;
mod transport;

pub use config::{Format, SinkConfig};
pub use notice::{Content, Heartbeat, Notice, Origin, sample};
pub use queue::Cursor;
pub use transport::{Fate, Fault, Sink};
