//! `/login`

use maud::{Markup, html};

use super::parts::{brand, document};
use crate::login::Challenge;

/// What is carried from one step to the next.
pub struct Form<'a> {
    pub token: &'a str,
    /// The page that was asked for.
    pub next: &'a str,
    pub name: &'a str,
}

impl Form<'_> {
    fn asking_for(&self, fields: &Markup) -> Markup {
        let body = html! {
            main {
                form.card.alone.sign-in method="post" action="/login" {
                    h1.brand { (brand()) }
                    input type="hidden" name="token" value=(self.token);
                    input type="hidden" name="next" value=(self.next);
                    (fields)
                    p.quiet #waiting hidden { "If a push is on your phone, approve it." }
                }
            }
        };
        document("Sign in", &body)
    }

    pub fn password(&self, message: Option<&str>) -> Markup {
        let has_name = !self.name.is_empty();
        let fields = html! {
            @if let Some(message) = message { p.notice.bad role="alert" { (message) } }
            label {
                "User name"
                input name="name" value=(self.name) autocomplete="username" autocapitalize="none"
                    spellcheck="false" required autofocus[!has_name];
            }
            label {
                "Password"
                input type="password" name="password" autocomplete="current-password" required
                    autofocus[has_name];
            }
            button.primary { "Sign in" }
        };
        self.asking_for(&fields)
    }

    pub fn code(&self, challenge: &Challenge) -> Markup {
        let fields = html! {
            input type="hidden" name="name" value=(self.name);
            input type="hidden" name="state" value=(challenge.token);
            label {
                (challenge.prompt)
                input name="code" autocomplete="one-time-code" autocapitalize="none" spellcheck="false"
                    required autofocus;
            }
            button.primary { "Continue" }
            a href="/login" { "Start again" }
        };
        self.asking_for(&fields)
    }
}
