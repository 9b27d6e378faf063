//! Puts changed policy files in force, and lints what is in force.

use std::sync::Arc;

use super::ITSELF;
use super::call_error::CallError;
use super::policy_files::ReloadTurn;
use super::shared::Shared;
use crate::limits;
use crate::state::{Command, PolicyLoaded, Reply};
use crate::text::printable;
use crate::wire::v1;

/// Reloads whenever the files have changed, until the daemon stops.
pub async fn on_change(shared: Arc<Shared>) {
    while !shared.is_stopping() {
        if shared.policy_files.have_changed().await {
            // A failure is logged, and shown in the status.
            let _ = reload(&shared, ITSELF).await;
        }
    }
}

/// Returns once the files are in force, or says why they are not.
pub async fn reload(shared: &Shared, caller: &str) -> Result<v1::ReloadResponse, CallError> {
    let mut turn = shared.policy_files.take_turn().await;
    let loaded = load(shared, &mut turn, caller).await;
    let refusal = loaded.as_ref().err().map(CallError::to_string);
    if let Some(errors) = &refusal {
        tracing::error!(?errors, "the policy files were not reloaded");
    }
    shared.policy_files.set_refusal(refusal);

    let loaded = loaded?;
    if loaded.is_new {
        tracing::info!(seq = loaded.seq, "a new policy is in force");
    }
    let mut warnings: Vec<_> = loaded.warnings.iter().map(ToString::to_string).collect();
    warnings.extend(lint(shared).await);
    log_warnings(&warnings);
    Ok(v1::ReloadResponse {
        seq: loaded.seq,
        changed: loaded.is_new,
        warnings,
    })
}

async fn load(
    shared: &Shared,
    turn: &mut ReloadTurn<'_>,
    caller: &str,
) -> Result<PolicyLoaded, CallError> {
    let command = Command::LoadPolicy(turn.read().await?);
    match shared.writer.execute(caller, command).await? {
        Reply::PolicyLoaded(loaded) => Ok(loaded),
        _ => Err(CallError::Internal),
    }
}

/// After the first analysis, so as not to slow it.
pub async fn lint_at_start(shared: Arc<Shared>) {
    if shared.ready().await.is_ok() {
        log_warnings(&lint(&shared).await);
    }
}

/// A daemon that is stopping gives no warnings.
async fn lint(shared: &Shared) -> Vec<String> {
    let Ok(world) = shared.writer.copy_world().await else {
        return Vec::new();
    };
    let budget = shared.budget(limits::LINT_TIME);
    let linting = tokio::task::spawn_blocking(move || {
        let invariants: Vec<_> = world.invariants().collect();
        crate::advice::lint(&world, &invariants, &budget).in_lines()
    });
    linting.await.unwrap_or_default()
}

fn log_warnings(warnings: &[String]) {
    for warning in warnings {
        tracing::warn!("{}", printable(warning));
    }
}
