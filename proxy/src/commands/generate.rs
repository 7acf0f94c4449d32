//! `vouchline generate`: the man page and shell completions, from the definitions that parse the command line.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{Command, ValueEnum};
use clap_complete::Shell;
use clap_mangen::Man;

const EXIT_STATUS: &str = ".SH \"EXIT STATUS\"\n0 if all is well, 1 if what was judged or checked did not hold, \
                           and 2 for an error in usage or configuration.\n";

#[derive(clap::Args)]
pub struct Args {
    /// The man page, or completions for one shell
    what: What,
}

#[derive(Clone, Copy, ValueEnum)]
enum What {
    Man,
    Bash,
    Zsh,
    Fish,
}

pub fn run(args: &Args, mut cli: Command) -> Result<ExitCode> {
    // Into memory first, since clap_complete panics on a closed pipe.
    let mut text = Vec::new();
    let name = cli.get_name().to_owned();
    match args.what {
        What::Man => man_page(cli, &mut text)?,
        What::Bash => clap_complete::generate(Shell::Bash, &mut cli, name, &mut text),
        What::Zsh => clap_complete::generate(Shell::Zsh, &mut cli, name, &mut text),
        What::Fish => clap_complete::generate(Shell::Fish, &mut cli, name, &mut text),
    }
    super::exit_code(io::stdout().write_all(&text).map(|()| true).map_err(Into::into))
}

/// One page for all commands, where clap_mangen alone would refer to a page for each.
fn man_page(cli: Command, page: &mut Vec<u8>) -> io::Result<()> {
    let mut cli = cli.disable_help_subcommand(true);
    cli.build();
    let man = Man::new(cli.clone());
    man.render_title(page)?;
    man.render_name_section(page)?;
    man.render_synopsis_section(page)?;
    man.render_options_section(page)?;
    writeln!(page, ".SH COMMANDS")?;
    cli.get_subcommands().try_for_each(|command| subsection(command, page))?;
    page.write_all(EXIT_STATUS.as_bytes())
}

fn subsection(command: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    if command.is_hide_set() {
        return Ok(());
    }
    writeln!(page, ".SS \"{}\"", command.get_bin_name().unwrap_or_default())?;
    let (man, mut sections) = (Man::new(command.clone()), Vec::new());
    man.render_description_section(&mut sections)?;
    man.render_synopsis_section(&mut sections)?;
    man.render_options_section(&mut sections)?;
    for line in String::from_utf8_lossy(&sections).lines() {
        match line {
            ".SH SYNOPSIS" => writeln!(page, ".PP")?,
            _ if line.starts_with(".SH") => {}
            _ => writeln!(page, "{line}")?,
        }
    }
    command.get_subcommands().try_for_each(|inner| subsection(inner, page))
}
