//! Short texts for Slack and Teams, with markup turned off.

use serde_json::{Value, json};

use super::Abridged;

const STEPS_SHOWN: usize = 12;

fn lines(abridged: &Abridged) -> Vec<String> {
    let mut short = Abridged {
        notice: abridged.notice.clone(),
        ..*abridged
    };
    short.cut(STEPS_SHOWN);
    let severity = short
        .notice
        .severity()
        .map(|severity| format!("[{severity}] "))
        .unwrap_or_default();
    let all = std::iter::once(severity + &short.notice.headline()).chain(short.particulars());
    all.map(|line| defuse(&line)).collect()
}

/// Clients find mentions and links even in plain text. A word joiner, which shows as nothing, breaks them up.
fn defuse(line: &str) -> String {
    let mentions = ["@channel", "@here", "@everyone", "@all"].into_iter();
    let line = mentions.fold(line.to_owned(), |line, mention| {
        line.replace(mention, &mention.replacen('@', "@\u{2060}", 1))
    });
    line.replace("://", ":\u{2060}//")
        .replace("<at>", "<\u{2060}at>")
        .replace("](", "]\u{2060}(")
}

pub fn slack(abridged: &Abridged) -> Value {
    let text = lines(abridged)
        .join("\n")
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    json!({"text": text, "mrkdwn": false, "parse": "none", "link_names": false, "unfurl_links": false, "unfurl_media": false})
}

/// An Adaptive Card. A `TextRun`, unlike a `TextBlock`, is not read as Markdown.
pub fn teams(abridged: &Abridged) -> Value {
    let block = |(index, text): (usize, String)| json!({"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": text, "weight": if index == 0 { "bolder" } else { "default" }}]});
    let body: Vec<_> = lines(abridged).into_iter().enumerate().map(block).collect();
    let card = json!({"type": "AdaptiveCard", "version": "1.4", "body": body});
    json!({"type": "message", "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": card}]})
}
