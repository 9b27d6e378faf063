//! Gathers what the pages and the reports show.

use std::time::Duration;

use super::timeline::Wanted;
use super::{Outlet, RESPONSE_BYTES, Service};
use crate::advice::{Fix, find_fix};
use crate::clock::deadlines;
use crate::daemon::errors::Error;
use crate::monitor::{InvariantMonitor, Monitor};
use crate::reach::Budget;
use crate::report::html;
use crate::report::{InvariantSummary, MonitorExcerpt, Overview, write_csv};
use crate::state::World;
use crate::wire::v1::{self, ReportFormat};

/// For a plan that has to be found again.
pub const PLAN_TIME: Duration = Duration::from_secs(2);
/// A report shares this out among its invariants' fixes, but gives each between one and sixteen short budgets.
const ALL_FIXES_TIME: Duration = Duration::from_secs(20);
const CHANGES_IN_A_FILE: usize = 5000;

/// `None` if every user is safe.
pub fn fix_for(
    world: &World,
    watch: &InvariantMonitor,
    time: Duration,
    within: &(impl Fn(Duration) -> Budget + Sync),
) -> Option<Fix> {
    (watch.verdicts().open() > 0).then(|| {
        find_fix(
            world,
            std::slice::from_ref(watch.invariant()),
            &deadlines(time, within),
        )
    })
}

impl Service {
    pub(super) fn short_budget(&self) -> Duration {
        Duration::from_millis(self.shared.config.solver.budget_ms.into())
    }

    pub(super) fn overview(&self, monitor: &Monitor) -> Overview {
        let head = self.shared.store.log.head();
        let mut invariants: Vec<_> = monitor
            .invariant_monitors()
            .iter()
            .map(|watch| InvariantSummary::of(&monitor.world, watch))
            .collect();
        InvariantSummary::worst_first(&mut invariants);
        Overview {
            time: jiff::Timestamp::now(),
            head: (head.seq, hex::encode(head.hash)),
            analysed: monitor.seq,
            is_policy_stale: !self.shared.reloader.error.lock().is_empty(),
            invariants,
            waivers: monitor.world.waivers().all().cloned().collect(),
        }
    }

    pub(super) async fn report(&self, format: ReportFormat) -> Result<String, Error> {
        self.shared.caught_up().await?;
        let (_while_the_caller_waits, within) = self.budgets();
        self.blocking(move |service| {
            let monitor = service.shared.monitor.read();
            let (scene, overview) = (
                MonitorExcerpt::of(
                    &monitor,
                    monitor.invariant_monitors(),
                    &monitor.world.seen_users(),
                ),
                service.overview(&monitor),
            );
            let (budgets, last_alert) = (|| within(PLAN_TIME), monitor.alert_id);
            drop(monitor);
            if format == ReportFormat::Csv {
                let mut bytes = Vec::new();
                write_csv(&scene, overview.analysed, &budgets, &mut bytes)
                    .map_err(|error| Error::Failed(error.to_string()))?;
                return Ok(String::from_utf8_lossy(&bytes).into_owned());
            }
            let open = scene
                .watches
                .iter()
                .filter(|watch| watch.verdicts().open() > 0)
                .count()
                .max(1);
            let time = (ALL_FIXES_TIME / open as u32)
                .clamp(service.short_budget(), 16 * service.short_budget());
            let fixes: Vec<_> = scene
                .watches
                .iter()
                .map(|watch| fix_for(&scene.world, watch, time, &within))
                .collect();
            let history = service.timeline(
                last_alert + 1,
                CHANGES_IN_A_FILE,
                Wanted {
                    all_users: true,
                    ..Wanted::default()
                },
            )?;
            Ok(html::file(&scene, &overview, &fixes, &history, &budgets))
        })
        .await
    }

    pub(super) async fn send_report(
        self,
        request: v1::GetReportRequest,
        outlet: Outlet<v1::GetReportResponse>,
    ) -> Result<(), Error> {
        let unknown = |_| {
            Error::BadRequest(
                "this release knows no such report format; ask for HTML or CSV".into(),
            )
        };
        let text = tokio::select! {
            text = self.report(ReportFormat::try_from(request.format).map_err(unknown)?) => text?,
            () = outlet.closed() => return Ok(()),
        };
        for part in crate::text::pieces(&text, RESPONSE_BYTES).take_while(|_| !outlet.is_closed()) {
            let _ = outlet
                .send(Ok(v1::GetReportResponse { text: part.into() }))
                .await;
        }
        Ok(())
    }
}
