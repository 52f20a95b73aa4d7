//! Private keys that have a password.

use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt, KeyInit, KeyIvInit};
use data_encoding::HEXLOWER_PERMISSIVE;
use md5::{Digest, Md5};
use pkcs8::EncryptedPrivateKeyInfoRef;
use rustls::pki_types::PrivateKeyDer;
use zeroize::Zeroizing;

use super::armour::Block;
use super::{Der, Unreadable};

/// RFC 5958, 3. `None` if this is anything else.
pub fn open_pkcs8(der: &[u8], password: Option<&str>) -> Result<Option<Der>, Unreadable> {
    let Ok(encrypted) = EncryptedPrivateKeyInfoRef::try_from(der) else {
        return Ok(None);
    };
    if encrypted.encryption_algorithm.pbes2().is_none() {
        return Err(Unreadable::UnknownCipher);
    }
    let key = encrypted.decrypt(password.unwrap_or_default());
    let key = key.map_err(|_| Unreadable::of_password(password))?;
    Ok(Some(key.as_bytes().to_vec().into()))
}

/// Takes off the encryption that PEM's own headers announce, if there is any.
pub fn open_pem(block: &Block, password: Option<&str>) -> Result<Der, Unreadable> {
    let Some(dek_info) = &block.dek_info else {
        if block.label.starts_with("ENCRYPTED")
            && EncryptedPrivateKeyInfoRef::try_from(&block.der[..]).is_err()
        {
            return Err(Unreadable::UnknownCipher);
        }
        return Ok(block.der.clone());
    };
    let (cipher, iv) = dek_info.split_once(',').ok_or(Unreadable::Damaged)?;
    let iv = HEXLOWER_PERMISSIVE
        .decode(iv.trim().as_bytes())
        .map_err(|_| Unreadable::Damaged)?;
    let salt = iv.get(..8).ok_or(Unreadable::Damaged)?;
    let key = stretched(password.ok_or(Unreadable::NeedsPassword)?, salt);
    let plain = match cipher.trim() {
        "AES-128-CBC" => decrypt::<aes::Aes128>(&key[..16], &iv, &block.der),
        "AES-192-CBC" => decrypt::<aes::Aes192>(&key[..24], &iv, &block.der),
        "AES-256-CBC" => decrypt::<aes::Aes256>(&key, &iv, &block.der),
        "DES-EDE3-CBC" => decrypt::<des::TdesEde3>(&key[..24], &iv, &block.der),
        _ => return Err(Unreadable::UnknownCipher),
    };
    // A wrong password gives right padding once in 256 times.
    let plain = plain.filter(|plain| PrivateKeyDer::try_from(&plain[..]).is_ok());
    plain.ok_or(Unreadable::WrongPassword)
}

/// OpenSSL's EVP_BytesToKey, with MD5 and one round.
fn stretched(password: &str, salt: &[u8]) -> Zeroizing<Vec<u8>> {
    let digest = |before: &[u8]| {
        Md5::new_with_prefix(before)
            .chain_update(password)
            .chain_update(salt)
            .finalize()
    };
    let first = digest(&[]);
    Zeroizing::new([first, digest(&first)].concat())
}

fn decrypt<C: BlockCipherDecrypt + KeyInit>(key: &[u8], iv: &[u8], bytes: &[u8]) -> Option<Der> {
    let decryptor = cbc::Decryptor::<C>::new_from_slices(key, iv).ok()?;
    Some(decryptor.decrypt_padded_vec::<Pkcs7>(bytes).ok()?.into())
}
