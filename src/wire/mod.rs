//! The core's types as Protocol Buffers, for gRPC and for the disk, and as JSON.

mod alerts;
mod entries;
pub mod json;

use jiff::Timestamp;

use crate::monitor::Counts;
use crate::policy::Severity;
use crate::state::{Op, Outcome, Verdict};

#[allow(clippy::large_enum_variant, clippy::allow_attributes_without_reason, reason = "generated code")]
pub mod v1 {
    tonic::include_proto!("reachd.v1");
}

pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("reachd.v1");

/// A message that lacks something which its kind must have.
#[derive(Debug, thiserror::Error)]
#[error("`{0}` is missing, or has a value that this release does not know")]
pub struct Malformed(&'static str);

/// An enum's number in `proto/`.
pub trait Numbered: Sized {
    fn number(self) -> i32;
    fn from_number(number: i32) -> Result<Self, Malformed>;
}

macro_rules! numbered {
    ($name:ident as $field:literal: $($variant:ident),+) => {
        impl Numbered for $name {
            fn number(self) -> i32 {
                match self {
                    $(Self::$variant => v1::$name::$variant.into()),+
                }
            }

            fn from_number(number: i32) -> Result<Self, Malformed> {
                match v1::$name::try_from(number) {
                    $(Ok(v1::$name::$variant) => Ok(Self::$variant),)+
                    Ok(v1::$name::Unspecified) | Err(_) => Err(Malformed($field)),
                }
            }
        }
    };
}

numbered!(Op as "op": Add, Delete, Assign, Remove, Create, Drop, Replace, Stale);
numbered!(Outcome as "outcome": Invalid, Duplicate, Redundant, Recorded, Denied, Unmodelled, Authorized, Unauthorized);
numbered!(Verdict as "verdict": Safe, Reachable, Violated, Unknown, Withdrawn);
numbered!(Severity as "severity": Low, Medium, High, Critical);

pub fn stamp(time: Timestamp) -> prost_types::Timestamp {
    let nanoseconds = time.as_nanosecond();
    let (seconds, nanos) = (nanoseconds.div_euclid(1_000_000_000), nanoseconds.rem_euclid(1_000_000_000));
    prost_types::Timestamp { seconds: seconds as i64, nanos: nanos as i32 }
}

pub fn time(stamp: Option<prost_types::Timestamp>) -> Result<Timestamp, Malformed> {
    stamp.and_then(|stamp| Timestamp::new(stamp.seconds, stamp.nanos).ok()).ok_or(Malformed("time"))
}

pub fn all<T: TryFrom<W, Error = Malformed>, W, C: FromIterator<T>>(messages: Vec<W>) -> Result<C, Malformed> {
    messages.into_iter().map(T::try_from).collect()
}

pub fn each<T: Into<W>, W>(items: impl IntoIterator<Item = T>) -> Vec<W> {
    items.into_iter().map(T::into).collect()
}

impl From<Counts> for v1::Counts {
    fn from(Counts { safe, reachable, violated, unknown }: Counts) -> Self {
        Self { safe, reachable, violated, unknown }
    }
}

impl From<v1::Counts> for Counts {
    fn from(v1::Counts { safe, reachable, violated, unknown }: v1::Counts) -> Self {
        Self { safe, reachable, violated, unknown }
    }
}
