pub mod directory;
pub mod eap;
pub mod esa;
pub mod login;
pub mod radius;
pub mod simulator;
pub mod state;
pub mod support;
