//! The thread that tries `unknown` questions again, with a budget that doubles from round to round.

use std::sync::Arc;
use std::time::Duration;

use super::{ITSELF, Shared};
use crate::ids::HashMap;
use crate::monitor::Round;
use crate::policy::Invariant;
use crate::store::StoreError;

const IDLE: Duration = Duration::from_millis(100);
/// With the default short budget, the longest try takes about an hour.
const MAX_DOUBLINGS: u32 = 14;

#[derive(Default)]
struct Effort {
    round: Round,
    doublings: u32,
    spent: Duration,
}

pub fn run(shared: &Arc<Shared>) -> Result<(), StoreError> {
    let runtime = tokio::runtime::Builder::new_current_thread().build().ok();
    let mut efforts: HashMap<String, (Arc<Invariant>, Effort)> = HashMap::default();
    while !shared.is_stopping() {
        let open = shared.progress.borrow().undecided.clone();
        efforts.retain(|_, (known, _)| open.iter().any(|invariant| Arc::ptr_eq(invariant, known)));
        for invariant in &open {
            efforts
                .entry(invariant.name.clone())
                .or_insert_with(|| (invariant.clone(), Effort::default()));
        }
        let Some((invariant, effort)) = efforts.values_mut().min_by_key(|(_, effort)| effort.spent)
        else {
            std::thread::sleep(IDLE);
            continue;
        };
        let detached = shared
            .monitor
            .read()
            .next_unknown(&invariant.name, &mut effort.round);
        let Some(detached) = detached else {
            (effort.round, effort.doublings) =
                (Round::default(), MAX_DOUBLINGS.min(effort.doublings + 1));
            // A try can also fail at once, for lack of memory.
            std::thread::sleep(IDLE * effort.doublings);
            continue;
        };
        let (solver, began) = (shared.config.solver, std::time::Instant::now());
        let time = Duration::from_millis(solver.budget_ms.into()) * (2 << effort.doublings);
        // A long try gives way when its question is gone, or a new one has come.
        let (watched, before) = (shared.clone(), open.clone());
        let is_outdated = move || watched.is_stopping() || !is_same(&before, &watched);
        let answer =
            detached.solve(&crate::clock::budget(time, solver.memory_mib).until(is_outdated));
        effort.spent += began.elapsed();
        let settlement = shared.monitor.write().offer(detached, answer);
        if let (Some(body), Some(runtime)) = (settlement, &runtime) {
            let logged = async {
                shared
                    .writer
                    .run(|writer| Ok(writer.append(ITSELF, body)))
                    .await?;
                shared.caught_up().await
            };
            if runtime.block_on(logged).is_err() {
                break;
            }
        }
    }
    Ok(())
}

fn is_same(before: &[Arc<Invariant>], shared: &Shared) -> bool {
    shared
        .progress
        .borrow()
        .undecided
        .iter()
        .map(Arc::as_ptr)
        .eq(before.iter().map(Arc::as_ptr))
}
