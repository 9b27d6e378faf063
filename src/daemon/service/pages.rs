//! The read-only pages. They show the last analysed state and its lag, and so never wait for the solver's backlog.

use axum::Router;
use axum::extract::{Query, State};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use http::StatusCode;
use http::header::{self, CONTENT_DISPOSITION, CONTENT_TYPE};
use maud::Markup;
use serde::Deserialize;

use super::report::{PLAN_TIME, fix_for};
use super::timeline::Wanted;
use super::{Service, find_user};
use crate::daemon::errors::Error;

use crate::report::html::{self, MATCHES_SHOWN, Site};
use crate::report::{Findings, MonitorExcerpt};
use crate::state::UserId;
use crate::text::nfc;
use crate::wire::v1::ReportFormat;

pub const PAGES: [&str; 7] = [
    "/",
    "/invariant",
    "/user",
    "/timeline",
    "/search",
    "/report.html",
    "/report.csv",
];

const HTML: &str = "text/html; charset=utf-8";
const CHANGES_BESIDE: usize = 20;
const CHANGES_ON_A_PAGE: usize = 100;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Asked {
    name: String,
    q: String,
    invariant: String,
    user: String,
    before: Option<u64>,
}

/// A title and a body.
type Page = Result<(String, Markup), Error>;

pub fn routes(service: Service) -> Router {
    let page = |draw: fn(&Service, &Asked, &Within) -> Page| {
        get(
            move |State(service): State<Service>, Query(asked): Query<Asked>| {
                service.page_of(draw, asked)
            },
        )
    };
    let download = |format| get(move |State(service): State<Service>| service.download(format));
    let handlers = [
        page(overview),
        page(invariant),
        page(user),
        page(timeline),
        page(search),
        download(ReportFormat::Html),
        download(ReportFormat::Csv),
    ];
    PAGES
        .into_iter()
        .zip(handlers)
        .fold(Router::new(), |router, (path, handler)| {
            router.route(path, handler)
        })
        .with_state(service)
}

type Within = dyn Fn(std::time::Duration) -> crate::reach::Budget + Send + Sync;

fn respond(status: StatusCode, title: &str, query: &str, body: Markup) -> Response {
    let policy = [(
        header::CONTENT_SECURITY_POLICY,
        Site::Served.content_security_policy(),
    )];
    (
        status,
        policy,
        headers(HTML),
        Site::Served.document(title, query, body),
    )
        .into_response()
}

fn headers(content_type: &'static str) -> [(header::HeaderName, &'static str); 4] {
    [
        (CONTENT_TYPE, content_type),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
        (header::REFERRER_POLICY, "no-referrer"),
    ]
}

fn apologise(error: &Error) -> Response {
    let (status, title) = match error {
        Error::NotFound { .. } => (StatusCode::NOT_FOUND, "Not found"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "Not available"),
    };
    respond(
        status,
        title,
        "",
        html::error_page(title, &error.to_string()),
    )
}

impl Service {
    async fn page_of(self, draw: fn(&Self, &Asked, &Within) -> Page, asked: Asked) -> Response {
        let (query, (_while_the_caller_waits, within)) = (asked.q.clone(), self.budgets());
        let page = async {
            let permit = self.query_permit()?;
            self.shared.ready().await?;
            self.blocking(move |service| {
                let _permit = permit;
                draw(service, &asked, &within)
            })
            .await
        };
        page.await.map_or_else(
            |error| apologise(&error),
            |(title, body)| respond(StatusCode::OK, &title, &query, body),
        )
    }

    async fn download(self, format: ReportFormat) -> Response {
        let (content_type, disposition) = match format {
            ReportFormat::Csv => (
                "text/csv; charset=utf-8",
                "attachment; filename=reachd-report.csv",
            ),
            _ => (HTML, "attachment; filename=reachd-report.html"),
        };
        let report = async {
            let _permit = self.query_permit()?;
            self.report(format).await
        };
        let attach = |text| {
            (
                headers(content_type),
                [(CONTENT_DISPOSITION, disposition)],
                text,
            )
                .into_response()
        };
        report.await.map_or_else(|error| apologise(&error), attach)
    }
}

