//! All the pages as one file. It reads from top to bottom without a script; only search and users' pages need one.

use maud::{PreEscaped, html};

use super::timeline::{Timeline, timeline};
use super::{Site, anchor, invariant, overview, user};
use crate::advice::Fix;
use crate::ids::{HashMap, IndexSet};
use crate::reach::Budget;
use crate::report::profile::parts;
use crate::report::{Findings, Overview, Scene};

pub const SCRIPT: &str = include_str!("file.js");
const CHANGES_SHOWN: usize = 200;
const CHANGES_OF_AN_INVARIANT: usize = 10;

/// `fixes` has one for each of the scene's invariants that needs it.
pub fn file(
    scene: &Scene,
    summary: &Overview,
    fixes: &[Option<Fix>],
    history: &Timeline,
    budgets: &(dyn Fn() -> Budget + Sync),
) -> String {
    let mut invariants: Vec<_> = scene
        .watches
        .iter()
        .map(|watch| Findings::new(&scene.world, watch, budgets))
        .collect();
    let directory = directory(scene, &mut invariants, history);
    let latest = |most: usize, only: Option<&str>| {
        let mut alerts = history
            .alerts
            .iter()
            .filter(|alert| only.is_none() || alert.invariant() == only);
        let shown = alerts.by_ref().take(most).cloned().collect();
        Timeline {
            alerts: shown,
            older: alerts.next().map(|alert| alert.id).or(history.older),
        }
    };
    let place = |name: &str| {
        scene
            .watches
            .iter()
            .position(|watch| watch.invariant().name == name)
    };
    let body = html! {
        section #lookup hidden {}
        div #report {
            (overview(Site::File, summary))
            @for (name, at) in summary.invariants.iter().filter_map(|x| Some((&x.name, place(&x.name)?))) {
                (invariant(Site::File, &mut invariants[at], fixes[at].as_ref(), &latest(CHANGES_OF_AN_INVARIANT, Some(name))))
            }
            (timeline(Site::File, &latest(CHANGES_SHOWN, None), &[]))
        }
        script #directory type="application/json" { (PreEscaped(directory)) }
        script { (PreEscaped(SCRIPT)) }
    };
    Site::File.document("Report", "", body)
}

/// The users, each with the numbers of their page's parts, the parts, each with the numbers of its pieces, the pieces,
/// and the invariants. It is JSON in which nothing can end the script element.
fn directory(scene: &Scene, invariants: &mut [Findings<'_>], history: &Timeline) -> String {
    let mut changes: HashMap<&str, Vec<usize>> = HashMap::default();
    for (at, moved) in history
        .alerts
        .iter()
        .enumerate()
        .filter_map(|(at, alert)| Some((at, alert.finding()?)))
    {
        moved
            .users
            .iter()
            .for_each(|name| changes.entry(name).or_default().push(at));
    }
    let (world, mut shared) = (&scene.world, IndexSet::default());
    let users = world.users_by_name().into_iter().map(|user| {
        let name = world.user_name(user);
        let parts = parts(
            world,
            invariants,
            user,
            changes.get(name).map_or(&[], |changes| changes),
        );
        (
            name,
            parts
                .into_iter()
                .map(|part| shared.insert_full(part).0)
                .collect::<Vec<_>>(),
        )
    });
    let users: Vec<_> = users.collect();
    // Plans differ from user to user far more than their steps do.
    let mut pieces = IndexSet::default();
    let cut = |part| {
        let html = user::part(Site::File, scene, history, part).into_string();
        html.split_inclusive("</li>")
            .map(|piece| pieces.insert_full(piece.to_owned()).0)
            .collect::<Vec<_>>()
    };
    let parts: Vec<_> = shared.iter().map(cut).collect();
    let names: Vec<_> = scene
        .watches
        .iter()
        .map(|x| &x.invariant().name)
        .map(|name| (name, anchor(name)))
        .collect();
    let json =
        serde_json::to_string(&(users, parts, Vec::from_iter(pieces), names)).unwrap_or_default();
    json.replace("</", "<\\/").replace("<!", "\\u003c!")
}
