//! Alertmanager's API v2, with one notice in each request.
//!
//! Alertmanager waits before it notifies (`group_wait`, `group_interval`), and tells nobody of an alert that has
//! resolved by then. So when a finding or a violation ends soon after it was sent, it fires once more, as an alert of its own.

use std::time::Duration;

use jiff::Timestamp;

use super::http::{HttpClient, JSON, Post, headers, url};
use super::{SendError, SetupError, Transport};
use crate::ids::HashMap;
use crate::monitor::Transition;
use crate::sinks::format::alertmanager::{Role, render_within};
use crate::sinks::{Content, Notice, SinkConfig};
use crate::state::Verdict;

const PATH: &str = "/api/v2/alerts";

pub struct Alertmanager {
    client: HttpClient,
    firing: Duration,
    started: Timestamp,
    /// By invariant: the latest bad news of each open finding.
    news: HashMap<String, News>,
}

/// A notice that opened a finding, added users to it, or told of a violation.
struct News {
    notice: Notice,
    is_violation: bool,
    sent: Timestamp,
}

impl News {
    fn is_about_any(&self, users: &[String]) -> bool {
        let named = self.notice.users();
        users.iter().any(|user| named.contains(&user.as_str()))
    }
}

fn is_bad_news(transition: &Transition) -> bool {
    transition.open_count > transition.open_count_before
        || (transition.to == Verdict::Violated && transition.from != Verdict::Violated)
}

impl Alertmanager {
    pub fn new(config: &SinkConfig) -> Result<Self, SetupError> {
        Ok(Self {
            client: HttpClient::new(config)?,
            firing: config.firing_time(),
            started: Timestamp::now(),
            news: HashMap::default(),
        })
    }

    fn is_recent(&self, time: Timestamp) -> bool {
        Timestamp::now().duration_since(time).as_secs_f64() < self.firing.as_secs_f64()
    }

    /// The bad news that this notice would take back before anyone was told of it.
    fn cut_short_by<'a>(&'a self, notice: &'a Notice) -> Option<&'a Notice> {
        let Content::Alert(alert) = &notice.content else {
            return None;
        };
        let transition = alert.finding()?;
        let closes = transition.open_count == 0 && transition.open_count_before > 0;
        let Some(news) = self.news.get(&transition.invariant) else {
            // The finding may have opened just before this sink was started.
            return (closes && self.is_recent(self.started)).then_some(notice);
        };
        let ends_violation = news.is_violation
            && transition.from == Verdict::Violated
            && transition.to != Verdict::Violated
            && news.is_about_any(&transition.users);
        ((closes || ends_violation) && self.is_recent(news.sent)).then_some(&news.notice)
    }

    fn remember(&mut self, notice: &Notice, has_fired_again: bool) {
        let Some(transition) = notice.transition() else {
            return;
        };
        let invariant = &transition.invariant;
        let news = |sent| News {
            notice: notice.clone(),
            is_violation: transition.to == Verdict::Violated,
            sent,
        };
        let known = self.news.get(invariant);
        let outranks = |known: &News| known.is_violation && self.is_recent(known.sent);
        if matches!(notice.content, Content::Reminder { .. }) {
            if known.is_none() {
                self.news.insert(invariant.clone(), news(notice.time()));
            }
        } else if transition.open_count == 0 {
            self.news.remove(invariant);
        } else if has_fired_again {
            // People are told of that by now, so the close need not tell them again.
            self.news.insert(invariant.clone(), news(Timestamp::MIN));
        } else if is_bad_news(transition)
            && (transition.to == Verdict::Violated || !known.is_some_and(outranks))
        {
            self.news.insert(invariant.clone(), news(Timestamp::now()));
        }
    }

    fn send_one(&mut self, config: &SinkConfig, notice: &Notice) -> Result<(), SendError> {
        let mut roles = vec![(notice, Role::Current)];
        roles.extend(self.cut_short_by(notice).map(|news| (news, Role::Ended)));
        let has_fired_again = roles.len() > 1;
        let max_bytes = (config.max_bytes() - "[,]".len()) / roles.len();
        let alerts: Vec<_> = roles
            .into_iter()
            .map(|(notice, role)| render_within(notice, role, self.firing, max_bytes))
            .collect();

        let base = url::configured(config)?;
        let post = Post {
            base: &base,
            target: url::with_path(&base, &[PATH, "/api/v2"], PATH),
            content_type: JSON,
            headers: headers::authorization(config, "Bearer")?,
            body: &format!("[{}]", alerts.join(",")),
        };
        self.client.post(config, post)?.outcome()?;
        self.remember(notice, has_fired_again);
        Ok(())
    }
}

impl Transport for Alertmanager {
    fn send(
        &mut self,
        config: &SinkConfig,
        notices: &[Notice],
        taken: &mut usize,
    ) -> Result<(), SendError> {
        for notice in notices {
            self.send_one(config, notice)?;
            *taken += 1;
        }
        Ok(())
    }
}
