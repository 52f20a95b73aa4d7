//! `/people/NAME/enrol`: the question, and then the QR code.

use hyper::StatusCode;
use maud::{Markup, html};
use qrcode::{Color, QrCode};

use super::Page;
use super::parts::{person_path, sentence, text};
use crate::console::Result;
use crate::console::actions::only_for_operators;
use crate::console::response::{Problem, Response};
use crate::helpdesk::Name;

/// The white border that scanners need, in modules.
const QUIET_ZONE: usize = 4;

impl Page<'_> {
    pub(in crate::console) async fn confirm_enrolment(&self, name: &Name) -> Result<Response> {
        if !self.is_operator() {
            return Err(only_for_operators());
        }
        let asked = name.clone();
        let asking = self
            .console
            .ask(|helpdesk| async move { helpdesk.only_account(&asked).await });
        let account = asking.await?.map_err(|cause| {
            Problem::new(
                StatusCode::NOT_FOUND,
                "Nobody can be enrolled under this name",
                sentence(&cause),
            )
        })?;
        // The answer must concern the very person whom the question names.
        let name = Name::in_store(&name.typed, &account.store);
        let buttons = html! {
            input type="hidden" name="confirmed" value=(self.console.visits.ask_to_confirm(self.cookie));
            div.buttons {
                button.primary { "Enrol " (text(&account.name)) }
                a.button href=(person_path(&name, "")) { "Cancel" }
            }
        };
        let contents = html! {
            section.card.alone {
                h1 { "Enrol " (text(&account.name)) " in the mobile app?" }
                @if let Some(store) = &name.store {
                    p.quiet { "In the store " (store) " " (text(&account.dn)) }
                }
                p { "Whoever scans the code gets this person's second factor. Be sure who is asking." }
                p { "An app that they have now may stop working, and ESA may text them the link." }
                (self.form(&person_path(&name, "/enrol"), &buttons))
            }
        };
        Ok(self.framed("Enrol", &contents))
    }

    pub(in crate::console) fn enrolled(&self, name: &Name, url: &str) -> Response {
        let contents = html! {
            section.card.alone {
                h1 { (text(&name.typed)) " is enrolled" }
                p { "Have them scan this with their phone. It is shown only once." }
                @if let Ok(code) = QrCode::new(url) { (drawing(&code)) }
                p { code #installation-url { (text(url)) } }
                a.button href=(person_path(name, "")) { "Done" }
            }
        };
        self.framed("Enrol", &contents)
    }
}

fn drawing(code: &QrCode) -> Markup {
    let width = code.width();
    let modules = code.to_colors().into_iter().enumerate();
    let dark = modules.filter(|(_, colour)| *colour == Color::Dark);
    let squares = dark.map(|(index, _)| {
        format!(
            "M{} {}h1v1h-1z",
            index % width + QUIET_ZONE,
            index / width + QUIET_ZONE
        )
    });
    let side = width + 2 * QUIET_ZONE;
    html! {
        svg.qr viewBox={ "0 0 " (side) " " (side) } role="img"
            aria-label="QR code of the installation link" {
            path d=(squares.collect::<String>()) {}
        }
    }
}
