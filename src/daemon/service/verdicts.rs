//! Pages of verdicts, of now or of the past.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prost::Message;

use super::invariants::describe;
use super::{RESPONSE_BYTES, Service};
use crate::daemon::errors::Error;
use crate::ids::HashSet;
use crate::limits;
use crate::monitor::{BatchOptions, BatchSolver, Counts, in_scope};
use crate::policy::Invariant;
use crate::state::{Step, UserId, Verdict, World};
use crate::store::Past;
use crate::text::nfc;
use crate::wire::{Numbered, each, v1};

const DEFAULT_PAGE_ROWS: usize = 1000;
/// A page of the present keeps the analyser waiting, so it ends early if it takes this long.
const PAGE_TIME: Duration = Duration::from_millis(50);
/// For a plan that has to be found again.
const PLAN_TIME: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Caches {
    /// All users by name. Users are never renamed or forgotten, so it is good while their number stays.
    order: Mutex<Arc<[UserId]>>,
    /// The point in the past that was last asked about, for its next pages.
    past: Mutex<Option<(Instant, Arc<Past>)>>,
}

/// Where verdicts and plans come from.
trait Book {
    fn counts(&self, invariant: usize) -> Counts;
    /// `None` if the invariant is not about the user.
    fn verdict(&self, invariant: usize, user: UserId) -> Option<Verdict>;
    /// `row` is the user's place on the page.
    fn plan(&mut self, invariant: usize, user: UserId, row: usize) -> Option<Vec<Step>>;
}

struct Present<'a> {
    monitor: &'a crate::monitor::Monitor,
    /// Rows whose plan must be found again, once the monitor is let go.
    unplanned: Vec<(usize, crate::monitor::DetachedQuestion)>,
}

impl Book for Present<'_> {
    fn counts(&self, invariant: usize) -> Counts {
        self.monitor.invariant_monitors()[invariant].counts()
    }

    fn verdict(&self, invariant: usize, user: UserId) -> Option<Verdict> {
        self.monitor.invariant_monitors()[invariant].verdict(user)
    }

    fn plan(&mut self, invariant: usize, user: UserId, row: usize) -> Option<Vec<Step>> {
        let (watch, world) = (
            &self.monitor.invariant_monitors()[invariant],
            &self.monitor.world,
        );
        let plan = watch.plan(world, user);
        self.unplanned
            .extend(plan.is_none().then(|| (row, watch.detach(world, user))));
        plan
    }
}

/// The verdicts are the recorded ones; only plans are solved for.
struct Earlier<'a> {
    past: &'a Past,
    invariants: Vec<(&'a Arc<Invariant>, Scope, BatchSolver<'a>)>,
}

/// The users that an invariant is limited to, if it is.
type Scope = Option<HashSet<UserId>>;

impl Book for Earlier<'_> {
    fn counts(&self, invariant: usize) -> Counts {
        let (world, mut counts) = (&self.past.world, Counts::default());
        for (user, verdict) in world
            .live_users()
            .filter_map(|user| Some((user, self.verdict(invariant, user)?)))
        {
            counts.add_user(
                verdict,
                world
                    .waivers()
                    .covering(&self.invariants[invariant].0.name, user, verdict)
                    .is_some(),
            );
        }
        counts
    }

    fn verdict(&self, invariant: usize, user: UserId) -> Option<Verdict> {
        let (invariant, scope, _) = &self.invariants[invariant];
        let is_about = self.past.world.is_live(user)
            && scope.as_ref().is_none_or(|scope| scope.contains(&user));
        is_about.then(|| self.past.recorded.of(&invariant.name)(user))
    }

    fn plan(&mut self, invariant: usize, user: UserId, _: usize) -> Option<Vec<Step>> {
        let solver = &mut self.invariants[invariant].2;
        let decision = solver.decide(user);
        (decision.verdict == Verdict::Reachable).then_some(decision.steps)
    }
}

impl Service {
    pub(super) async fn verdicts(
        &self,
        request: v1::ListVerdictsRequest,
    ) -> Result<v1::ListVerdictsResponse, Error> {
        let past = self.past(request.at).await?;
        self.blocking(move |service| {
            let budgets =
                || crate::clock::budget(PLAN_TIME, service.shared.config.solver.memory_mib);
            if let Some(past) = past {
                let (world, users) = (&past.world, past.world.live_users().collect::<Vec<_>>());
                let invariants = world.invariants().map(|invariant| {
                    let scope = (!invariant.users.is_empty())
                        .then(|| in_scope(world, invariant, &users).into_iter().collect());
                    (
                        invariant,
                        scope,
                        BatchSolver::new(
                            world,
                            invariant.clone(),
                            BatchOptions::default(),
                            &budgets,
                        ),
                    )
                });
                let mut book = Earlier {
                    past: &past,
                    invariants: invariants.collect(),
                };
                return service.page(world, past.seq, &mut book, &request);
            }
            let monitor = service.shared.monitor.read();
            let mut book = Present {
                monitor: &monitor,
                unplanned: Vec::new(),
            };
            let mut page = service.page(&monitor.world, monitor.seq, &mut book, &request)?;
            let unplanned = book.unplanned;
            drop(monitor);
            for (row, detached) in unplanned {
                page.verdicts[row].plan = each(detached.plan(&budgets()).unwrap_or_default());
            }
            Ok(page)
        })
        .await
    }

