//! The pages and the reports, as text. `tests/outside` drives them in a browser.

use base64::Engine;

use crate::harness::{Daemon, Site, wait_for};
use crate::operations::{HttpReply, fetch};
use crate::samples::{COMPANY, COMPANY_EVENTS, ROOMS};

const PAGES: [&str; 7] = [
    "/",
    "/invariant?name=two-rooms",
    "/user?name=bob",
    "/timeline",
    "/search?q=b",
    "/report.html",
    "/report.csv",
];

/// The words that a reader sees.
#[track_caller]
fn words(daemon: &Daemon, path: &str) -> String {
    let HttpReply {
        status, body: page, ..
    } = daemon.get(path, "");
    assert_eq!(status, 200, "{page}");
    let (_, main) = page.split_once("<main").unwrap();
    let mut words = Vec::new();
    for piece in main.split('<') {
        let (_tag, text) = piece.split_once('>').unwrap();
        words.extend(text.split_whitespace());
    }
    words.join(" ")
}

#[track_caller]
fn assert_in_order(text: &str, parts: &[&str]) {
    let mut rest = text;
    for part in parts {
        let Some((_, after)) = rest.split_once(part) else {
            panic!("no {part:?} in {rest}")
        };
        rest = after;
    }
}

#[test]
fn the_pages_give_the_answer_the_path_the_fix_and_the_history() {
    let daemon = Daemon::on(COMPANY);
    daemon.ingest(COMPANY_EVENTS);
    let head = daemon.rows("verify")[0]["head"]
        .as_str()
        .unwrap()
        .to_owned();
    daemon.run("status").exits(0);
    let overview = [
        "3 of 5 invariants need attention",
        "no lag",
        &head,
        "pay-alone",
        "violated",
        "contractor-production",
        "reachable",
        "safe",
    ];
    assert_in_order(&words(&daemon, "/"), &overview);
    let route = "duty approve-payment group Approvers group Controllers chen";
    let finding = [
        "violated for 1 user amara",
        "Today",
        "FinanceLead assigns chen to group Controllers by rule join-controllers",
        route,
    ];
    let beside = [
        "Suggested fix",
        "Tighten join-controllers",
        "amara: remove from group",
        "Timeline",
        "bruno, as FinanceLead",
    ];
    assert_in_order(
        &words(&daemon, "/invariant?name=pay-alone"),
        &[&finding[..], &beside].concat(),
    );
    let history = [
        "Safe under every",
        "group Staff",
        "closed",
        "removes ivan from group Payroll",
        "opened",
        "assigns ivan",
    ];
    assert_in_order(&words(&daemon, "/user?name=ivan"), &history);
    assert_in_order(
        &words(&daemon, "/search?q=AN"),
        &["2 users", "hana", "ivan"],
    );
    let HttpReply {
        status, body: page, ..
    } = daemon.get("/user?name=ivam", "");
    assert!(status == 404, "{page}");
    assert!(page.contains("did you mean `ivan`"), "{page}");
}

#[test]
fn a_long_timeline_comes_in_pages_that_miss_nothing() {
    let daemon = Daemon::on(ROOMS);
    daemon.ingest(
        (0..230)
            .map(|n| format!("{{\"op\":\"assign\",\"user\":\"u{n}\",\"group\":\"G1\"}}\n"))
            .collect::<String>(),
    );
    daemon.run("status").exits(0);
    let mut path = Some("timeline".to_owned());
    let mut sizes = Vec::new();
    while let Some(page) = path.map(|path| daemon.get(&format!("/{path}"), "").body) {
        sizes.push(page.matches("class=\"change\"").count());
        path = page
            .split_once("href=\"timeline?before")
            .map(|(_, rest)| format!("timeline?before{}", rest.split('"').next().unwrap()));
    }
    assert_eq!(sizes, [100, 100, 30]);
}

