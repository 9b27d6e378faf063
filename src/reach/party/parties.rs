//! Every largest party that a user can have, up to the exchange of users who are alike.
//!
//! A class may have thousands of users, and a few are as good as all. Take any run, and for each role the first user
//! of a large class to hold it. Give that role a user of its own, who copies those steps up to that moment, and then
//! stays as they are. One more copies whoever ends in the forbidden state. Each role is then there whenever it was
//! before, so the run still works, and a class needs one user more than it has roles to bring.
//!
//! That fails where a change to a group's value can take a role from someone who stays as they are. A task that had to
//! leave out such users can find a plan, and proves nothing.

use super::census::{Census, Class, ClassId};
use super::closure::Closure;
use super::joint::Part;
use super::person::Output;
use crate::ids::IndexMap;

/// Where no number of users is known to be enough, at least this many of a class take part.
const COPIES_TRIED: usize = 6;

/// What the users of a class must be enough for.
#[derive(Clone, Copy)]
pub enum Copies {
    ForAnyPlan,
    /// A plan of this length has an actor for each step, and one account that ends in the forbidden state.
    ForSteps(usize),
}

impl Copies {
    /// More users of the class than this are never put into a task.
    pub fn of(self, class: &Class) -> usize {
        let enough = class.person.holdable_count() + 1;
        match self {
            Self::ForSteps(steps) => steps + 1,
            Self::ForAnyPlan if class.person.reads_groups => enough.max(COPIES_TRIED),
            Self::ForAnyPlan => enough,
        }
    }
}

/// One who could be a helper.
struct Candidate {
    class: ClassId,
    /// Whether the one before is just like them. A party has this one only with that one.
    is_a_copy: bool,
}

pub struct Parties<'a> {
    census: &'a Census,
    subject: ClassId,
    copies: Copies,
    candidates: Vec<Candidate>,
    size: usize,
    /// The places of the last party's helpers, rising. Absent before the first.
    chosen: Option<Vec<usize>>,
    are_enough: bool,
}

impl<'a> Parties<'a> {
    pub fn new(census: &'a Census, subject: ClassId, max_helpers: usize, copies: Copies) -> Self {
        let mut parties = Self {
            census,
            subject,
            copies,
            candidates: Vec::new(),
            size: 0,
            chosen: None,
            are_enough: true,
        };
        // Where anyone can be impersonated, it also matters who is left over.
        let mut alike: IndexMap<_, Vec<ClassId>> = IndexMap::default();
        for class in census.present() {
            if let Some(kind) = census.class(class).as_helper {
                let key = (kind, census.has_targets().then_some(class));
                alike.entry(key).or_default().push(class);
            }
        }
        for classes in alike.values() {
            parties.add_candidates(classes, max_helpers);
        }
        parties.size = max_helpers.min(parties.candidates.len());
        parties
    }

    fn others_in(&self, class: ClassId) -> usize {
        let count = self.census.count(class);
        count.saturating_sub(usize::from(class == self.subject))
    }

    /// How many of the `available` users of a class take part.
    fn limit(&mut self, class: ClassId, available: usize) -> usize {
        let class = self.census.class(class);
        let limit = self.copies.of(class);
        self.are_enough &= available <= limit || !class.person.reads_groups;
        available.min(limit)
    }

    fn add_candidates(&mut self, alike: &[ClassId], max_helpers: usize) {
        let available: usize = alike.iter().map(|class| self.others_in(*class)).sum();
        let wanted = self.limit(alike[0], available.min(max_helpers));
        let first = self.candidates.len();
        for &class in alike {
            let taken = self.candidates.len() - first;
            for _ in 0..self.others_in(class).min(wanted - taken) {
                let is_a_copy = self.candidates.len() > first;
                self.candidates.push(Candidate { class, is_a_copy });
            }
        }
    }

    /// The helpers of the next party.
    pub fn next(&mut self) -> Option<Vec<ClassId>> {
        let chosen = match self.chosen.take() {
            None => (0..self.size).collect(),
            Some(mut chosen) => loop {
                // The last helper who can still move goes on to the next kind, and those after them follow closely.
                let last = chosen.pop()?;
                let mut later = last + 1..self.candidates.len();
                let next_kind = later.find(|place| !self.candidates[*place].is_a_copy);
                let left = self.size - chosen.len();
                if let Some(place) = next_kind.filter(|place| place + left <= self.candidates.len())
                {
                    chosen.extend(place..place + left);
                    break chosen;
                }
            },
        };
        let classes = chosen
            .iter()
            .map(|place| self.candidates[*place].class)
            .collect();
        self.chosen = Some(chosen);
        Some(classes)
    }

    /// The helpers, and those whom their party might impersonate to some purpose.
    pub fn with_targets(&mut self, helpers: &[ClassId], closure: &Closure) -> Vec<Part> {
        let part = |class, is_helper| Part { class, is_helper };
        let mut cast: Vec<Part> = helpers.iter().map(|class| part(*class, true)).collect();
        for class in closure.impersonated() {
            let outputs = &self.census.class(class).person.outputs;
            if outputs
                .iter()
                .all(|(output, _)| matches!(output, Output::TakenBy(_)))
            {
                continue;
            }
            let as_helpers = helpers.iter().filter(|helper| **helper == class).count();
            let count = self.limit(class, self.others_in(class) - as_helpers);
            cast.extend(std::iter::repeat_n(part(class, false), count));
        }
        cast
    }

    /// Whether nobody who might have mattered has been left out so far.
    pub fn are_enough(&self) -> bool {
        self.are_enough
    }
}
