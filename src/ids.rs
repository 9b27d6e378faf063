//! Small distinct types for indices, and the hash tables that the crate uses.

pub use foldhash::{HashMap, HashSet};

/// A set that keeps the order of insertion.
pub type IndexSet<T> = indexmap::IndexSet<T, foldhash::fast::RandomState>;
/// A map that keeps the order of insertion.
pub type IndexMap<K, V> = indexmap::IndexMap<K, V, foldhash::fast::RandomState>;

/// Declares an index of 32 bits that cannot be mixed up with an index into another table.
macro_rules! index_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(u32);

        impl $name {
            pub const fn new(index: usize) -> Self {
                Self(index as u32)
            }

            pub const fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}
pub(crate) use index_type;

/// The element at `index`, after growing the vector with defaults to hold it.
pub fn slot<T: Default>(items: &mut Vec<T>, index: usize) -> &mut T {
    if items.len() <= index {
        items.resize_with(index + 1, T::default);
    }
    &mut items[index]
}
