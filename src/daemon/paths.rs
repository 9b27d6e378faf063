//! The paths that are served over plain HTTP. Both the routes and the check of access read them here.

pub const LIVE: &str = "/livez";
pub const READY: &str = "/readyz";
pub const METRICS: &str = "/metrics";

pub const OVERVIEW: &str = "/";
pub const INVARIANT: &str = "/invariant";
pub const USER: &str = "/user";
pub const TIMELINE: &str = "/timeline";
pub const SEARCH: &str = "/search";
pub const HTML_REPORT: &str = "/report.html";
pub const CSV_REPORT: &str = "/report.csv";

/// Whether the path is one that people open in a browser.
pub fn is_page(path: &str) -> bool {
    [
        OVERVIEW,
        INVARIANT,
        USER,
        TIMELINE,
        SEARCH,
        HTML_REPORT,
        CSV_REPORT,
    ]
    .contains(&path)
}
