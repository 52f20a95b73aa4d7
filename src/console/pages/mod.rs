//! A file for each page. maud escapes every value that goes into them.

pub mod bypass;
mod chart;
pub mod disconnect;
pub mod enrolment;
mod filters;
pub mod find;
pub mod invite;
pub mod logins;
mod neighbours;
pub mod overview;
pub mod parts;
pub mod people;
pub mod person;
pub mod report;
pub mod sessions;
pub mod sign_in;
pub mod unblock;
