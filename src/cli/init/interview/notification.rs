//! The questions about who is told of trouble.

use std::time::Duration;

use super::draft::{Draft, Section};
use super::{ask, trust};
use crate::cli::exit::Result;
use crate::config::Config;
use crate::net::connect;
use crate::notify::Message;

const CONNECT_DEADLINE: Duration = Duration::from_secs(5);

pub async fn offer(draft: &mut Draft) -> Result<()> {
    say!(
        "The server can tell you of an outage or a stolen password, by mail or in a chat such as Slack or Teams."
    );
    loop {
        draft.notification.clear();
        let way = ask::or("How: mail, chat or none", "none")?;
        let is_settled = match &*way.to_lowercase() {
            "none" => true,
            "chat" => ask_for_webhook(draft).await?,
            "mail" => ask_for_mail(draft).await?,
            _ => {
                say!("Type one of those three words.");
                false
            }
        };
        if is_settled {
            return Ok(());
        }
    }
}

async fn ask_for_webhook(draft: &mut Draft) -> Result<bool> {
    let mut notify = Section::new("[[notify]]");
    notify.set_secret(
        "webhook",
        "chat.secret",
        ask::secret("The webhook's URL, which is not shown")?,
    );
    draft.notification = vec![notify];
    Ok(is_delivered(draft).await)
}

async fn ask_for_mail(draft: &mut Draft) -> Result<bool> {
    const MAIL: usize = 0;
    const NOTIFY: usize = 1;
    draft.notification = vec![Section::new("[mail]"), Section::new("[[notify]]")];
    draft.notification[MAIL].set("from", "to-come@example.invalid");
    draft.notification[NOTIFY].set("mail", "to-come@example.invalid");
    for (section, key, question) in [
        (
            MAIL,
            "url",
            "The mail server, such as smtps://mail.corp.example or smtp://mail.corp.example:587",
        ),
        (MAIL, "from", "The sender's address"),
        (NOTIFY, "mail", "The recipient's address"),
    ] {
        loop {
            draft.notification[section].set(key, ask::required(question)?);
            let Some(config) = draft.load_or_explain() else {
                continue;
            };
            if key != "url" || is_reached(&config).await {
                break;
            }
        }
    }
    let mail = &mut draft.notification[MAIL];
    say!("The mail server's certificate needs an authority only if that is your own.");
    if let Some(source) = trust::ask_for_authority()? {
        mail.set_copy("ca_file", trust::name_of_copy("mail", &source), source);
    }
    let account = ask::optional("The account on the mail server (Enter if it needs none)")?;
    if !account.is_empty() {
        mail.set("username", account);
        mail.set_secret("password", "mail.secret", ask::secret("Its password")?);
    }
    Ok(is_delivered(draft).await)
}

/// Or is to be kept all the same.
async fn is_reached(config: &Config) -> bool {
    let Some(mailer) = &config.server.mail else {
        return false;
    };
    let (host, port) = mailer.server.rsplit_once(':').unwrap_or_default();
    let port = port.parse().unwrap_or_default();
    let open = |address| connect::tcp(address, CONNECT_DEADLINE);
    let Err(error) = connect::try_each(host, port, CONNECT_DEADLINE, open).await else {
        return true;
    };
    ask::explain("mail", &error, error.cure());
    ask::keep_anyway()
}

/// Or is to be kept all the same.
async fn is_delivered(draft: &Draft) -> bool {
    let Some(config) = draft.load_or_explain() else {
        return false;
    };
    let settings = &config.server;
    for receiver in &settings.receivers {
        if let Err(failure) = receiver.send(&Message::test(), &settings.as_sender()).await {
            ask::explain(
                "notification",
                failure.cause,
                "check the answers, and the firewall",
            );
            return ask::keep_anyway();
        }
    }
    say!("ok    notification: a test message has been sent");
    true
}
