//! A partial order over groups or roles, with its reflexive, transitive closure.

use super::{GroupId, RoleId};
use crate::limits;

pub trait Member: Copy + Ord {
    fn at(index: usize) -> Self;
    fn place(self) -> usize;
}

impl Member for GroupId {
    fn at(index: usize) -> Self {
        Self::new(index)
    }

    fn place(self) -> usize {
        self.index()
    }
}

impl Member for RoleId {
    fn at(index: usize) -> Self {
        Self::new(index)
    }

    fn place(self) -> usize {
        self.index()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Hierarchy<T> {
    below: Vec<Vec<T>>,
    above: Vec<Vec<T>>,
}

pub enum Fault<T> {
    /// Each member inherits the next, and the last inherits the first.
    Cycle(Vec<T>),
    TooDeep(T),
    TooLarge(T),
}

impl<T: Member> Hierarchy<T> {
    /// `juniors` has, for each id, the direct juniors of a declared member.
    pub fn new(juniors: &[Option<&[T]>]) -> Result<Self, Vec<Fault<T>>> {
        let order = juniors_first(juniors)?;
        let mut below = vec![Vec::new(); juniors.len()];
        let mut depths = vec![0; juniors.len()];
        let mut pairs = 0;
        for member in order {
            let Some(direct) = juniors[member.place()] else {
                continue;
            };
            let mut all = vec![member];
            for junior in direct {
                all.extend_from_slice(&below[junior.place()]);
                depths[member.place()] = depths[member.place()].max(depths[junior.place()] + 1);
                if all.len() > 2 * juniors.len() {
                    all.sort();
                    all.dedup();
                }
            }
            all.sort();
            all.dedup();
            all.shrink_to_fit();
            pairs += all.len();
            if depths[member.place()] > limits::HIERARCHY_DEPTH {
                return Err(vec![Fault::TooDeep(member)]);
            }
            if pairs > limits::HIERARCHY_PAIRS {
                return Err(vec![Fault::TooLarge(member)]);
            }
            below[member.place()] = all;
        }
        let mut above = vec![Vec::new(); juniors.len()];
        for (senior, all) in below.iter().enumerate() {
            all.iter()
                .for_each(|junior| above[junior.place()].push(T::at(senior)));
        }
        Ok(Self { below, above })
    }

    /// The member and all that it inherits, sorted. Empty if it is not declared.
    pub fn below(&self, member: T) -> &[T] {
        self.below.get(member.place()).map_or(&[], |all| all)
    }

    /// The member and all that inherit it, sorted. Empty if it is not declared.
    pub fn above(&self, member: T) -> &[T] {
        self.above.get(member.place()).map_or(&[], |all| all)
    }

    pub fn inherits(&self, senior: T, junior: T) -> bool {
        self.below(senior).binary_search(&junior).is_ok()
    }

    pub fn same_as(&self, other: &Self) -> bool {
        (0..self.below.len().max(other.below.len()))
            .map(T::at)
            .all(|id| self.below(id) == other.below(id))
    }
}

/// A depth-first search without recursion, since a hostile file can chain a million groups.
fn juniors_first<T: Member>(juniors: &[Option<&[T]>]) -> Result<Vec<T>, Vec<Fault<T>>> {
    #[derive(Clone, Copy)]
    enum Mark {
        New,
        OnPath(usize),
        Done,
    }
    let mut marks = vec![Mark::New; juniors.len()];
    let (mut order, mut cycles) = (Vec::new(), Vec::new());
    for root in 0..juniors.len() {
        let Mark::New = marks[root] else { continue };
        marks[root] = Mark::OnPath(0);
        let mut path = vec![(T::at(root), 0)];
        while let Some((member, next)) = path.last_mut() {
            let Some(&junior) = juniors[member.place()].and_then(|direct| direct.get(*next)) else {
                marks[member.place()] = Mark::Done;
                order.push(*member);
                path.pop();
                continue;
            };
            *next += 1;
            match marks[junior.place()] {
                Mark::New => {
                    marks[junior.place()] = Mark::OnPath(path.len());
                    path.push((junior, 0));
                }
                Mark::OnPath(start) if cycles.len() < limits::ERRORS_SHOWN => {
                    cycles.push(Fault::Cycle(
                        path[start..].iter().map(|(member, _)| *member).collect(),
                    ));
                }
                Mark::OnPath(_) | Mark::Done => {}
            }
        }
    }
    if cycles.is_empty() {
        Ok(order)
    } else {
        Err(cycles)
    }
}
