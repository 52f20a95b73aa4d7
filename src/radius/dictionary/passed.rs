//! Attributes that are taken out of one server's reply, to go into our own.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Attribute, AttributeType, Cipher, Definition, Kind, Vendor};
use crate::radius::{Authenticator, Packet, Secret};

/// One attribute, decrypted if it was hidden. It needs no dictionary to be sent on.
#[derive(Clone, Serialize, Deserialize)]
pub struct Passed {
    vendor: u32,
    number: u32,
    cipher: Cipher,
    /// Apart from the value only where that is hidden (RFC 2868, 3.5).
    tag: Option<u8>,
    value: Zeroizing<Vec<u8>>,
}

impl std::fmt::Debug for Passed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Passed{:?}", self.id())
    }
}

impl Passed {
    pub fn id(&self) -> (u32, u32) {
        (self.vendor, self.number)
    }

    pub fn is_secret(&self) -> bool {
        self.cipher != Cipher::None
    }

    pub fn to_attribute(&self) -> Attribute {
        let definition = Definition {
            name: String::new(),
            vendor: (self.vendor != 0).then(|| Vendor::usual(self.vendor)),
            number: self.number,
            cipher: self.cipher,
            kind: Kind::Octets { exactly: None },
            tagged: self.tag.is_some(),
        };
        Attribute {
            definition: Arc::new(definition),
            tag_byte: self.tag,
            value: self.value.to_vec(),
        }
    }
}

impl AttributeType {
    /// Whether [`Self::pass_from`] can find it.
    pub fn can_be_passed(&self) -> bool {
        self.tag.is_none() && self.definition.has_usual_layout()
    }

    /// Each attribute of this type in the reply to `request`.
    pub fn pass_from(
        &self,
        reply: &Packet,
        request: &Authenticator,
        secret: &Secret,
    ) -> Result<Vec<Passed>, String> {
        let definition = &self.definition;
        let mut passed = Vec::new();
        for (vendor, number, bytes) in reply.flattened() {
            if (vendor, number) != definition.id() {
                continue;
            }
            let (tag, bytes) = match bytes.split_first() {
                Some((tag, rest)) if definition.tagged && definition.is_encrypted() => {
                    (Some(*tag), rest)
                }
                _ => (None, bytes),
            };
            let value = match definition.cipher {
                Cipher::None => Some(Zeroizing::new(bytes.to_vec())),
                Cipher::Password => secret.reveal(bytes, request),
                Cipher::Salted => secret.reveal_salted(bytes, request),
            };
            passed.push(Passed {
                vendor,
                number,
                cipher: definition.cipher,
                tag,
                value: value.ok_or_else(|| format!("its {} is malformed", definition.name))?,
            });
        }
        Ok(passed)
    }
}
