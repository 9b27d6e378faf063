//! One person's part of a question: a small task, whose inputs are the party's roles.
//!
//! Two users whose tasks are equal can do, and have done to them, exactly the same. That is all that a class rests on.

use sha2::{Digest, Sha256};
use smallvec::SmallVec;

use super::copy::copy_part;
use crate::policy::RoleId;
use crate::reach::cut::{Atom, Ground};
use crate::reach::task::{Node, State, Task};

/// What the party can want of a person.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Output {
    /// They meet the invariant's condition.
    Forbidden,
    /// They hold a role that may use this one's rules.
    Holds(RoleId),
    /// A rule of this role allows impersonating them. No role is named for a rule that always counts.
    TakenBy(Option<RoleId>),
}

/// Some roles on which a result rests.
pub type Needs = SmallVec<[RoleId; 2]>;

/// The SHA-256 of a task, by which equal ones are found.
pub type Signature = [u8; 32];

pub struct Person {
    pub task: Task,
    /// With every input false.
    pub start: State,
    /// Those that are not constantly false, sorted.
    pub outputs: Vec<(Output, Node)>,
    /// The inputs that say that the party has a role.
    pub roles: Vec<(RoleId, Node)>,
    /// The input that says that they are in the party, if a rule `for self` can serve them.
    pub acts: Option<Node>,
    /// Whether no step on them can undo what another needs. A relaxed run is then a real one.
    pub is_monotone: bool,
    /// Whether they depend on a group's value that can change.
    pub reads_groups: bool,
}

/// The result of a relaxed run on a person's task.
pub struct Run {
    /// For each node that came true, when it did. Inputs of a gate came before it.
    order: SmallVec<[u32; 32]>,
}

const NEVER: u32 = u32::MAX;

impl Person {
    pub fn new(
        ground: &Ground,
        task: Task,
        start: State,
        outputs: impl Iterator<Item = (Output, Node)>,
    ) -> Self {
        let is_false = |node: Node| task.is_constant(node) && !task.is_and(node);
        let outputs = outputs.filter(|(_, node)| !is_false(*node)).collect();
        let mut roles = Vec::new();
        let mut acts = None;
        for literal in 0..task.literals() {
            match ground.atom(task.origin(literal)) {
                Atom::Role(role) => roles.push((role, literal)),
                Atom::Acts => acts = Some(literal),
                Atom::Flip(_) | Atom::Stray(_) => {}
            }
        }
        let mut literals = 0..task.literals();
        Self {
            is_monotone: literals
                .clone()
                .all(|literal| task.opposite(literal).is_none()),
            reads_groups: literals.any(|literal| ground.is_shared(task.origin(literal))),
            task,
            start,
            outputs,
            roles,
            acts,
        }
    }

    pub fn is_forbidden_now(&self) -> bool {
        let forbidden = self.nodes(|output| output == Output::Forbidden).next();
        forbidden.is_some_and(|node| self.task.holds(node, &self.start))
    }

    pub fn holds_a_role_now(&self) -> bool {
        let mut roles = self.nodes(|output| matches!(output, Output::Holds(_)));
        roles.any(|node| self.task.holds(node, &self.start))
    }

    /// The nodes of the outputs that `pick` chooses.
    pub fn nodes(&self, pick: impl Fn(Output) -> bool) -> impl Iterator<Item = Node> {
        let picked = self.outputs.iter().filter(move |(output, _)| pick(*output));
        picked.map(|(_, node)| *node)
    }

    /// A generous count of what it takes to keep them, with their share of a census.
    pub fn bytes(&self) -> usize {
        1024 + 24 * (self.task.size() + self.outputs.len())
    }

    /// How many roles they might bring to a party.
    pub fn holdable_count(&self) -> usize {
        self.nodes(|output| matches!(output, Output::Holds(_)))
            .count()
    }

