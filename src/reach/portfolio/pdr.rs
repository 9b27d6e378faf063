//! Property-directed reachability (Bradley's IC3, as arranged by Eén, Mishchenko and Brayton).
//!
//! PDR works backwards from the goal, and learns which states cannot be reached in few steps. A *cube* is a sorted set
//! of literals, and stands for the states in which all of them are true. A cube is *blocked at level `k`* if no run of
//! `k` steps or fewer ends in it. *Frame `k`* is the states that are in no cube of level `k` or above.
//!
//! **Invariant.** Every frame has the start, and each step from frame `k` ends in frame `k + 1`.
//!
//! Each round adds a level, and clears the top frame of the goal:
//!
//! 1. A SAT solver finds a cube of that frame that meets the goal. It becomes an *obligation*: block it.
//! 2. If a step leads into an obligation from the frame below, the cube that this step starts from becomes an
//!    obligation one level down. A chain of those that arrives at the start is a plan.
//! 3. If no step does, the cube is blocked. It is widened by dropping every literal that the argument can spare, so that
//!    one lesson rules out many states, and is recorded at the highest level at which it holds.
//!
//! Between rounds, cubes move up as far as they can. If that empties a level, two neighbouring frames are equal. By the
//! invariant no step leaves that frame, and it has the start and misses the goal: its cubes are a proof.
//!
//! Each step sets one literal, so a state enters a cube only by lacking exactly one of its literals and meeting that
//! literal's guard. One query for each literal asks just that, and no variable for a next state is needed.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use batsat::Lit;

use super::cnf::{Sat, StateVariables};
use super::witness::{EVERY_LEVEL, Witness};
use crate::reach::Budget;
use crate::reach::task::{Cube, Node, Problem, Solution, State, Task};

/// What an obligation costs beside its literals.
const BYTES_PER_OBLIGATION: usize = 96;
/// What it costs a cube to take in a literal. One that is true at the start needs no step, and leads there sooner.
const COST_IF_TRUE_AT_START: usize = 1;
const COST_IF_FALSE_AT_START: usize = 8;

/// A plan or a proof, or `None` if the budget ends first.
///
/// `known` are cubes that are never reached. They must be closed already, and the start must be in none of them.
pub fn pdr(problem: &Problem, mut known: Vec<Cube>, budget: &Budget) -> Option<Solution> {
    let Problem { task, start } = problem;
    let mut pdr = Pdr::new(problem, budget);
    for cube in &known {
        pdr.forbid(cube, None);
    }
    let goal = pdr.encoding.node(&mut pdr.sat, task.goal);
    if !pdr.sat.solve(&[goal])? {
        return Some(Solution::nogoods(known));
    }
    for cube in &known {
        pdr.witness.forbid(cube, EVERY_LEVEL);
    }
    // Frame zero allows nothing that is false at the start.
    let bottom = pdr.add_level();
    for literal in 0..task.literals() {
        if !start.contains(literal) {
            pdr.forbid(&[literal], Some(bottom));
        }
    }
    loop {
        let top = pdr.add_level();
        if let Propagation::ClosedFrom(level) = pdr.propagate()? {
            known.extend(pdr.levels.drain(level..).flatten());
            return Some(Solution::nogoods(known));
        }
        while pdr.sat.solve(&[pdr.switches[top], goal])? {
            let cube = pdr.with_support(task.goal, Cube::new());
            if let Blocking::Plan(plan) = pdr.block(cube, top)? {
                return Some(Solution::Plan(plan));
            }
        }
    }
}

/// A cube from which the goal can be reached.
struct Obligation {
    cube: Cube,
    /// `None` if the cube meets the goal itself.
    onward: Option<Onward>,
}

/// The next step on the way to the goal, and the index of the obligation that it leads into.
#[derive(Clone, Copy)]
struct Onward {
    step: Node,
    obligation: usize,
}

/// Whether one step leads from a frame into a cube.
enum Entrance {
    /// Setting `step` does, in any state of the cube `from`.
    By { step: Node, from: Cube },
    /// None does, nor even into the larger set of states that this part of the cube stands for.
    Blocked(Cube),
}

/// What became of the attempt to block a cube that meets the goal.
enum Blocking {
    Blocked,
    Plan(Vec<Node>),
}

/// What came of moving cubes up.
enum Propagation {
    /// The cubes of this level and above are a proof.
    ClosedFrom(usize),
    StillOpen,
}

/// The frames. A method that gives an `Option` gives `None` when the budget ends.
struct Pdr<'a> {
    task: &'a Task,
    start: &'a State,
    budget: &'a Budget,
    sat: Sat,
    /// The one state that all queries are about.
    encoding: StateVariables<'a>,
    witness: Witness<'a>,
    /// Assuming a level's switch turns on its cubes and those above, and so confines a query to that frame.
    switches: Vec<Lit>,
    /// The blocked cubes, each at the highest level at which it is known to be.
    levels: Vec<Vec<Cube>>,
    /// How often each literal has been part of a blocked cube.
    activity: Vec<u32>,
}

