//! A local user's own TOTP, which stands in for ESA only while ESA is down.

use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;
use subtle::ConstantTimeEq;

use super::case::{Case, person_of};
use super::reason::Result;
use super::{Reason, Refusal};
use crate::directory::Account;
use crate::guard::{CodeRefusal, TimedCode};
use crate::support::unix_seconds;

const STEP_SECONDS: u64 = 30;

/// Proof that a break-glass code was right, and is now spent.
pub struct BreakGlassUsed(());

/// RFC 6238 with the settings that every authenticator app has: SHA-1, six digits, 30 s.
fn totp_code(secret: &[u8], unix_seconds: u64) -> String {
    let mac = Hmac::<Sha1>::new_from_slice(secret).expect("HMAC takes a key of any length");
    let mac = mac.chain_update((unix_seconds / STEP_SECONDS).to_be_bytes());
    let digest: [u8; 20] = mac.finalize().into_bytes().into();
    let offset = usize::from(digest[19] & 0xf);
    let word = u32::from_be_bytes(std::array::from_fn(|index| digest[offset + index]));
    format!("{:06}", (word & 0x7fff_ffff) % 1_000_000)
}

/// Allows one step of drift each way.
fn matching_step(secret: &[u8], code: &str, now: u64) -> Option<TimedCode> {
    let current = now / STEP_SECONDS;
    let step = (current.saturating_sub(1)..=current + 1).rfind(|step| {
        let expected = totp_code(secret, step * STEP_SECONDS);
        expected.as_bytes().ct_eq(code.as_bytes()).into()
    })?;
    let valid_from = step.saturating_sub(1) * STEP_SECONDS;
    Some(TimedCode { step, valid_from })
}

/// One failed call is no outage while any server works.
pub async fn is_called_for(case: &Case<'_>, account: &Account, refusal: &Refusal) -> bool {
    refusal.is_esa_outage() && is_open_to(case, account).await
}

pub async fn is_open_to(case: &Case<'_>, account: &Account) -> bool {
    case.directory.totp_secret(account).await.is_some()
        && !case.esa.has_working_server(account.realm.as_deref()).await
}

pub async fn check(case: &Case<'_>, account: &Account, code: &str) -> Result<BreakGlassUsed> {
    let secret = case.directory.totp_secret(account).await;
    let secret = secret.ok_or(Reason::AccountChanged)?;
    let code = matching_step(&secret, code, unix_seconds()).ok_or(Reason::WrongBreakGlassCode)?;
    match case
        .guard
        .spend_break_glass_code(&person_of(account), code)
        .await
    {
        Ok(()) => Ok(BreakGlassUsed(())),
        Err(CodeRefusal::Used) => Err(Reason::CodeReused.because("a break-glass code")),
        Err(CodeRefusal::Unverifiable(cause)) => Err(Reason::BreakGlassUnverifiable.because(cause)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECRET: &[u8] = b"12345678901234567890";

    #[test]
    fn rfc_6238_appendix_b() {
        assert_eq!(totp_code(SECRET, 59), "287082");
        assert_eq!(totp_code(SECRET, 1_111_111_109), "081804");
        assert_eq!(totp_code(SECRET, 20_000_000_000), "353130");
    }

    #[test]
    fn a_code_is_good_for_one_step_each_way() {
        let code = totp_code(SECRET, 3000);
        let good = |now| matching_step(SECRET, &code, now).map(|c| (c.step, c.valid_from));
        assert_eq!([good(2970), good(3059)], [Some((100, 2970)); 2]);
        assert_eq!([good(2969), good(3060)], [None; 2]);
    }
}
