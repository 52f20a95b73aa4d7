//! What is worth telling someone, and in which words. `notify` carries it.

mod conditions;
mod incidents;
mod lasting;
mod watch;
