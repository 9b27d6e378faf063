//! HGABAC state, effective values, and the GURA_G transition function.

mod apply;
mod change;
mod definitions;
mod drift;
mod entry;
mod event;
mod expand;
mod facts;
mod fields;
mod judge;
mod prefetch;
mod print;
mod replay;
mod seed;
#[cfg(test)]
mod tests;
mod verdict;
mod view;
mod waiver;
mod world;

pub use change::{Change, Holder, Op, UserRef};
pub use definitions::Refusal;
pub use drift::{Drift, Suspicion};
pub use entry::{Body, Entry, EntryKind, Heard};
pub use event::{Event, InvalidEvent, Outcome};
pub use facts::{Fact, Flip, GroupValues, Holdings};
pub use fields::{BorrowedFields, ChangeFields};
pub use prefetch::PREFETCH_BATCH;
pub use replay::{Authority, Step};
pub use seed::SeedEdits;
pub use verdict::Verdict;
pub use view::View;
pub use waiver::{Waiver, WaiverAction, Waivers};
pub use world::{Effect, Standing, Undeclared, User, UserId, World};
