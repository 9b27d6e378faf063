//! The thread that tries `unknown` questions again, with a budget that doubles from round to round.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::ITSELF;
use super::call_error::CallError;
use super::shared::Shared;
use crate::ids::HashMap;
use crate::monitor::Round;
use crate::policy::Invariant;
use crate::reach::Budget;
use crate::state::Command;
use crate::store::StoreError;

const IDLE: Duration = Duration::from_millis(100);
/// With the default short budget, the longest try takes about an hour.
const MAX_DOUBLINGS: u32 = 14;

/// What has gone into one invariant since it was last defined.
struct Effort {
    invariant: Arc<Invariant>,
    round: Round,
    doublings: u32,
    spent: Duration,
}

/// Always works on the invariant that has had the least time so far.
pub fn run(shared: &Arc<Shared>) -> Result<(), StoreError> {
    let runtime = tokio::runtime::Builder::new_current_thread().build().ok();
    let mut efforts = HashMap::default();
    while !shared.is_stopping() {
        let undecided = shared.progress.borrow().undecided.clone();
        follow(&mut efforts, &undecided);
        let Some(effort) = efforts.values_mut().min_by_key(|effort| effort.spent) else {
            std::thread::sleep(IDLE);
            continue;
        };
        if let Some(settle) = try_next(shared, effort, undecided)
            && let Some(runtime) = &runtime
            && runtime.block_on(put_into_effect(shared, settle)).is_err()
        {
            break;
        }
    }
    Ok(())
}

/// Keeps one effort for each undecided invariant. One that was edited starts afresh.
fn follow(efforts: &mut HashMap<String, Effort>, undecided: &[Arc<Invariant>]) {
    efforts.retain(|_, effort| {
        let mut undecided = undecided.iter();
        undecided.any(|invariant| Arc::ptr_eq(invariant, &effort.invariant))
    });
    for invariant in undecided {
        let effort = efforts.entry(invariant.name.clone());
        effort.or_insert_with(|| Effort {
            invariant: invariant.clone(),
            round: Round::default(),
            doublings: 0,
            spent: Duration::ZERO,
        });
    }
}

/// Tries the round's next question, and gives the command that settles it if the budget sufficed.
fn try_next(
    shared: &Arc<Shared>,
    effort: &mut Effort,
    undecided: Vec<Arc<Invariant>>,
) -> Option<Command> {
    let name = &effort.invariant.name;
    let question = shared.monitor.read().next_unknown(name, &mut effort.round);
    let Some(question) = question else {
        effort.round = Round::default();
        effort.doublings = MAX_DOUBLINGS.min(effort.doublings + 1);
        // A try can also fail at once, for lack of memory.
        std::thread::sleep(IDLE * effort.doublings);
        return None;
    };
    let began = Instant::now();
    let time = shared.short_budget() * (2 << effort.doublings);
    let answer = question.solve(&yielding_budget(shared, time, undecided));
    effort.spent += began.elapsed();
    shared.monitor.write().offer(answer)
}

/// A long try gives way when its question is gone, or a new one has come.
fn yielding_budget(shared: &Arc<Shared>, time: Duration, undecided: Vec<Arc<Invariant>>) -> Budget {
    let watched = shared.clone();
    shared.budget(time).until(move || {
        let progress = watched.progress.borrow();
        let now = progress.undecided.iter().map(Arc::as_ptr);
        watched.is_stopping() || !now.eq(undecided.iter().map(Arc::as_ptr))
    })
}

/// Waits for the analysis too, or the same question would be tried again.
async fn put_into_effect(shared: &Shared, settle: Command) -> Result<(), CallError> {
    shared.writer.execute(ITSELF, settle).await?;
    shared.caught_up().await?;
    Ok(())
}
