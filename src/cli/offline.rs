//! What `check` and `fix` share: they decide from policy files, without a daemon.

use std::path::PathBuf;
use std::sync::Arc;

use super::error::{CliError, NoQuestion};
use crate::files;
use crate::policy::Invariant;
use crate::state::World;
use crate::text::{Encoding, suggestion};

/// The policy of these files, with the users and groups that they seed.
pub fn read_world(paths: &[PathBuf], encoding: Option<Encoding>) -> Result<World, CliError> {
    let sources = files::read_policy(paths, encoding.unwrap_or_default())?;
    Ok(World::of(sources)?)
}

/// The invariants of these names, or all if no name is given.
pub fn chosen_invariants<'w>(
    world: &'w World,
    names: &[String],
) -> Result<Vec<&'w Arc<Invariant>>, CliError> {
    world.invariants_named(names).map_err(|name| {
        let known = world.invariants().map(|invariant| &*invariant.name);
        CliError::NoSuchInvariant {
            name: name.into(),
            hint: suggestion(name, known),
        }
    })
}

/// What a policy lacks that has no question to answer.
pub fn why_no_question(world: &World) -> NoQuestion {
    if world.invariants().next().is_none() {
        NoQuestion::NoInvariant
    } else {
        NoQuestion::NoUser
    }
}
