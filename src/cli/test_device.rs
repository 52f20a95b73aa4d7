//! The device's side of a login, for `test` and `demo`.

use serde_json::Value;

use super::exit::Result;
use crate::radius::dictionary::Dictionary;
use crate::radius::{Authenticator, Builder, Packet, Secret, attr, code};
use crate::support::text::escaped;

const MAX_PASSWORD_BYTES: usize = 128;

/// Safe to show on a terminal.
pub fn prompt_in(challenge: &Packet) -> String {
    let message: Vec<u8> = challenge
        .all(attr::REPLY_MESSAGE)
        .flatten()
        .copied()
        .collect();
    escaped(&String::from_utf8_lossy(&message))
}

/// Plays a NAS that logs one user in.
pub struct Device<'a> {
    pub secret: &'a Secret,
    pub user: &'a str,
    /// Added to each request.
    pub attributes: Vec<crate::radius::dictionary::Attribute>,
}

/// An encoded Access-Request, and the authenticator that its reply must answer.
pub struct Request {
    pub bytes: Vec<u8>,
    authenticator: Authenticator,
}

impl Device<'_> {
    /// Adds a standard attribute to each request.
    pub fn add(&mut self, name: &str, value: &str) -> Result<()> {
        let attribute_type = Dictionary::built_in().attribute_type(name)?;
        self.attributes.push(attribute_type.encode(value)?);
        Ok(())
    }

    /// A push-only device sends no password.
    pub fn request(&self, password: Option<&str>, challenge: Option<&Packet>) -> Result<Request> {
        if password.is_some_and(|password| password.len() > MAX_PASSWORD_BYTES) {
            return Err("RADIUS carries at most 128 bytes of password".into());
        }
        let authenticator = rand::random();
        let mut request = Builder::new(
            code::ACCESS_REQUEST,
            rand::random(),
            authenticator,
            self.secret,
            true,
        );
        request.push(attr::USER_NAME, self.user.as_bytes())?;
        if let Some(password) = password {
            request.push_password(password.as_bytes())?;
        }
        if let Some(state) = challenge.and_then(|challenge| challenge.first(attr::STATE)) {
            request.push(attr::STATE, state)?;
        }
        for attribute in &self.attributes {
            request.push_attribute(attribute)?;
        }
        Ok(Request {
            bytes: request.finish_request(),
            authenticator,
        })
    }

    pub fn is_reply_to(&self, request: &Request, bytes: &[u8]) -> bool {
        Packet::parse(bytes)
            .is_ok_and(|reply| reply.is_reply_to(&request.authenticator, self.secret))
    }

    /// Verifies a reply, and prints it.
    pub fn show(&self, request: &Request, reply: &[u8], dictionary: &Dictionary) -> Result<Packet> {
        let reply = Packet::parse(reply)?;
        if !reply.is_reply_to(&request.authenticator, self.secret) {
            return Err("the reply's signature is wrong".into());
        }
        say!("<- {}", code::name(reply.code()));
        let not_shown = [attr::MESSAGE_AUTHENTICATOR, attr::STATE].map(|kind| (0, kind.into()));
        for (vendor, number, bytes) in reply.flattened() {
            if not_shown.contains(&(vendor, number)) {
                continue;
            }
            let (name, value): (_, Value) = dictionary.describe(vendor, number, bytes);
            say!("     {name} = {}", escaped(&value.to_string()));
        }
        Ok(reply)
    }
}
