//! A partial order over groups or roles, with its reflexive, transitive closure.
//!
//! A senior inherits its juniors. Both directions of the closure are kept, as sorted lists, and one
//! member is below another exactly if the other is above it.

use super::{GroupId, RoleId};
use crate::limits;

/// An id that a hierarchy can use as an index.
pub trait Member: Copy + Ord {
    fn from_index(index: usize) -> Self;
    fn to_index(self) -> usize;
}

impl Member for GroupId {
    fn from_index(index: usize) -> Self {
        Self::new(index)
    }

    fn to_index(self) -> usize {
        self.index()
    }
}

impl Member for RoleId {
    fn from_index(index: usize) -> Self {
        Self::new(index)
    }

    fn to_index(self) -> usize {
        self.index()
    }
}

/// Who inherits whom, directly or not.
#[derive(Clone, Debug, Default)]
pub struct Hierarchy<T> {
    below: Vec<Vec<T>>,
    above: Vec<Vec<T>>,
}

/// Why links of inheritance do not make a hierarchy.
pub enum HierarchyError<T> {
    /// Each member inherits the next, and the last inherits the first.
    Cycle(Vec<T>),
    /// The chain of juniors under this member is too long.
    TooDeep(T),
    /// With this member, the closure has too many pairs.
    TooLarge(T),
}

impl<T: Member> Hierarchy<T> {
    /// `juniors` has, for each id, the direct juniors of a declared member.
    pub fn new(juniors: &[Option<&[T]>]) -> Result<Self, Vec<HierarchyError<T>>> {
        let order = juniors_first(juniors)?;
        let mut below = vec![Vec::new(); juniors.len()];
        let mut depths = vec![0; juniors.len()];
        let mut pairs = 0;
        for member in order {
            let index = member.to_index();
            let Some(direct) = juniors[index] else {
                continue;
            };
            for junior in direct {
                depths[index] = depths[index].max(depths[junior.to_index()] + 1);
            }
            if depths[index] > limits::HIERARCHY_DEPTH {
                return Err(vec![HierarchyError::TooDeep(member)]);
            }
            below[index] = closure_of(member, direct, &below);
            pairs += below[index].len();
            if pairs > limits::HIERARCHY_PAIRS {
                return Err(vec![HierarchyError::TooLarge(member)]);
            }
        }
        let above = inverse(&below);
        Ok(Self { below, above })
    }

    /// The member and all that it inherits, sorted. Empty if it is not declared.
    pub fn below(&self, member: T) -> &[T] {
        self.below.get(member.to_index()).map_or(&[], Vec::as_slice)
    }

    /// The member and all that inherit it, sorted. Empty if it is not declared.
    pub fn above(&self, member: T) -> &[T] {
        self.above.get(member.to_index()).map_or(&[], Vec::as_slice)
    }

    /// A declared member counts as inheriting itself.
    pub fn inherits(&self, senior: T, junior: T) -> bool {
        self.below(senior).binary_search(&junior).is_ok()
    }

    /// Whether both have the same members and closure, even if one knows more undeclared ids.
    pub fn same_as(&self, other: &Self) -> bool {
        let id_count = self.below.len().max(other.below.len());
        let mut ids = (0..id_count).map(T::from_index);
        ids.all(|id| self.below(id) == other.below(id))
    }
}

/// The member and all that is below its direct juniors, whose own closures must be complete.
fn closure_of<T: Member>(member: T, direct: &[T], below: &[Vec<T>]) -> Vec<T> {
    let mut closure = vec![member];
    for junior in direct {
        closure.extend_from_slice(&below[junior.to_index()]);
        // Juniors may overlap a great deal, and the repeats must not fill the memory.
        if closure.len() > 2 * below.len() {
            closure.sort();
            closure.dedup();
        }
    }
    closure.sort();
    closure.dedup();
    closure.shrink_to_fit();
    closure
}

/// Seniors are visited in order, so each list comes out sorted.
fn inverse<T: Member>(below: &[Vec<T>]) -> Vec<Vec<T>> {
    let mut above = vec![Vec::new(); below.len()];
    for (senior, juniors) in below.iter().enumerate() {
        for junior in juniors {
            above[junior.to_index()].push(T::from_index(senior));
        }
    }
    above
}

/// How far the search has come with a member.
#[derive(Clone, Copy, PartialEq)]
enum VisitState {
    NotYet,
    /// With its index in the path.
    OnPath(usize),
    Done,
}

/// A member on the path of the search.
struct PathEntry<T> {
    member: T,
    juniors_visited: usize,
}

impl<T> PathEntry<T> {
    fn new(member: T) -> Self {
        Self {
            member,
            juniors_visited: 0,
        }
    }
}

/// All ids, each after its juniors, or else the first few cycles.
///
/// It is a depth-first search without recursion, since a hostile file can chain a million groups.
fn juniors_first<T: Member>(juniors: &[Option<&[T]>]) -> Result<Vec<T>, Vec<HierarchyError<T>>> {
    let mut visits = vec![VisitState::NotYet; juniors.len()];
    let mut order = Vec::new();
    let mut cycles = Vec::new();
    for root in 0..juniors.len() {
        if visits[root] != VisitState::NotYet {
            continue;
        }
        visits[root] = VisitState::OnPath(0);
        let mut path = vec![PathEntry::new(T::from_index(root))];
        while let Some(last) = path.last_mut() {
            let direct = juniors[last.member.to_index()].unwrap_or_default();
            let Some(&junior) = direct.get(last.juniors_visited) else {
                visits[last.member.to_index()] = VisitState::Done;
                order.push(last.member);
                path.pop();
                continue;
            };
            last.juniors_visited += 1;
            match visits[junior.to_index()] {
                VisitState::NotYet => {
                    visits[junior.to_index()] = VisitState::OnPath(path.len());
                    path.push(PathEntry::new(junior));
                }
                VisitState::OnPath(start) if cycles.len() < limits::ERRORS_SHOWN => {
                    let members = path[start..].iter().map(|entry| entry.member);
                    cycles.push(HierarchyError::Cycle(members.collect()));
                }
                VisitState::OnPath(_) | VisitState::Done => {}
            }
        }
    }
    if cycles.is_empty() {
        Ok(order)
    } else {
        Err(cycles)
    }
}
