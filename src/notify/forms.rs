//! A message as each kind of receiver takes it. In none of them can its text become markup or a mention.

use serde_json::{Value, json};
use url::Url;

use super::message::{Event, Message, Sender};

/// Slack refuses a text object that is longer.
const MAX_SLACK_CHARACTERS: usize = 3000;
const TEAMS_DOMAINS: [&str; 3] = [
    ".powerplatform.com",
    ".powerautomate.com",
    ".logic.azure.com",
];
const LINK_LABEL: &str = "Open the console";

/// Of a webhook's body.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Slack,
    Teams,
    Json,
}

impl Format {
    pub fn usual_for(url: &Url) -> Self {
        match url.host_str().unwrap_or_default() {
            "hooks.slack.com" | "hooks.slack-gov.com" => Self::Slack,
            host if TEAMS_DOMAINS.iter().any(|domain| host.ends_with(domain)) => Self::Teams,
            _ => Self::Json,
        }
    }

    pub(super) fn body(self, message: &Message, sender: &Sender) -> Value {
        match self {
            Self::Slack => for_slack(message, sender),
            Self::Teams => for_teams(message, sender),
            Self::Json => plain(message, sender),
        }
    }
}

fn plain(message: &Message, sender: &Sender) -> Value {
    json!({
        "event": message.event.map_or("test", Event::name),
        "time": message.time,
        "server": sender.host,
        "all_clear": message.is_all_clear,
        "count": message.count,
        "title": message.title,
        "happened": message.happened,
        "meaning": message.meaning,
        "advice": message.advice,
        "link": message.link(sender),
    })
}

fn for_slack(message: &Message, sender: &Sender) -> Value {
    let section = |text: &String| json!({ "type": "section", "text": { "type": "plain_text", "text": slack_text(text), "emoji": false } });
    let mut blocks = vec![section(&message.title)];
    blocks.extend(message.paragraphs(sender).iter().map(section));
    blocks.extend(message.link(sender).map(|link| {
        let text = format!("<{}|{LINK_LABEL}>", slack_text(&link));
        json!({ "type": "section", "text": { "type": "mrkdwn", "text": text, "verbatim": true } })
    }));
    json!({
        "text": slack_text(&message.title),
        "mrkdwn": false,
        "unfurl_links": false,
        "blocks": blocks,
    })
}

/// Slack gives a meaning to these three, and decodes no other entity.
fn slack_text(text: &str) -> String {
    let escaped = text
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    escaped.chars().take(MAX_SLACK_CHARACTERS).collect()
}

/// An Adaptive Card. A TextRun has no Markdown, as a TextBlock has, and a mention needs an entity beside it.
fn for_teams(message: &Message, sender: &Sender) -> Value {
    let line = |text: &str, weight: &str| json!({ "type": "RichTextBlock", "inlines": [{ "type": "TextRun", "text": text, "weight": weight }] });
    let mut body = vec![line(&message.title, "bolder")];
    for paragraph in message.paragraphs(sender) {
        body.extend(paragraph.lines().map(|text| line(text, "default")));
    }
    let link = message.link(sender);
    let actions = Vec::from_iter(
        link.map(|url| json!({ "type": "Action.OpenUrl", "title": LINK_LABEL, "url": url })),
    );
    json!({
        "type": "message",
        "attachments": [{
            "contentType": "application/vnd.microsoft.card.adaptive",
            "contentUrl": null,
            "content": {
                "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
                "type": "AdaptiveCard",
                "version": "1.2",
                "body": body,
                "actions": actions,
            },
        }],
    })
}

/// The subject, and the text. A reader would decode what follows `=?` in a subject (RFC 2047, 2).
pub(super) fn for_mail(message: &Message, sender: &Sender) -> (String, String) {
    let mut paragraphs = Vec::from(message.paragraphs(sender));
    paragraphs.extend(message.link(sender));
    (
        format!("esa-radius: {}", message.title.replace("=?", "= ?")),
        paragraphs.join("\n\n") + "\n",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_format_follows_the_host_and_not_a_lookalike() {
        for (url, format) in [
            ("https://hooks.slack.com/services/T/B/x", Format::Slack),
            (
                "https://prod-1.westeurope.logic.azure.com:443/workflows/x?sig=y",
                Format::Teams,
            ),
            (
                "https://x.environment.api.powerplatform.com/powerautomate/x",
                Format::Teams,
            ),
            ("https://hooks.slack.com.corp.example/x", Format::Json),
        ] {
            assert_eq!(Format::usual_for(&url.parse().unwrap()), format);
        }
    }
}
