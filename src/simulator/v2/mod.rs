//! The calls of ESA 2.8 and later.

pub mod auth;
pub mod manage;
mod shapes;
