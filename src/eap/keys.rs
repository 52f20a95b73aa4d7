//! The keys that a successful login hands to the access point.

use zeroize::Zeroizing;

use crate::support::mschapv2;

/// MS-MPPE-Recv-Key and MS-MPPE-Send-Key as the server sends them (RFC 2548, 2.4).
pub struct Keys {
    pub recv: Zeroizing<Vec<u8>>,
    pub send: Zeroizing<Vec<u8>>,
}

/// The Master Session Key followed by its extension, 64 bytes each (RFC 5216, 2.3).
pub type KeyMaterial = Zeroizing<[u8; 128]>;

impl Keys {
    pub(super) fn split(material: &KeyMaterial) -> Keys {
        Keys {
            recv: Zeroizing::new(material[..32].to_vec()),
            send: Zeroizing::new(material[32..64].to_vec()),
        }
    }
}

impl From<&mschapv2::Success> for Keys {
    fn from(success: &mschapv2::Success) -> Keys {
        Keys {
            recv: Zeroizing::new(success.recv_key.to_vec()),
            send: Zeroizing::new(success.send_key.to_vec()),
        }
    }
}
