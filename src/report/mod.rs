//! What an auditor asks of a range of time: worked out from the history, and written as text, JSON or HTML.

mod facts;
mod gathering;
mod html;
mod outages;
mod plain_text;
mod sections;

pub use self::facts::Report;
pub use self::gathering::Request;
pub use self::html::{html_body, html_file};
pub use self::plain_text::plain_text;
