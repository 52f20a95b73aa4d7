//! The real binary, driven from outside. Tests that need another program are marked `ignore`,
//! and `tests/run` runs them too.

#[path = "../support/mod.rs"]
mod support;

mod account_states;
mod accounting;
mod active_directory;
mod backend_connections;
mod break_glass;
mod challenges;
mod command_check;
mod command_doctor;
mod command_esa;
mod command_user;
mod console;
mod console_browser;
mod deny_rules;
mod devices;
mod directory_binds;
mod directory_names;
mod doctor_directory;
mod doctor_esa;
mod eap;
mod eap_tls;
mod esa_editions;
mod esa_errors;
mod failover;
mod faults;
mod field_files;
mod first_run;
mod helpdesk;
mod history;
mod init_questions;
mod lockout;
mod manual;
mod modes;
mod monitoring;
mod mschapv2;
mod names;
mod openldap;
mod overload;
mod packets;
mod password_change;
mod push;
mod push_only;
mod radclient;
mod radsec;
mod redis;
mod rules;
mod sessions;
mod signals;
mod stored;
mod supplicants;
mod throttles;
mod upstream;
mod vpn_and_pam;
