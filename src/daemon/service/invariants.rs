//! Registered invariants, one-off queries, and the status.

use std::sync::Arc;

use prost::Message;

use super::{Outlet, RESPONSE_BYTES, Service};
use crate::daemon::access::Caller;
use crate::daemon::analyser::Progress;
use crate::daemon::errors::Error;

use crate::monitor::{BatchOptions, BatchSolver, Counts, in_scope};
use crate::policy::{Invariant, Policy, Severity, Source, print};
use crate::state::World;

use crate::wire::v1::question::Never;
use crate::wire::{Numbered, each, v1};

pub fn describe(policy: &Policy, invariant: &Arc<Invariant>, counts: Counts) -> v1::Invariant {
    v1::Invariant {
        name: invariant.name.clone(),
        statement: policy.invariant_body(invariant),
        severity: invariant.severity.number(),
        registered: !policy
            .invariants
            .iter()
            .any(|in_files| Arc::ptr_eq(in_files, invariant)),
        counts: Some(counts.into()),
    }
}

pub fn describe_all(progress: &Progress) -> Vec<v1::Invariant> {
    progress
        .invariants
        .iter()
        .map(|(invariant, counts)| describe(&progress.policy, invariant, *counts))
        .collect()
}

/// The question as an `invariant` statement. The condition is read by itself first, so that its text cannot add
/// clauses and its errors point into what the caller wrote.
fn statement(
    world: &World,
    name: &str,
    question: Option<v1::Question>,
    severity: Severity,
) -> Result<String, Error> {
    let v1::Question {
        never,
        users,
        roles,
    } = question.unwrap_or_default();
    let condition = match never {
        Some(Never::Condition(text)) => text,
        Some(Never::Values(v1::ValueQuery { attributes, strict })) if !attributes.is_empty() => {
            let verb = if strict { "is" } else { "has" };
            let test = |x: &v1::AttributeValues| {
                format!(
                    "{} {verb} {}",
                    print::name(&x.attribute),
                    print::set(&x.values)
                )
            };
            attributes
                .iter()
                .map(test)
                .collect::<Vec<_>>()
                .join(" and ")
        }
        _ => {
            return Err(Error::BadRequest(
                "the question needs a `condition`, or `values` with an attribute".into(),
            ));
        }
    };
    // An alias may be gone after the next reload; a primary name is remembered for good.
    let primary_name =
        |name: &String| super::subject::find_user(world, name).map(|user| world.user_name(user));
    let users = users
        .iter()
        .map(primary_name)
        .collect::<Result<Vec<_>, _>>()?;
    let policy = world.policy();
    let condition = policy.parse_condition(Source::new("condition", condition));
    let condition = policy
        .condition_text(&condition.map_err(|errors| Error::BadInvariant(errors.to_string()))?);
    let clauses = print::clause("for", &users) + &print::clause("by", &roles);
    Ok(format!(
        "invariant {}: never {condition}{clauses} severity {severity}",
        print::name(name)
    ))
}

impl Service {
    pub(super) async fn register(
        &self,
        caller: Caller,
        v1::RegisterInvariantRequest {
            name,
            question,
            severity,
            replace,
        }: v1::RegisterInvariantRequest,
    ) -> Result<v1::RegisterInvariantResponse, Error> {
        let severity = if severity == 0 {
            Severity::default()
        } else {
            Severity::from_number(severity)?
        };
        let first_page = v1::ListVerdictsRequest {
            invariant: name.clone(),
            ..Default::default()
        };
        let register = move |writer: &mut crate::daemon::writer::Writer| {
            writer.register(
                &caller.name,
                &statement(&writer.world, &name, question, severity)?,
                replace,
            )
        };
        let seq = self.shared.writer.run(register).await?;
        let v1::ListVerdictsResponse {
            verdicts,
            next_page_token,
            mut invariants,
            ..
        } = self.verdicts(first_page).await?;
        Ok(v1::RegisterInvariantResponse {
            seq,
            invariant: invariants.pop(),
            verdicts,
            next_page_token,
        })
    }

    pub(super) async fn status(&self, no_wait: bool) -> Result<v1::GetStatusResponse, Error> {
        let shared = &self.shared;
        let progress = if no_wait {
            shared.progress.borrow().clone()
        } else {
            shared.caught_up().await?
        };
        if let Some(cause) = progress.failure {
            return Err(Error::Failed(cause));
        }
        Ok(v1::GetStatusResponse {
            invariants: describe_all(&progress),
            head: Some(shared.store.log.head().into()),
            analysed_seq: progress.seq,
            last_alert_id: progress.alert_id,
            events_analysed: progress.work.events,
            events_solved: progress.work.events_solved,
            reload_error: shared.reloader.error.lock().clone(),
            sinks: shared
                .sinks
                .iter()
                .map(|sink| sink.read(&shared.store))
                .collect(),
        })
    }

    pub(super) async fn answer(
        self,
        request: v1::QueryRequest,
        outlet: Outlet<v1::QueryResponse>,
    ) -> Result<(), Error> {
        let time = super::query_time(request.timeout_seconds)?;
        let copy_out = move |monitor: &crate::monitor::Monitor| {
            let world = &monitor.world;
            let invariant = world.read_question(&statement(
                world,
                "query",
                request.question,
                Severity::default(),
            )?);
            let invariant = invariant.map_err(|errors| Error::BadInvariant(errors.to_string()))?;
            let users: Vec<_> = world.live_users().collect();
            Ok((
                monitor.seq,
                world.excerpt(&in_scope(world, &invariant, &users)),
                Arc::new(invariant),
            ))
        };
        let (seq, world, invariant) = self.inspect(copy_out).await?;
        self.blocking(move |service| {
            let budgets = || {
                let (outlet, shared) = (outlet.clone(), service.shared.clone());
                crate::clock::budget(time, shared.config.solver.memory_mib)
                    .until(move || outlet.is_closed() || shared.is_stopping())
            };
            let mut solver = BatchSolver::new(
                &world,
                invariant,
                BatchOptions {
                    shortest: request.shortest,
                    ..BatchOptions::default()
                },
                &budgets,
            );
            let (mut verdicts, mut bytes) = (Vec::new(), 0);
            for user in world
                .users_by_name()
                .into_iter()
                .take_while(|_| !outlet.is_closed())
            {
                let decision = solver.decide(user);
                if service.shared.is_stopping() {
                    return Err(Error::Stopping);
                }
                let row = v1::UserVerdict {
                    invariant: String::new(),
                    user: world.user_name(user).into(),
                    verdict: decision.verdict.number(),
                    plan: each(decision.steps),
                    shortest: decision.shortest,
                    waiver_id: 0,
                };
                bytes += row.encoded_len();
                verdicts.push(row);
                if bytes >= RESPONSE_BYTES {
                    let _ = outlet.blocking_send(Ok(v1::QueryResponse {
                        seq,
                        verdicts: std::mem::take(&mut verdicts),
                    }));
                    bytes = 0;
                }
            }
            let _ = outlet.blocking_send(Ok(v1::QueryResponse { seq, verdicts }));
            Ok(())
        })
        .await
    }
}
