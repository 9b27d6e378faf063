//! The edges of a graph, packed so that a walk over them stays in the cache.

/// A list of nodes for each node, in one allocation.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Lists {
    /// List `n` is `items[ends[n]..ends[n + 1]]`, so the first entry is zero.
    pub ends: Vec<u32>,
    pub items: Vec<u32>,
}

impl Lists {
    /// The list of one node.
    pub fn get(&self, index: usize) -> &[u32] {
        let start = self.ends[index] as usize;
        let end = self.ends[index + 1] as usize;
        &self.items[start..end]
    }

    /// For each node, the nodes whose lists have it. A counting sort.
    pub fn inverse(&self) -> Self {
        let mut ends = vec![0; self.ends.len()];
        for &item in &self.items {
            ends[item as usize + 1] += 1;
        }
        for index in 1..ends.len() {
            ends[index] += ends[index - 1];
        }
        let mut next_free = ends.clone();
        let mut items = vec![0; self.items.len()];
        for owner in 0..ends.len() - 1 {
            for &item in self.get(owner) {
                let place = &mut next_free[item as usize];
                items[*place as usize] = owner as u32;
                *place += 1;
            }
        }
        Self { ends, items }
    }
}
