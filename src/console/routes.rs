//! Every page and action, under who may use it.
//!
//! A route in any of the first three lists needs a session. Whichever list it is in, a POST also needs
//! the form's token, an operator, and an account that is still good at that moment.

use std::sync::Arc;

use axum::Router;
use axum::middleware::from_fn_with_state;
use axum::routing::{get, post};

use super::access::{self, Access};
use super::pages::parts::problem_page;
use super::pages::{
    bypass, disconnect, enrolment, find, invite, logins, overview, people, person, report,
    sessions, unblock,
};
use super::sign_in;
use super::state::Console;
use crate::web::layers::{self, file, not_found};
use crate::web::request;

type Routes = Router<Arc<Console>>;

fn for_viewers() -> Routes {
    Router::new()
        .route("/", get(overview::show))
        .route("/find", get(find::show))
        .route("/logins", get(logins::show))
        .route("/sessions", get(sessions::show))
        .route("/report", get(report::show))
        .route("/people", get(people::show))
        .route("/people/{name}", get(person::show))
        .fallback(not_found)
}

/// A HEAD would run the export, and be recorded as one.
fn exports() -> Routes {
    let refuse = async || request::method_not_allowed();
    Router::new()
        .route("/logins.csv", get(logins::export).head(refuse))
        .route("/report.html", get(report::export).head(refuse))
        .route("/report.json", get(report::export).head(refuse))
}

fn for_operators() -> Routes {
    Router::new()
        .route("/unblock", post(unblock::address))
        .route("/people/{name}/unblock", post(unblock::person))
        .route(
            "/people/{name}/bypass",
            get(bypass::confirm).post(bypass::issue),
        )
        .route("/people/{name}/bypass/revoke", post(bypass::revoke))
        .route("/people/{name}/disconnect", post(disconnect::person))
        .route(
            "/people/{name}/invite",
            get(invite::confirm).post(invite::invite),
        )
        .route("/people/{name}/unlock", post(unblock::in_esa))
        .route(
            "/people/{name}/enrol",
            get(enrolment::confirm).post(enrolment::enrol),
        )
}

fn for_anyone() -> Routes {
    Router::new()
        .route("/login", get(sign_in::show).post(sign_in::submit))
        .route(
            "/console.css",
            file("text/css", include_str!("console.css")),
        )
        .route(
            "/console.js",
            file("text/javascript", include_str!("console.js")),
        )
        .route("/icon.svg", file("image/svg+xml", include_str!("icon.svg")))
}

/// A request passes the layers from the last to the first.
pub fn all(console: &Arc<Console>) -> Router {
    let guarded = |routes: Routes, access: Access| {
        routes
            .method_not_allowed_fallback(not_found)
            .layer(from_fn_with_state(access, access::require_role))
    };
    let routes = guarded(for_viewers(), Access::View)
        .merge(guarded(exports(), Access::Export))
        .merge(guarded(for_operators(), Access::Operate))
        .route("/logout", post(sign_in::sign_out).fallback(not_found))
        .layer(from_fn_with_state(console.clone(), access::require_session))
        .merge(for_anyone())
        .with_state(console.clone());
    layers::around(routes, problem_page)
}