    /// Waits for analysis, and gives the past if a moment is named.
    pub(super) async fn past(
        &self,
        moment: Option<v1::Moment>,
    ) -> Result<Option<Arc<Past>>, Error> {
        const KEPT: Duration = Duration::from_secs(30);
        let analysed = self.shared.caught_up().await?.seq;
        let Some(at) = moment.and_then(|moment| moment.at) else {
            return Ok(None);
        };
        let past = self.blocking(move |service| {
            let store = &service.shared.store;
            let seq = match at {
                v1::moment::At::Seq(seq) => seq,
                v1::moment::At::Time(time) => {
                    store.seq_at(crate::wire::time(Some(time))?)?.min(analysed)
                }
            };
            if !(1..=analysed).contains(&seq) {
                let began = store
                    .entry(1)?
                    .map(|first| format!(", and began at {:.0}", first.time))
                    .unwrap_or_default();
                return Err(Error::OutOfRange(format!(
                    "the log has no entry at that point; it runs from 1 to {analysed}{began}"
                )));
            }
            // The lock also keeps replays from running side by side.
            let mut cached = service.caches.past.lock();
            let known = cached
                .take()
                .map(|(_, past)| past)
                .filter(|past| past.seq == seq);
            let past = known.map_or_else(|| store.recover(seq).map(Arc::new), Ok)?;
            *cached = Some((Instant::now(), past.clone()));
            Ok(Some(past))
        });
        let (past, caches) = (past.await, self.caches.clone());
        tokio::spawn(async move {
            tokio::time::sleep(KEPT).await;
            caches
                .past
                .try_lock()
                .and_then(|mut cached| cached.take_if(|(used, _)| used.elapsed() >= KEPT))
        });
        past
    }

    fn order(&self, world: &World) -> Arc<[UserId]> {
        let mut order = self.caches.order.lock();
        if order.len() != world.seen_user_count() {
            let mut users = world.seen_users();
            users.sort_unstable_by_key(|user| world.user_name(*user));
            *order = users.into();
        }
        order.clone()
    }

    fn page(
        &self,
        world: &World,
        seq: u64,
        book: &mut impl Book,
        request: &v1::ListVerdictsRequest,
    ) -> Result<v1::ListVerdictsResponse, Error> {
        let wanted = nfc(&request.invariant);
        let mut invariants: Vec<_> = world
            .invariants()
            .enumerate()
            .filter(|(_, x)| wanted.is_empty() || x.name == wanted)
            .collect();
        if invariants.is_empty() && !wanted.is_empty() {
            return Err(Error::no_invariant(world, &wanted));
        }
        let users = match &*nfc(&request.user) {
            "" => self.order(world),
            name => [super::subject::find_user(world, name)?].into(),
        };
        let mut page = v1::ListVerdictsResponse {
            seq,
            ..Default::default()
        };
        let mut skipped = 0;
        if request.page_token.is_empty() {
            page.invariants = invariants
                .iter()
                .map(|(at, x)| describe(world.policy(), x, book.counts(*at)))
                .collect();
        } else {
            let bad_token = || {
                Error::BadRequest(
                    "the page token is not one of ours, or its invariant is gone; start again"
                        .into(),
                )
            };
            let (invariant, user): (String, String) =
                serde_json::from_str(&request.page_token).map_err(|_| bad_token())?;
            invariants.drain(
                ..invariants
                    .iter()
                    .position(|(_, x)| x.name == invariant)
                    .ok_or_else(bad_token)?,
            );
            skipped = users.partition_point(|other| world.user_name(*other) < &*user);
        }
        let rows = match request.page_size as usize {
            0 => DEFAULT_PAGE_ROWS,
            rows => rows.min(limits::PAGE_ROWS),
        };
        let (began, mut bytes) = (Instant::now(), 0);
        for (at, invariant) in invariants {
            for &user in &users[std::mem::take(&mut skipped)..] {
                let Some(verdict) = book
                    .verdict(at, user)
                    .filter(|x| !request.findings_only || *x != Verdict::Safe)
                else {
                    continue;
                };
                let (row, name) = (page.verdicts.len(), world.user_name(user));
                if row == rows
                    || bytes >= 2 * RESPONSE_BYTES
                    || row > 0 && began.elapsed() > PAGE_TIME
                {
                    page.next_page_token =
                        serde_json::to_string(&(&invariant.name, name)).unwrap_or_default();
                    return Ok(page);
                }
                let plan = (verdict == Verdict::Reachable)
                    .then(|| book.plan(at, user, row))
                    .flatten()
                    .unwrap_or_default();
                let waiver_id = world
                    .waivers()
                    .covering(&invariant.name, user, verdict)
                    .map_or(0, |waiver| waiver.id);
                let (invariant, user, verdict) =
                    (invariant.name.clone(), name.into(), verdict.number());
                let row = v1::UserVerdict {
                    invariant,
                    user,
                    verdict,
                    plan: each(plan),
                    shortest: false,
                    waiver_id,
                };
                bytes += row.encoded_len();
                page.verdicts.push(row);
            }
        }
        Ok(page)
    }
}
