//! Active Directory's `groupType` (MS-ADTS, 2.2.12).

use super::search::group_of;
use crate::directory::Group;
use crate::directory::ldap::Kind;
use crate::directory::ldap::entry::Entry;
use crate::directory::ldap::sid::Sid;

const GLOBAL: i64 = 0x2;
const DOMAIN_LOCAL: i64 = 0x4;
const UNIVERSAL: i64 = 0x8;
const SECURITY_ENABLED: i64 = 0x8000_0000;

/// One that is not shown is taken for a security group that may hold anyone.
#[derive(Clone, Copy)]
pub struct GroupType(i64);

impl GroupType {
    pub fn of(entry: &Entry) -> Self {
        Self(entry.number("groupType").unwrap_or(SECURITY_ENABLED))
    }

    /// These are left out of `tokenGroups`.
    pub fn is_distribution(self) -> bool {
        self.0 & SECURITY_ENABLED == 0
    }

    /// Whether people of other domains can be in it.
    pub fn may_hold_outsiders(self) -> bool {
        self.0 & GLOBAL == 0
    }

    /// No other domain's group can hold it.
    pub fn is_domain_local(self) -> bool {
        self.0 & DOMAIN_LOCAL != 0
    }

    /// Whether `tokenGroups` has it for a member of any domain.
    pub fn is_in_every_token(self) -> bool {
        self.0 & UNIVERSAL != 0 && !self.is_distribution()
    }
}

/// A group of Active Directory.
#[derive(Clone)]
pub struct WindowsGroup {
    pub group: Group,
    pub sid: Option<Sid>,
    pub group_type: GroupType,
}

impl WindowsGroup {
    pub fn of(entry: &Entry) -> Self {
        Self {
            group: group_of(entry, Kind::ActiveDirectory),
            sid: Sid::of(entry),
            group_type: GroupType::of(entry),
        }
    }

    pub fn dn(&self) -> &str {
        self.group.dn.as_deref().unwrap_or_default()
    }
}