#[test]
fn a_page_needs_read_and_a_browser_gives_its_token_as_a_password() {
    let site = Site::new(ROOMS);
    let token = |name| {
        site.run(&format!(
            "token create {name} --permissions {name} --tokens tokens"
        ))
        .exits(0)
        .out
    };
    let basic = |token: String| {
        format!(
            "authorization: Basic {}\r\n",
            base64::engine::general_purpose::STANDARD.encode(format!("me:{}", token.trim()))
        )
    };
    let read = basic(token("read"));
    let ingest = basic(token("ingest"));
    let daemon = site.serve("--tokens tokens");
    let address = daemon.url.trim_start_matches("http://");
    for path in PAGES {
        assert_eq!(
            ["", &ingest, &read].map(|header| fetch(address, path, header).status),
            [401, 403, 200],
            "{path}"
        );
    }
    let challenge = fetch(address, "/", "").header;
    assert!(challenge.contains("www-authenticate: Basic"));
    let header = fetch(address, "/", &read).header;
    assert!(header.contains("content-security-policy: default-src 'none'"));
    assert_eq!(fetch(address, "/metrics", &read).status, 401);
}

#[test]
fn names_stay_text_in_pages_and_spreadsheets() {
    let names = [
        "=1+1",
        "<script>alert(1)</script>",
        "@SUM(A1)",
        " +1",
        "a\",\"b",
        "x\n-2",
        "</script><!--",
        "y;=1",
    ];
    let users: String = names
        .iter()
        .map(|name| format!("user {} in G1\n", serde_json::json!(name)))
        .collect();
    let daemon = Daemon::on(
        &format!("{ROOMS}{users}")
            .replace("two-rooms", "\"-<b>\"")
            .replace("G2", "\"<i>\""),
    );
    let report = daemon.run("report --format csv").exits(0).out;
    daemon.run("report --output r.CSV").exits(0);
    assert_eq!(daemon.site.read("r.CSV"), report);
    let mut rows = csv::Reader::from_reader(report.as_bytes());
    let rows: Vec<_> = rows.records().map(Result::unwrap).collect();
    assert!(
        rows.iter().flatten().all(
            |cell| !cell.trim_start().starts_with(['=', '+', '-', '@']) && !cell.contains('\n')
        )
    );
    let users: Vec<_> = rows.iter().map(|row| &row[3]).collect();
    assert_eq!(
        users,
        [
            "' +1",
            "</script><!--",
            "<script>alert(1)</script>",
            "'=1+1",
            "'@SUM(A1)",
            "a\",\"b",
            "x\\u000a-2",
            "y;'=1"
        ]
    );

    let file = daemon.run("report").exits(0).out;
    assert_eq!(file.matches("</script").count(), 2);
    assert_eq!(file.matches("<!--").count(), 0);
    let script = "%3Cscript%3Ealert(1)%3C/script%3E";
    for path in [
        "/",
        "/invariant?name=-%3Cb%3E",
        "/timeline",
        &format!("/user?name={script}"),
        &format!("/search?q={script}"),
        &format!("/user?name=x{script}"),
    ] {
        let page = daemon.get(path, "").body;
        assert!(page.contains("&lt;"), "{page}");
        assert!(
            !["<script", "<b>", "<i>"]
                .iter()
                .any(|tag| page.contains(tag)),
            "{page}"
        );
    }
}

#[test]
fn the_demo_serves_a_company_until_it_is_stopped_and_leaves_nothing() {
    let site = Site::new("");
    let demo = site.spawn("", "demo --serve");
    let url = wait_for("the demo", || {
        let out = demo.out();
        let (_, rest) = out.split_once("Open http://")?;
        let (address, _) = rest.split_once("/ ")?;
        Some(address.to_owned())
    });
    assert!(fetch(&url, "/", "").body.contains("Waivers in force"));
    demo.signal("TERM");
    demo.end().exits(0);
    assert!(
        !crate::harness::files_under(&site.path(""))
            .iter()
            .any(|file| file.to_string_lossy().contains("reachd-demo"))
    );
}