    /// Equal for two people exactly if the parts of their tasks that these outputs read are.
    pub fn signature(&self, pick: impl Fn(Output) -> bool) -> Signature {
        let picked = self.outputs.iter().filter(|(output, _)| pick(*output));
        let (outputs, roots): (Vec<Output>, Vec<Node>) = picked.copied().unzip();
        let (part, roots) = copy_part(&self.task, &roots, |_| None);
        let mut words = vec![outputs.len(), part.literals()];
        for (output, root) in outputs.into_iter().zip(roots) {
            let (kind, role) = match output {
                Output::Forbidden => (0, None),
                Output::Holds(role) => (1, Some(role)),
                Output::TakenBy(role) => (2, role),
            };
            words.extend([kind, role.map_or(0, |role| role.index() + 1), root]);
        }
        let mut true_origins: Vec<Node> =
            self.start.ones().map(|one| self.task.origin(one)).collect();
        true_origins.sort_unstable();
        for literal in 0..part.literals() {
            let origin = part.origin(literal);
            words.extend([origin, true_origins.binary_search(&origin).is_ok().into()]);
        }
        for node in 0..part.nodes() {
            words.extend([part.is_and(node).into(), part.inputs(node).len()]);
            words.extend(part.inputs(node));
        }
        let bytes: Vec<u8> = words
            .into_iter()
            .flat_map(|word| (word as u32).to_le_bytes())
            .collect();
        Sha256::digest(bytes).into()
    }

    /// The start, in a party that has these roles.
    pub fn start_with(&self, has_role: impl Fn(RoleId) -> bool, acts: bool) -> State {
        let mut start = self.start.clone();
        for &(role, literal) in &self.roles {
            start.set(literal, has_role(role));
        }
        if let Some(literal) = self.acts {
            start.set(literal, acts);
        }
        start
    }

    /// A run in which nothing is ever lost. It is on the path of every event, so it allocates nothing for a small task.
    pub fn run(&self, has_role: impl Fn(RoleId) -> bool, acts: bool) -> Run {
        let task = &self.task;
        let mut missing: SmallVec<[u32; 32]> = task.thresholds().into();
        let mut order: SmallVec<[u32; 32]> = smallvec::smallvec![NEVER; task.nodes()];
        let mut queue: SmallVec<[Node; 32]> = self.start.ones().collect();
        queue.push(task.truth());
        queue.extend(self.acts.filter(|_| acts));
        let held = self.roles.iter().filter(|(role, _)| has_role(*role));
        queue.extend(held.map(|(_, literal)| *literal));
        for &node in &queue {
            order[node] = 0;
        }
        let mut next = 0;
        while let Some(&node) = queue.get(next) {
            next += 1;
            for reader in task.readers(node) {
                missing[reader] = missing[reader].wrapping_sub(1);
                if missing[reader] == 0 && order[reader] == NEVER {
                    order[reader] = queue.len() as u32;
                    queue.push(reader);
                }
            }
        }
        Run { order }
    }

    /// The roles by which the node came true in the run. Where steps can interfere, a real run may need any that it had.
    pub fn needs(&self, run: &Run, node: Node) -> Needs {
        let mut is_used = State::with_capacity(self.task.nodes());
        let mut unexplained = vec![node];
        while let Some(node) = unexplained.pop() {
            if is_used.put(node) || run.order[node] == 0 {
                continue;
            }
            if self.task.is_and(node) {
                unexplained.extend(self.task.inputs(node));
            } else {
                unexplained.extend(self.task.inputs(node).min_by_key(|input| run.order[*input]));
            }
        }
        let is_needed =
            |literal| run.reaches(literal) && (!self.is_monotone || is_used.contains(literal));
        let needed = self.roles.iter().filter(|(_, literal)| is_needed(*literal));
        needed.map(|(role, _)| *role).collect()
    }
}

impl Run {
    pub fn reaches(&self, node: Node) -> bool {
        self.order[node] != NEVER
    }
}