impl<'a> Pdr<'a> {
    fn new(Problem { task, start }: &'a Problem, budget: &'a Budget) -> Self {
        Self {
            task,
            start,
            budget,
            sat: Sat::new(budget),
            encoding: StateVariables::new(task),
            witness: Witness::new(task, start),
            switches: Vec::new(),
            levels: Vec::new(),
            activity: vec![0; task.literals()],
        }
    }

    /// Adds an empty level at the top, and gives its number.
    fn add_level(&mut self) -> usize {
        let switch = self.sat.fresh();
        if let Some(&below) = self.switches.last() {
            self.sat.add([!below, switch]);
        }
        self.switches.push(switch);
        self.levels.push(Vec::new());
        self.levels.len() - 1
    }

    fn variables(&mut self, cube: &[Node]) -> Vec<Lit> {
        cube.iter()
            .map(|literal| self.encoding.node(&mut self.sat, *literal))
            .collect()
    }

    /// Tells the SAT solver that the frames up to `level`, or else all frames, have no state of the cube.
    fn forbid(&mut self, cube: &[Node], level: Option<usize>) {
        let some_is_false = self.variables(cube).into_iter().map(|variable| !variable);
        let switched_off = level.map(|level| !self.switches[level]);
        self.sat.add(some_is_false.chain(switched_off));
    }

    fn holds_at_start(&self, cube: &[Node]) -> bool {
        cube.iter().all(|literal| self.start.contains(*literal))
    }

    /// `cube`, and literals that make the node true in the solver's model.
    fn with_support(&self, node: Node, mut cube: Cube) -> Cube {
        let literal_cost = |literal| self.cost_of_adding(literal, &cube);
        let rank = |input| self.task.support_cost(input, &literal_cost);
        let mut support = Vec::new();
        self.task
            .support(node, &rank, &mut |literal| support.push(literal));
        cube.extend(support);
        cube.sort_unstable();
        cube.dedup();
        cube
    }

    /// `None` unless the literal is true in the solver's model.
    fn cost_of_adding(&self, literal: Node, cube: &[Node]) -> Option<usize> {
        if !self.sat.is_true(self.encoding.known(literal)?) {
            None
        } else if cube.binary_search(&literal).is_ok() {
            Some(0)
        } else if self.start.contains(literal) {
            Some(COST_IF_TRUE_AT_START)
        } else {
            Some(COST_IF_FALSE_AT_START)
        }
    }

    /// Whether a state of frame `level - 1` can enter the cube, which must not hold at the start.
    fn entrance(&mut self, cube: &[Node], level: usize) -> Option<Entrance> {
        // All that frame zero has holds at the start, so no obligation of that level gets here.
        debug_assert!(level > 0 && !self.holds_at_start(cube));
        let frame = level - 1;
        let variables = self.variables(cube);
        // Only the literals that some refutation blames stay in the cube, and only those need a query of their own. The
        // first is one that is false at the start, so that what stays does not hold there either.
        let seed = (0..cube.len())
            .filter(|at| !self.start.contains(cube[*at]))
            .max_by_key(|at| self.activity[cube[*at]])?;
        let mut kept = vec![seed];
        let mut next = 0;
        let mut assumptions = Vec::new();
        while let Some(&at) = kept.get(next) {
            next += 1;
            let step = cube[at];
            if self.task.is_unobtainable(step) {
                continue;
            }
            if let Some(from) = self.witness.predecessor(cube, step, frame) {
                return Some(Entrance::By { step, from });
            }
            // Has the frame a state that lacks this literal, meets its guard, and has the rest of the cube? The
            // solver tends to blame early assumptions, so the literals that stay anyway come first.
            let guard = self.task.guard(step);
            let guard_holds = self.encoding.node(&mut self.sat, guard);
            let other_kept = kept.iter().copied().filter(|other| *other != at);
            let not_kept = (0..cube.len()).filter(|other| !kept.contains(other));
            assumptions.clear();
            assumptions.extend([self.switches[frame], !variables[at], guard_holds]);
            assumptions.extend(
                other_kept
                    .chain(not_kept.clone())
                    .map(|other| variables[other]),
            );
            if self.sat.solve(&assumptions)? {
                let from = self.with_support(guard, without(cube, step));
                return Some(Entrance::By { step, from });
            }
            let blamed: Vec<_> = not_kept
                .filter(|other| self.sat.blames(variables[*other]))
                .collect();
            kept.extend(blamed);
        }
        kept.sort_unstable();
        let core = kept.into_iter().map(|at| cube[at]).collect();
        Some(Entrance::Blocked(core))
    }

