//! `esa-radius man` and `esa-radius completions`

use std::io::{Write, stdout};
use std::process::ExitCode;

use clap_mangen::Man;

use super::exit::Result;

/// One page for every subcommand, since there are few.
pub fn page(command: clap::Command) -> Result {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let mut page = Vec::new();
    Man::new(command.clone()).render(&mut page)?;
    add_subcommands(&command, &mut page)?;
    stdout().write_all(&page)?;
    Ok(ExitCode::SUCCESS)
}

fn add_subcommands(parent: &clap::Command, page: &mut Vec<u8>) -> std::io::Result<()> {
    for command in parent.get_subcommands() {
        let title = command.get_bin_name().unwrap_or_default().to_uppercase();
        let help = command.clone().render_long_help().to_string();
        writeln!(page, ".SH \"{title}\"\n.nf")?;
        for line in help.lines() {
            writeln!(page, "\\&{}", line.replace('\\', "\\e").replace('-', "\\-"))?;
        }
        writeln!(page, ".fi")?;
        add_subcommands(command, page)?;
    }
    Ok(())
}

pub fn completions(mut command: clap::Command, shell: clap_complete::Shell) -> Result {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "esa-radius", &mut script);
    stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}
