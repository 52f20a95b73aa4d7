//! Connecting, listening and failover, for any protocol.

pub mod connect;
pub mod failover;
pub mod http;
pub mod listen;
