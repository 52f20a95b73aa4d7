//! Errors of any kind, and their causes.

use std::error::Error;

/// For an error that will only be shown.
pub type AnyResult<T> = Result<T, Box<dyn Error + Send + Sync>>;

/// The innermost cause of an error, which is the one that an operator can act on.
pub fn root_cause(error: &(dyn Error + 'static)) -> String {
    causes(error).last().unwrap_or(error).to_string()
}

/// An error, its cause, and so on. `io::Error` leaves the error that it wraps out of `source`.
pub fn causes<'a>(
    error: &'a (dyn Error + 'static),
) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| {
        match error.downcast_ref().and_then(std::io::Error::get_ref) {
            Some(wrapped) => Some(wrapped as &dyn Error),
            None => error.source(),
        }
    })
}
