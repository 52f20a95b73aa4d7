//! One-time codes: HOTP (RFC 4226) for hard tokens and TOTP (RFC 6238) for the app.

use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use sha1::Sha1;

const APP_DIGITS: usize = 6;
const STEP_SECONDS: u64 = 30;
const TOKEN_DIGITS: usize = 8;
/// Unused button presses a token may run ahead by (RFC 4226 section 7.4).
const TOKEN_LOOK_AHEAD: u64 = 50;

type Secret = [u8; 20];

/// The phone app, together with what the server knows of it.
pub struct App {
    secret: Secret,
    first_unused_step: u64,
}

impl Default for App {
    fn default() -> Self {
        Self {
            secret: rand::random(),
            first_unused_step: 0,
        }
    }
}

impl App {
    pub fn unused_code(&self, now: Timestamp) -> Option<String> {
        let current = time_step(now);
        let step = current.max(self.first_unused_step);
        (step <= current + 1).then(|| hotp(&self.secret, step, APP_DIGITS))
    }

    /// Allows one step of drift, and each step once (RFC 6238 section 5.2).
    pub fn redeem(&mut self, code: &str, now: Timestamp) -> bool {
        let current = time_step(now);
        let earliest = current.saturating_sub(1).max(self.first_unused_step);
        for step in earliest..=current + 1 {
            if hotp(&self.secret, step, APP_DIGITS) == code {
                self.first_unused_step = step + 1;
                return true;
            }
        }
        false
    }
}

/// A hardware token, together with what the server knows of it.
pub struct HardToken {
    secret: Secret,
    token_counter: u64,
    server_counter: u64,
}

impl Default for HardToken {
    fn default() -> Self {
        Self {
            secret: rand::random(),
            token_counter: 0,
            server_counter: 0,
        }
    }
}

impl HardToken {
    pub fn press(&mut self) -> String {
        let code = hotp(&self.secret, self.token_counter, TOKEN_DIGITS);
        self.token_counter += 1;
        code
    }

    pub fn redeem(&mut self, code: &str) -> bool {
        if code.len() != TOKEN_DIGITS {
            return false;
        }
        for counter in self.server_counter..=self.server_counter + TOKEN_LOOK_AHEAD {
            if hotp(&self.secret, counter, TOKEN_DIGITS) == code {
                self.server_counter = counter + 1;
                return true;
            }
        }
        false
    }
}

fn time_step(now: Timestamp) -> u64 {
    u64::try_from(now.as_second()).unwrap_or(0) / STEP_SECONDS
}

/// RFC 4226 section 5.3.
fn hotp(secret: &Secret, counter: u64, digits: usize) -> String {
    let mut mac = Hmac::<Sha1>::new_from_slice(secret).expect("HMAC takes a key of any length");
    mac.update(&counter.to_be_bytes());
    let digest: [u8; 20] = mac.finalize().into_bytes().into();
    let offset = usize::from(digest[19] & 0x0f);
    let word = u32::from_be_bytes(std::array::from_fn(|index| digest[offset + index]));
    let code = (word & 0x7fff_ffff) % 10_u32.pow(digits as u32);
    format!("{code:0digits$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    const RFC_SECRET: Secret = *b"12345678901234567890";
    const RFC_4226_CODES: [&str; 10] = [
        "755224", "287082", "359152", "969429", "338314", "254676", "287922", "162583", "399871",
        "520489",
    ];

    fn at(second: i64) -> Timestamp {
        Timestamp::from_second(second).unwrap()
    }

    fn rfc_app() -> App {
        App {
            secret: RFC_SECRET,
            ..App::default()
        }
    }

    #[test]
    fn rfc_4226_appendix_d() {
        for (counter, code) in (0..).zip(RFC_4226_CODES) {
            assert_eq!(hotp(&RFC_SECRET, counter, 6), code);
        }
    }

    #[test]
    fn rfc_6238_appendix_b() {
        for (second, code) in [
            (59, "94287082"),
            (1_111_111_109, "07081804"),
            (1_111_111_111, "14050471"),
            (1_234_567_890, "89005924"),
            (2_000_000_000, "69279037"),
            (20_000_000_000, "65353130"),
        ] {
            assert_eq!(hotp(&RFC_SECRET, time_step(at(second)), 8), code);
        }
    }

    #[test]
    fn the_app_may_drift_by_one_step() {
        for (step, code) in RFC_4226_CODES.iter().enumerate() {
            assert_eq!(rfc_app().redeem(code, at(5 * 30)), (4..=6).contains(&step));
        }
    }

    #[test]
    fn the_app_offers_the_current_code_then_the_next_then_none() {
        let mut app = rfc_app();
        let now = at(5 * 30);
        for code in &RFC_4226_CODES[5..=6] {
            assert_eq!(app.unused_code(now).as_deref(), Some(*code));
            assert!(app.redeem(code, now));
            assert!(!app.redeem(code, now));
        }
        assert_eq!(app.unused_code(now), None);
    }

    #[test]
    fn a_token_may_run_ahead_but_not_back() {
        let mut token = HardToken {
            secret: RFC_SECRET,
            ..HardToken::default()
        };
        let codes: Vec<_> = (0..TOKEN_LOOK_AHEAD + 2).map(|_| token.press()).collect();
        assert!(!token.redeem(codes.last().unwrap()));
        assert!(token.redeem(&codes[3]));
        assert!(!token.redeem(&codes[3]));
        assert!(!token.redeem(&codes[2]));
    }
}