fn overview(service: &Service, _: &Asked, _: &Within) -> Page {
    let overview = service.overview(&service.shared.monitor.read());
    Ok(("Overview".into(), html::overview(Site::Served, &overview)))
}

fn invariant(service: &Service, asked: &Asked, within: &Within) -> Page {
    let (name, monitor) = (nfc(&asked.name), service.shared.monitor.read());
    let unknown = || Error::no_invariant(&monitor.world, &name);
    let scene = MonitorExcerpt::of(
        &monitor,
        [monitor.invariant_monitor(&name).ok_or_else(unknown)?],
        &monitor.world.seen_users(),
    );
    drop(monitor);
    let (world, watch, budgets) = (&scene.world, &scene.watches[0], || within(PLAN_TIME));
    let timeline = service.timeline(
        u64::MAX,
        CHANGES_BESIDE,
        Wanted {
            invariant: &name,
            ..Wanted::default()
        },
    )?;
    let fix = fix_for(world, watch, 4 * service.short_budget(), &within);
    Ok((
        name.to_string(),
        html::invariant(
            Site::Served,
            &mut Findings::new(world, watch, &budgets),
            fix.as_ref(),
            &timeline,
        ),
    ))
}

fn user(service: &Service, asked: &Asked, within: &Within) -> Page {
    let monitor = service.shared.monitor.read();
    let scene = MonitorExcerpt::of(
        &monitor,
        monitor.invariant_monitors(),
        &[find_user(&monitor.world, &asked.name)?],
    );
    drop(monitor);
    let (user, name) = (UserId::new(0), scene.world.user_name(UserId::new(0)));
    let timeline = service.timeline(
        u64::MAX,
        CHANGES_BESIDE,
        Wanted {
            user: name,
            ..Wanted::default()
        },
    )?;
    Ok((
        name.into(),
        html::user(&scene, user, &timeline, &|| within(PLAN_TIME)),
    ))
}

fn timeline(service: &Service, asked: &Asked, _: &Within) -> Page {
    let (invariant, user) = (nfc(&asked.invariant), nfc(&asked.user));
    if !user.is_empty()
        && service
            .shared
            .monitor
            .read()
            .world
            .seen_user(&user)
            .is_none()
    {
        return Err(Error::not_found("user", &user, std::iter::empty()));
    }
    let wanted = Wanted {
        invariant: &invariant,
        user: &user,
        all_users: false,
    };
    let timeline = service.timeline(asked.before.unwrap_or(u64::MAX), CHANGES_ON_A_PAGE, wanted)?;
    let filter: Vec<_> = [("invariant", &*invariant), ("user", &*user)]
        .into_iter()
        .filter(|x| !x.1.is_empty())
        .collect();
    Ok((
        "Timeline".into(),
        html::timeline(Site::Served, &timeline, &filter),
    ))
}

/// Any part of a primary name, in any case, or the whole of another name.
fn search(service: &Service, asked: &Asked, _: &Within) -> Page {
    let (query, monitor) = (nfc(asked.q.trim()), service.shared.monitor.read());
    let (world, folded) = (&monitor.world, query.to_lowercase());
    let (matches, exact) = (
        |name: &str| name.to_lowercase().contains(&folded),
        world.find_user(&query),
    );
    let mut invariants = service.overview(&monitor).invariants;
    invariants.retain(|invariant| matches(&invariant.name));
    let mut users: Vec<_> = world
        .live_users()
        .filter(|x| exact == Some(*x) || matches(world.user_name(*x)))
        .collect();
    let total = users.len();
    users.sort_unstable_by_key(|user| (exact != Some(*user), world.user_name(*user)));
    let names: Vec<_> = users
        .into_iter()
        .take(MATCHES_SHOWN)
        .map(|user| world.user_name(user).to_owned())
        .collect();
    Ok((
        "Search".into(),
        html::search(&query, &invariants, &names, total),
    ))
}
