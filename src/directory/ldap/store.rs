//! The parts of one directory, which the files around this one work with.

use super::groups::GroupFinder;
use super::password_change::Changer;
use super::standing::Policies;
use super::tree::Tree;
use crate::directory::local::Local;
use crate::directory::upstream::Upstream;

/// One `[[ldap]]` directory.
pub struct Ldap {
    pub(super) tree: Tree,
    pub(super) groups: GroupFinder,
    pub(super) policies: Policies,
    pub(super) changer: Changer,
    pub(super) upstream: Option<Upstream>,
}

/// All the stores, whichever a client uses. A group of one may hold people of another.
#[derive(Clone, Copy, Default)]
pub struct Neighbours<'a> {
    pub directories: &'a [Ldap],
    pub local: Option<&'a Local>,
}
