//! Short texts for Slack and Teams, with markup turned off.

use serde_json::{Value, json};

use super::Abridged;

const STEPS_SHOWN: usize = 12;
const MENTIONS: [&str; 4] = ["channel", "here", "everyone", "all"];

/// A message for an incoming webhook.
pub fn slack(abridged: &Abridged) -> Value {
    let text = lines(abridged)
        .join("\n")
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    json!({
        "text": text,
        "mrkdwn": false,
        "parse": "none",
        "link_names": false,
        "unfurl_links": false,
        "unfurl_media": false,
    })
}

/// An Adaptive Card. A `TextRun`, unlike a `TextBlock`, is not read as Markdown.
pub fn teams(abridged: &Abridged) -> Value {
    let mut body = Vec::new();
    for (index, text) in lines(abridged).iter().enumerate() {
        let weight = if index == 0 { "bolder" } else { "default" };
        body.push(json!({
            "type": "RichTextBlock",
            "inlines": [{"type": "TextRun", "text": text, "weight": weight}],
        }));
    }
    json!({
        "type": "message",
        "attachments": [{
            "contentType": "application/vnd.microsoft.card.adaptive",
            "content": {"type": "AdaptiveCard", "version": "1.4", "body": body},
        }],
    })
}

/// The headline, and then the particulars.
fn lines(abridged: &Abridged) -> Vec<String> {
    let mut short = abridged.clone();
    short.cut(STEPS_SHOWN);
    let mut headline = short.notice.headline();
    if let Some(severity) = short.notice.severity() {
        headline = format!("[{severity}] {headline}");
    }
    let mut lines = vec![break_up_markup(headline)];
    lines.extend(short.particulars().into_iter().map(break_up_markup));
    lines
}

/// Clients find mentions and links even in plain text. A word joiner, which shows as nothing, breaks them up.
fn break_up_markup(mut line: String) -> String {
    for mention in MENTIONS {
        line = line.replace(&format!("@{mention}"), &format!("@\u{2060}{mention}"));
    }
    line.replace("://", ":\u{2060}//")
        .replace("<at>", "<\u{2060}at>")
        .replace("](", "]\u{2060}(")
}
