pub mod eap;
pub mod radius;
pub mod simulator;
pub mod state;
pub mod support;
