//! How the command meets the shell: results, progress, errors, exit codes, signals and completions.

mod arguments;
mod exit;
mod output;
mod progress;
mod table;

use std::process::ExitCode;

use clap::CommandFactory;

pub use self::arguments::parse;
pub use self::exit::{complain, ends_command, interruptible, report};
pub(crate) use self::output::outln;
pub use self::output::{count, json, name, note, warn, write};
pub use self::progress::Progress;
pub use self::table::Table;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print a script that completes commands and flags in your shell
    #[command(after_help = "Examples:
  rdfs completions bash > ~/.local/share/bash-completion/completions/rdfs
  rdfs completions zsh > ~/.zfunc/_rdfs
  rdfs completions fish > ~/.config/fish/completions/rdfs.fish")]
    Completions {
        /// The shell that will read the script
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

impl Command {
    pub async fn run(self, _: &crate::Context) -> anyhow::Result<ExitCode> {
        let Self::Completions { shell } = self;
        // The generator panics if a write fails, so it gets a buffer and not stdout.
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut crate::Cli::command(), "rdfs", &mut script);
        write(script)?;
        Ok(ExitCode::SUCCESS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_flags_of_a_command_collide() {
        crate::Cli::command().debug_assert();
    }
}
