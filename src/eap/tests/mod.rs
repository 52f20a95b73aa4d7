//! Whole conversations against a supplicant built on rustls's client.

mod fuzzing;
mod inner_methods;
mod mschapv2;
mod outer_layer;
mod resumption;
mod supplicant;
