//! How a command ends.

use std::process::ExitCode;

use crate::support::error::AnyResult;

/// What ends a command early. It is printed, and the exit code is 1.
pub type Result<T = ExitCode> = AnyResult<T>;

pub fn exit_code(succeeded: bool) -> ExitCode {
    if succeeded {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