    /// Blocks a cube that meets the goal at `top`, or finds a plan through it.
    fn block(&mut self, cube: Cube, top: usize) -> Option<Blocking> {
        let mut obligations = vec![Obligation { cube, onward: None }];
        // Each obligation's index, with the level at which it is to be blocked: the lowest first, then the newest.
        let mut queue = BinaryHeap::from([(Reverse(top), 0)]);
        let mut bytes = 0;
        while let Some((Reverse(level), index)) = queue.pop() {
            if self.budget.is_spent() || bytes > self.budget.memory_bytes {
                return None;
            }
            let cube = &obligations[index].cube;
            if self.holds_at_start(cube) {
                return Some(Blocking::Plan(plan_from(&obligations, index)));
            }
            let blocked_up_to = match self.highest_block(cube, level, top) {
                Some(known_level) => known_level,
                None => match self.entrance(cube, level)? {
                    Entrance::Blocked(core) => self.learn(core, level, top)?,
                    Entrance::By { step, from } => {
                        // The predecessor must be blocked first. This one then has another turn.
                        bytes += BYTES_PER_OBLIGATION + size_of::<Node>() * from.len();
                        queue.push((Reverse(level), index));
                        queue.push((Reverse(level - 1), obligations.len()));
                        let onward = Some(Onward {
                            step,
                            obligation: index,
                        });
                        obligations.push(Obligation { cube: from, onward });
                        continue;
                    }
                },
            };
            // The cube still leads to the goal. Following it up now finds plans that are longer than `top`.
            if blocked_up_to < top {
                queue.push((Reverse(blocked_up_to + 1), index));
            }
        }
        Some(Blocking::Blocked)
    }

    /// The highest of the levels from `lowest` to `top` at which a recorded cube blocks this one, if there is one.
    fn highest_block(&self, cube: &[Node], lowest: usize, top: usize) -> Option<usize> {
        let blocks_it = |level: &usize| self.levels[*level].iter().any(|old| is_subset(old, cube));
        (lowest..=top).rev().find(blocks_it)
    }

    /// Widens a blocked cube, records it at the highest level at which it is blocked, and gives that level.
    fn learn(&mut self, cube: Cube, mut level: usize, top: usize) -> Option<usize> {
        let mut cube = self.widen(cube, level)?;
        while level < top
            && let Entrance::Blocked(core) = self.entrance(&cube, level + 1)?
        {
            cube = core;
            level += 1;
        }
        for &literal in &cube {
            self.activity[literal] = self.activity[literal].saturating_add(1);
        }
        self.record(cube, level);
        Some(level)
    }

    /// Drops each literal without which the cube is still blocked. Those that have rarely mattered are tried first.
    fn widen(&mut self, mut cube: Cube, level: usize) -> Option<Cube> {
        let mut candidates = cube.clone();
        candidates.sort_by_key(|literal| self.activity[*literal]);
        for candidate in candidates {
            let smaller = without(&cube, candidate);
            if smaller.len() < cube.len()
                && !self.holds_at_start(&smaller)
                && let Entrance::Blocked(core) = self.entrance(&smaller, level)?
            {
                cube = core;
            }
        }
        Some(cube)
    }

    /// Adds a blocked cube to a level, in place of the cubes there and below that it makes needless.
    fn record(&mut self, cube: Cube, level: usize) {
        debug_assert!(cube.is_sorted() && !self.holds_at_start(&cube));
        for cubes in &mut self.levels[..=level] {
            cubes.retain(|old| !is_subset(&cube, old));
        }
        self.forbid(&cube, Some(level));
        self.witness.forbid(&cube, level);
        self.levels[level].push(cube);
    }

    /// Moves cubes up as far as they go, until a level is left empty.
    fn propagate(&mut self) -> Option<Propagation> {
        for level in 1..self.levels.len() - 1 {
            for cube in self.levels[level].clone() {
                // A cube that moved up before may have taken this one's place.
                if self.levels[level].contains(&cube)
                    && let Entrance::Blocked(core) = self.entrance(&cube, level + 1)?
                {
                    self.record(core, level + 1);
                }
            }
            if self.levels[level].is_empty() {
                return Some(Propagation::ClosedFrom(level + 1));
            }
        }
        Some(Propagation::StillOpen)
    }
}

/// The steps that lead from an obligation to the goal.
fn plan_from(obligations: &[Obligation], mut index: usize) -> Vec<Node> {
    let mut plan = Vec::new();
    while let Some(onward) = obligations[index].onward {
        plan.push(onward.step);
        index = onward.obligation;
    }
    plan
}

fn without(cube: &[Node], dropped: Node) -> Cube {
    cube.iter()
        .copied()
        .filter(|literal| *literal != dropped)
        .collect()
}

/// `large` must be sorted.
fn is_subset(small: &[Node], large: &[Node]) -> bool {
    small.len() <= large.len()
        && small
            .iter()
            .all(|literal| large.binary_search(literal).is_ok())
}
