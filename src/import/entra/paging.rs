//! Whether all pages of Graph's lists are there. A page does not say which one it is, so only a count can show that.

use serde_json::Value as Json;

use super::pages::id_of;
use crate::ids::{HashMap, HashSet};
use crate::import::directory::Report;
use crate::import::documents::{Fields, scalars};
use crate::text::{cite, number};

#[derive(Default)]
struct List {
    /// By `@odata.context`, since one list may be fetched several times with other fields.
    has_last_page: HashMap<String, bool>,
    is_paged: bool,
    count: Option<usize>,
    ids: HashSet<String>,
}

#[derive(Default)]
pub struct Paging(HashMap<String, List>);

impl Paging {
    pub fn see(&mut self, list: String, document: &Json) {
        let list = self.0.entry(list).or_default();
        let is_last = document.text("@odata.nextLink").is_none();
        let query = document
            .text("@odata.context")
            .unwrap_or_default()
            .to_lowercase();
        *list.has_last_page.entry(query).or_default() |= is_last;
        list.is_paged |= !is_last;
        list.count = list
            .count
            .max(scalars(document.at("@odata.count")).find_map(|count| count.parse().ok()));
        list.ids
            .extend(document.list("value").iter().filter_map(id_of));
    }

    pub fn report(self, report: &mut Report) {
        for (
            name,
            List {
                has_last_page,
                is_paged,
                count,
                ids,
            },
        ) in self.0
        {
            if has_last_page.values().any(|is_there| !is_there) {
                report.warn(
                    "the last page is missing; follow `@odata.nextLink` to the end of",
                    cite(&name),
                );
            }
            match count {
                Some(count) if ids.len() < count => {
                    let item = format!(
                        "{} has {} of {}",
                        cite(&name),
                        number(ids.len()),
                        number(count)
                    );
                    report.warn(
                        "lists are shorter than their `@odata.count`, so pages are missing",
                        item,
                    );
                }
                None if is_paged => {
                    let heading = "a page missing from the middle would not show; add a call with `$count=true` for";
                    report.warn(heading, cite(&name));
                }
                _ => {}
            }
        }
    }
}
