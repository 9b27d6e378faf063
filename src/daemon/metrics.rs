//! Prometheus metrics. Most are read from the daemon's state when they are asked for.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use super::{Shared, sources};
use crate::state::{Outcome, Verdict};
use crate::wire::v1::SinkStatus;

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

type Labels = Vec<(&'static str, String)>;

pub struct Metrics {
    events: [AtomicU64; Outcome::ALL.len()],
    solver_nanoseconds: AtomicU64,
    syncs: Histogram,
}

impl Default for Metrics {
    fn default() -> Self {
        let syncs = Histogram::new(exponential_buckets(0.000_25, 2.0, 14));
        Self {
            events: Default::default(),
            solver_nanoseconds: AtomicU64::new(0),
            syncs,
        }
    }
}

impl Metrics {
    pub fn count_events(&self, by_outcome: [u64; Outcome::ALL.len()]) {
        for (total, more) in self.events.iter().zip(by_outcome) {
            total.fetch_add(more, Ordering::Relaxed);
        }
    }

    pub fn time_sync(&self, took: Duration) {
        self.syncs.observe(took.as_secs_f64());
    }
}

/// Adds its own lifetime to the solver's time. It rides in a budget, since the core reads no clock.
pub struct SolverTimer(pub std::sync::Arc<Metrics>, pub Instant);

impl Drop for SolverTimer {
    fn drop(&mut self) {
        self.0
            .solver_nanoseconds
            .fetch_add(self.1.elapsed().as_nanos() as u64, Ordering::Relaxed);
    }
}

/// The encoder escapes quotes, backslashes and line feeds, but no other control character.
fn label(name: &'static str, value: &str) -> (&'static str, String) {
    (name, crate::text::printable(value).into_owned())
}

fn gauges(rows: impl IntoIterator<Item = (Labels, u64)>) -> Family<Labels, Gauge<u64, AtomicU64>> {
    let family = Family::<Labels, Gauge<u64, AtomicU64>>::default();
    rows.into_iter()
        .for_each(|(labels, value)| _ = family.get_or_create(&labels).set(value));
    family
}

fn counters(rows: impl IntoIterator<Item = (Labels, u64)>) -> Family<Labels, Counter> {
    let family = Family::<Labels, Counter>::default();
    rows.into_iter()
        .for_each(|(labels, value)| _ = family.get_or_create(&labels).inc_by(value));
    family
}

fn registry(shared: &Shared) -> Registry {
    let (progress, metrics, entries) = (
        shared.progress.borrow().clone(),
        &shared.metrics,
        shared.store.log.head().seq,
    );
    let mut registry = Registry::with_prefix("reachd");
    for (name, help, value) in [
        ("log_entries", "The last entry of the log", entries),
        ("alerts", "The last alert", progress.alert_id),
        (
            "analysis_lag_entries",
            "Entries that are logged and not analysed",
            entries.saturating_sub(progress.seq),
        ),
        (
            "serving",
            "0 after a failure that only a restart mends",
            progress.failure.is_none().into(),
        ),
        (
            "policy_in_force",
            "0 while the policy files on disk are refused",
            shared.reloader.error.lock().is_empty().into(),
        ),
    ] {
        registry.register(name, help, ConstGauge::new(value));
    }
    let events = Outcome::ALL
        .iter()
        .zip(&metrics.events)
        .map(|(x, n)| (vec![label("outcome", x.word())], n.load(Ordering::Relaxed)));
    registry.register("events", "Events since the start", counters(events));
    let verdicts = progress.invariants.iter().flat_map(|(invariant, counts)| {
        let verdicts = [
            Verdict::Safe,
            Verdict::Reachable,
            Verdict::Violated,
            Verdict::Unknown,
        ];
        let rows = verdicts
            .into_iter()
            .map(|x| (x.word(), counts.of(x)))
            .chain([("waived", counts.waived)]);
        rows.map(|(word, users)| {
            (
                vec![label("invariant", &invariant.name), label("verdict", word)],
                users,
            )
        })
    });
    registry.register(
        "verdicts",
        "Users by invariant and verdict",
        gauges(verdicts),
    );
    let solver_seconds =
        Duration::from_nanos(metrics.solver_nanoseconds.load(Ordering::Relaxed)).as_secs_f64();
    registry.register(
        "solver_calls",
        "The monitor's calls of the solver",
        ConstCounter::new(progress.work.solver_calls),
    );
    registry.register(
        "solver_seconds",
        "Time in the monitor's calls of the solver",
        ConstCounter::new(solver_seconds),
    );
    registry.register(
        "commit_seconds",
        "Time of the writer's commits to disk",
        metrics.syncs.clone(),
    );

    let ages = sources::ages(shared)
        .into_iter()
        .filter(|(source, _)| shared.config.sources.contains_key(source));
    let ages = ages.filter_map(|(source, age)| Some((vec![label("source", &source)], age?)));
    registry.register(
        "source_age_seconds",
        "Time since the source's last event",
        gauges(ages),
    );
    let sinks: Vec<_> = shared
        .sinks
        .iter()
        .map(|sink| sink.read(&shared.store))
        .collect();
    let by_sink = |read: fn(&SinkStatus) -> u64| {
        sinks
            .iter()
            .map(move |sink| (vec![label("sink", &sink.name)], read(sink)))
    };
    registry.register(
        "sink_backlog_alerts",
        "Alerts after the sink's cursor",
        gauges(by_sink(|sink| sink.backlog)),
    );
    registry.register(
        "sink_delivered",
        "Messages delivered",
        counters(by_sink(|sink| sink.delivered)),
    );
    registry.register(
        "sink_failures",
        "Tries that failed",
        counters(by_sink(|sink| sink.failures)),
    );
    registry.register(
        "sink_set_aside",
        "Messages that the receiver will never take",
        counters(by_sink(|sink| sink.set_aside)),
    );
    registry
}

/// OpenMetrics names a counter's family without `_total`. The classic format, which more tools read, names it with.
pub fn render(shared: &Shared) -> String {
    let mut open_metrics = String::new();
    let _ = encode(&mut open_metrics, &registry(shared));
    let counters = open_metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"));
    let classic = counters.fold(open_metrics.clone(), |text, name| {
        ["\n# HELP", "\n# TYPE"].iter().fold(text, |text, word| {
            text.replace(&format!("{word} {name} "), &format!("{word} {name}_total "))
        })
    });
    classic.trim_end_matches("# EOF\n").into()
}
