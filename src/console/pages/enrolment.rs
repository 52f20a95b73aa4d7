//! `/people/NAME/enrol`: the question, and then the QR code.

use maud::{Markup, html};
use qrcode::{Color, QrCode};

use super::Page;
use super::parts::{person_path, text};
use crate::console::Result;
use crate::console::actions::only_for_operators;
use crate::console::response::Response;

/// The white border that scanners need, in modules.
const QUIET_ZONE: usize = 4;

impl Page<'_> {
    pub(in crate::console) fn confirm_enrolment(&self, name: &str) -> Result<Response> {
        if !self.is_operator() {
            return Err(only_for_operators());
        }
        let path = person_path(name);
        let buttons = html! {
            input type="hidden" name="confirmed" value="yes";
            div.buttons { button.primary { "Enrol " (text(name)) } a.button href=(path) { "Cancel" } }
        };
        let contents = html! {
            section.card.alone {
                h1 { "Enrol " (text(name)) " in the mobile app?" }
                p { "Whoever scans the code gets this person's second factor. Be sure who is asking." }
                p { "An app that they have now may stop working, and ESA may text them the link." }
                (self.form(&format!("{path}/enrol"), &buttons))
            }
        };
        Ok(self.framed("Enrol", &contents))
    }

    pub(in crate::console) fn enrolled(&self, name: &str, url: &str) -> Response {
        let contents = html! {
            section.card.alone {
                h1 { (text(name)) " is enrolled" }
                p { "Have them scan this with their phone. It is shown only once." }
                @if let Ok(code) = QrCode::new(url) { (drawing(&code)) }
                p { code #installation-url { (text(url)) } }
                a.button href=(person_path(name)) { "Done" }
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
