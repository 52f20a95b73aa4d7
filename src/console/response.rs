//! What goes back to the browser, and the headers that all of it has.

use hyper::StatusCode;
use hyper::header::{self, HeaderName, HeaderValue};
use maud::Markup;

use super::request::Request;

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";
const SAFETY_HEADERS: [(&str, &str); 7] = [
    ("content-security-policy", POLICY),
    ("x-frame-options", "DENY"),
    ("x-content-type-options", "nosniff"),
    // With no referrer at all, a browser hides the Origin of our own forms.
    ("referrer-policy", "same-origin"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// A reply that has the safety headers.
pub struct Response(pub hyper::Response<String>);

impl Response {
    pub fn new(content_type: &str, body: String) -> Self {
        let mut response = Self(hyper::Response::new(body));
        for (name, value) in SAFETY_HEADERS {
            response = response.with(HeaderName::from_static(name), value);
        }
        response.with(
            header::CONTENT_TYPE,
            &format!("{content_type}; charset=utf-8"),
        )
    }

    pub fn page(markup: Markup) -> Self {
        Self::new("text/html", markup.into_string())
    }

    pub fn redirect(target: &str) -> Self {
        Self::new("text/plain", String::new())
            .with_status(StatusCode::SEE_OTHER)
            .with(header::LOCATION, target)
    }

    pub fn with_status(mut self, status: StatusCode) -> Self {
        *self.0.status_mut() = status;
        self
    }

    pub fn with(mut self, name: HeaderName, value: &str) -> Self {
        if let Ok(value) = HeaderValue::from_str(value) {
            self.0.headers_mut().insert(name, value);
        }
        self
    }

    /// It is Lax, so that a link in a ticket opens the page. No GET changes anything.
    pub fn with_cookie(self, request: &Request<'_>, value: &str) -> Self {
        let secure = if request.is_secure() { "; Secure" } else { "" };
        let cookie = format!(
            "{}={value}; Path=/; HttpOnly; SameSite=Lax{secure}",
            request.cookie_name()
        );
        self.with(header::SET_COOKIE, &cookie)
    }
}

/// Why a page cannot be shown, or an action be done.
pub struct Problem {
    pub status: StatusCode,
    pub title: &'static str,
    pub advice: String,
}

impl Problem {
    pub fn new(status: StatusCode, title: &'static str, advice: impl Into<String>) -> Self {
        let advice = advice.into();
        Self {
            status,
            title,
            advice,
        }
    }

    pub fn busy() -> Self {
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "The server did not answer in time",
            "A back end may be slow. If you asked for a change, check whether it was made before you try again.",
        )
    }

    pub fn forged() -> Self {
        Self::new(
            StatusCode::FORBIDDEN,
            "Nothing was changed",
            "This form is out of date, or came from another site. Open the page again.",
        )
    }

    pub fn not_found() -> Self {
        Self::new(
            StatusCode::NOT_FOUND,
            "There is no such page",
            "Check the address.",
        )
    }
}
