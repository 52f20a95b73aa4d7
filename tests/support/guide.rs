//! The settings that the manual prints for a device, so that its test cannot drift from it.

use super::SECRET;
use super::process::succeed;

const DEVICES: &str = include_str!("../../docs/setup/devices.md");
/// The RADIUS server's address in every guide.
pub const SERVER: &str = "192.0.2.2";

/// One device's section of the manual.
pub struct Guide(&'static str);

/// Only inside [`super::namespace::isolated`].
pub fn add_server_address() {
    succeed(&format!("ip address add {SERVER}/32 dev lo"));
}

impl Guide {
    pub fn of(device: &str) -> Self {
        let mut sections = DEVICES.split("\n### ");
        Self(
            sections
                .find(|section| section.starts_with(device))
                .unwrap(),
        )
    }

    /// A server on the usual ports, with a client of the profile that the heading names.
    pub fn server_settings(&self, more: &str) -> String {
        let profile = self.0.split('`').nth(1).unwrap();
        format!(
            "server = {{ listen = ['{SERVER}:1812'], accounting_listen = ['{SERVER}:1813'] }}\n\
             [[client]]\nprofile = '{profile}'\naddresses = ['{SERVER}']\n{more}"
        )
    }

    /// The lines that follow a comment naming the file, up to the next file or the block's end.
    pub fn lines_for(&self, path: &str) -> String {
        let from_comment = self.0.split_once(&format!("\n# {path}")).unwrap().1;
        let lines = from_comment.lines().skip(1);
        let lines = lines.take_while(|line| !line.starts_with("# /") && !line.starts_with("```"));
        lines
            .map(|line| line.replace("the-shared-secret", SECRET) + "\n")
            .collect()
    }

    /// Writes the file, after the lines that a site would already have in it.
    pub fn install<'a>(&self, path: &'a str, already_there: &str) -> &'a str {
        std::fs::create_dir_all(std::path::Path::new(path).parent().unwrap()).unwrap();
        std::fs::write(path, format!("{already_there}\n{}", self.lines_for(path))).unwrap();
        path
    }
}
